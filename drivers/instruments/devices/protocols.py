"""What a rig may ask of its instruments, in volts, amperes and seconds.

A method raises `Interruption` if an answer was lost or cannot be trusted, and the step may be done
anew. It raises another `RigError` if trying again would not help.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bench.core.arrays import Array
from bench.errors import RigError
from drivers.protocols import Clock


@dataclass(frozen=True)
class Timing:
    """`obey_stop` raises to end a wait. `timeout_s` is the real time allowed for one answer."""

    clock: Clock
    obey_stop: Callable[[], None] = lambda: None
    timeout_s: float = 5.0


@dataclass(frozen=True)
class Nameplate:
    maker: str
    model: str
    serial: str
    firmware: str

    @property
    def is_simulated(self) -> bool:
        return self.serial.startswith("SIM")


@dataclass(frozen=True)
class Window:
    """The volts that a channel must show. The scope takes its finest scale that does."""

    low_v: float
    high_v: float


@dataclass(frozen=True)
class Capture:
    """A record of channels 1 and 2, at `rate_hz` or more. `collect` triggers it."""

    windows: tuple[Window, Window]
    before_s: float
    after_s: float
    rate_hz: float


@dataclass(frozen=True)
class Record:
    """The span that was asked for. `start_s` is the first sample's time from the trigger.

    `code_v` is one step of each channel's converter.
    """

    start_s: float
    step_s: float
    volts: tuple[Array, Array]
    code_v: tuple[float, float]


class Clipped(RigError):
    """A channel, 1 or 2, reached an end of its converter."""

    def __init__(self, channel: int) -> None:
        super().__init__(f"the signal on the scope's channel {channel} went off the screen")
        self.channel = channel


class PulseInDoubt(RigError):
    """A timed pulse was sent and not confirmed. It may have fired, so it is not sent again."""


class Instrument(Protocol):
    nameplate: Nameplate

    def close(self) -> None:
        """Let go of the connection. It switches nothing."""


class Scope(Instrument, Protocol):
    bits: int

    def arm(self, capture: Capture) -> None:
        """Return once the scope would trigger, with `before_s` already in its memory."""

    def collect(self) -> Record:
        """Trigger the record, wait for it and read it. Raises `Clipped`."""


class Supply(Instrument, Protocol):
    has_trip: bool
    """Whether it has an over-voltage trip. Without one, only the set voltage limits it."""

    def set(self, volts: float, amps: float, trip_v: float) -> None: ...

    def output(self, on: bool) -> None: ...

    def measure(self) -> tuple[float, float]:
        """Volts and amperes at its terminals."""


class Relays(Instrument, Protocol):
    """Relays count from 1, as printed on the board."""

    count: int
    step_s: float
    """A timed pulse lasts a whole number of these."""

    def switch(self, relay: int, closed: bool) -> None: ...

    def close_for(self, relay: int, seconds: float) -> None:
        """Returns at once; the board opens the relay itself. Raises `PulseInDoubt`."""

    def open_all(self) -> None:
        """It does not obey a stop."""

    def closed(self) -> frozenset[int]:
        """The coils that the board drives. It cannot see a welded contact."""
