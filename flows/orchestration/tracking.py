"""Showing a run in Prefect, in such a way that nothing Prefect does can change the run."""

from collections.abc import Generator, Sequence
from contextlib import suppress

from prefect import get_run_logger, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from bench.core.signals import signals_postponed
from flows.events import CheckStarted, Event, StepEnded, StepStarted
from flows.nights.orders import VerdictRow


class AsTasks:
    """A subscriber that shows each step as a task, and each message in Prefect's log.

    The task is a generator, which is running from the step's start to its end. So Prefect never
    holds the work itself, and can neither repeat it nor lose its result. Signals wait while Prefect
    has the thread, since it can swallow one.
    """

    def __init__(self) -> None:
        self._running: Generator[None, None, None] | None = None

    def __call__(self, event: Event) -> None:
        if event.message:
            log(event.message)
        with signals_postponed(), suppress(Exception):
            if isinstance(event, StepStarted):
                self._start(event)
            elif isinstance(event, StepEnded) and self._running:
                running, self._running = self._running, None
                running.throw(event.error) if event.error else next(running, None)

    def _start(self, step: StepStarted) -> None:
        def lasts() -> Generator[None, None, None]:
            yield

        running = task(
            name="reference-check" if isinstance(step, CheckStarted) else "cell",
            task_run_name=lambda: step.name,  # Text would be read as a template.
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=0,
        )(lasts)()
        next(running)
        self._running = running


def log(message: str) -> None:
    with signals_postponed(), suppress(Exception):
        get_run_logger().info("%s", message)


def show_verdicts(title: str, cells: Sequence[VerdictRow]) -> None:
    rows = [cell.model_dump(mode="json") | {"reasons": "; ".join(cell.reasons)} for cell in cells]
    with signals_postponed(), suppress(Exception):
        if rows:
            create_table_artifact(rows, key="verdicts", description=title)


def final_state(exit_code: int, message: str) -> State[None]:
    """A cell that fails is the cell's fault: the run has done its job."""
    if exit_code > 1:
        return Failed(message=message)
    return Completed(message=message, name="Rejects" if exit_code else "Completed")
