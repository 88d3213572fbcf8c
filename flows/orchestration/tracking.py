"""Showing a run in Prefect, in such a way that nothing Prefect does can change the run."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic, TypeVar

from prefect import get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from bench.core.results import CellResult
from bench.specs.batch import Tray
from flows.nights.orders import Line
from flows.procedures.qa.watcher import Watcher

T = TypeVar("T")


class Once(Generic[T]):
    """Work that the first call does. Later calls return, or raise, what that one did.

    Calling it inside Prefect and again after it gives the work's own end, whether Prefect
    failed before the work, after it, or while it reported the work's exception.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = work
        self._results: list[T] = []
        self._error: BaseException | None = None

    def __call__(self) -> T:
        if self._error:
            raise self._error
        if not self._results:
            try:
                self._results.append(self._work())
            except BaseException as error:
                self._error = error
                raise
        return self._results[0]


class AsTasks(Watcher):
    """Makes a task of each check and cell. It runs on this thread, where signals can unwind it."""

    def __init__(self, inner: Watcher) -> None:
        self._inner = inner

    def step(self, name: str, work: Callable[[], T]) -> T:
        once = Once(lambda: self._inner.step(name, work))

        def tracked() -> None:
            once()

        with suppress(Exception):
            task(
                name="cell" if name.startswith("cell") else "reference-check",
                task_run_name=lambda: name,  # Text would be read as a template.
                cache_policy=NO_CACHE,
                persist_result=False,
                retries=0,
            )(tracked)()
        return once()

    def tell(self, message: str) -> None:
        self._inner.tell(message)
        log(message)

    def load_tray(self, number: int, count: int, tray: Tray) -> None:
        self._inner.load_tray(number, count, tray)

    def tray_judged(self, cells: Sequence[CellResult]) -> None:
        self._inner.tray_judged(cells)


def log(message: str) -> None:
    with suppress(Exception):
        get_run_logger().info("%s", message)


def show_verdicts(title: str, cells: Sequence[Line]) -> None:
    rows = [cell.model_dump(mode="json") | {"reasons": "; ".join(cell.reasons)} for cell in cells]
    with suppress(Exception):
        if rows:
            create_table_artifact(rows, key="verdicts", description=title)


def final_state(exit_code: int, message: str) -> State[None]:
    """A cell that fails is the cell's fault: the run has done its job."""
    if exit_code > 1:
        return Failed(message=message)
    return Completed(message=message, name="Rejects" if exit_code else "Completed")
