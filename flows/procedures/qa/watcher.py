"""How a QA run reaches whoever started it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from bench.core.results import CellResult
from bench.errors import InputError
from bench.specs.batch import Tray

T = TypeVar("T")


class Watcher:
    """This one is silent and unattended. A terminal and Prefect each override a part of it."""

    def step(self, name: str, work: Callable[[], T]) -> T:
        """Do a check or a cell, on the calling thread, exactly once."""
        return work()

    def tell(self, message: str) -> None:
        """Progress, which never holds a verdict."""

    def load_tray(self, number: int, count: int, tray: Tray) -> None:
        """Return once the operator has put these cells in the rig."""
        raise InputError("nobody is here to change trays; run `capbench qa --trays` at the bench")

    def tray_judged(self, cells: Sequence[CellResult]) -> None:
        """These verdicts are on disk, and their cells are about to be taken out."""
