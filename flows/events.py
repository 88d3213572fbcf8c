"""What a run tells its subscribers, and the token that stops it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

from bench.core.results import CellResult, LoadCheck, Stage, Verification
from bench.errors import Stopped


class Event:
    """Programs read an event's type and fields. `message` is for people, where it has one."""

    @property
    def message(self) -> str | None:
        return None


@dataclass(frozen=True)
class Remark(Event):
    """Anything else worth telling. `cause` is a fixed word, such as `resuming`."""

    cause: str
    text: str

    @property
    def message(self) -> str:
        return self.text


@dataclass(frozen=True)
class WaitingForRig(Event):
    """The rig is in use, and the call was told to `wait`."""

    holder: str

    @property
    def message(self) -> str:
        return f"{self.holder}; waiting"


class StepStarted(Event):
    """One `StepEnded` follows it, before any other step starts."""

    @property
    def name(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class CheckStarted(StepStarted):
    """One of a batch's reference checks begins."""

    rig: str
    stage: Stage

    @property
    def name(self) -> str:
        return f"{self.stage} reference check"

    @property
    def message(self) -> str:
        return f"Checking rig {self.rig} against its dummy loads"


@dataclass(frozen=True)
class CellStarted(StepStarted):
    """Cell `number` of `count` is pulsed next. `left_s` is an estimate for the whole run.

    Cells come in the order in which they settle.
    """

    serial: str
    slot: int
    number: int
    count: int
    left_s: float

    @property
    def name(self) -> str:
        return f"cell {self.serial} in slot {self.slot}"

    @property
    def message(self) -> str:
        left = f"{self.left_s / 60:.0f} min" if self.left_s > 90 else f"{max(self.left_s, 1):.0f} s"
        return f"Measuring {self.name} ({self.number} of {self.count}, about {left} left)"


@dataclass(frozen=True)
class RecordsStarted(StepStarted):
    """These cells' records are judged next, up to that of cell `number` of `count`."""

    serials: tuple[str, ...]
    number: int
    count: int

    @property
    def name(self) -> str:
        return "cell " + " to ".join(dict.fromkeys((self.serials[0], self.serials[-1])))

    @property
    def message(self) -> str:
        return f"Judging {self.name} ({self.number} of {self.count})"


@dataclass(frozen=True)
class StepEnded(Event):
    """`error` is what cut the step short. A cell or a check that fails is no error."""

    step: StepStarted
    error: BaseException | None = None


@dataclass(frozen=True)
class TrayStarted(Event):
    """Tray `number` is in the rig. `left_s` is a rough estimate for the whole run."""

    number: int
    left_s: float


@dataclass(frozen=True)
class PhaseStarted(Event):
    """A whole tray goes through the first three phases before any cell's `pulse`."""

    slot: int
    phase: Literal["survey", "charge", "self_discharge", "pulse", "storage"]


@dataclass(frozen=True)
class LoadChecked(Event):
    """One dummy load has been compared with its twin."""

    load: LoadCheck


@dataclass(frozen=True)
class RigChecked(Event):
    """The check is on disk."""

    check: Verification


@dataclass(frozen=True)
class CellMeasured(Event):
    """The cell is on disk, as PENDING: no verdict is known before the closing check."""

    cell: CellResult


@dataclass(frozen=True)
class CellsJudged(Event):
    """These verdicts are on disk. With `more_to_load`, their cells are about to be taken out."""

    cells: tuple[CellResult, ...]
    more_to_load: bool = False


Subscriber = Callable[[Event], None]


def _show_waiting(event: Event) -> None:
    if isinstance(event, WaitingForRig):
        print(event.message, file=sys.stderr)


@dataclass(frozen=True)
class Progress:
    """Subscribers are called in turn, on the run's thread. One that raises ends the run."""

    subscribers: tuple[Subscriber, ...] = ()
    stop: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def to(cls, subscriber: Subscriber | None, stop: threading.Event | None = None) -> "Progress":
        """With no subscriber, only a wait for the rig is told, on standard error."""
        return cls((subscriber or _show_waiting,), stop or threading.Event())

    def also_to(self, subscriber: Subscriber) -> "Progress":
        return replace(self, subscribers=(*self.subscribers, subscriber))

    def emit(self, event: Event) -> None:
        for subscriber in self.subscribers:
            subscriber(event)

    def waiting_for(self, holder: str) -> None:
        self.emit(WaitingForRig(holder))

    def obey_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped

    @contextmanager
    def step(self, step: StepStarted) -> Iterator[None]:
        self.obey_stop()
        try:
            self.emit(step)
            yield
        except BaseException as error:
            self.emit(StepEnded(step, error))
            raise
        self.emit(StepEnded(step))


SILENT = Progress()
