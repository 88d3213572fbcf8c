"""What a procedure may ask of a rig, in volts, amperes and seconds."""

import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf, sqrt
from typing import Protocol, TypeVar

from bench.core.points import Finding
from bench.core.pulse import Pulse
from bench.core.raw import RawPulse, Role, Scale
from bench.core.results import RigKind, Station
from bench.errors import InputError
from bench.estimators.scaling import charge_of, in_si
from bench.quality.calibration import Calibration
from bench.specs.rig import RigFile, RigSpec

T = TypeVar("T")

OVER_RATED = 1.02
"""A cell above this many times its `max_v` is refused."""


@dataclass(frozen=True)
class Design:
    """What a rig can do, as far as its rig file tells. Tolerances are limits, as fractions.

    `ranges_a` is the most that each current range is trusted with, the widest first. A resolution
    is the smallest step that a channel shows; by default, that of 16 bits. A rig that selects its
    slots by a binary address can select `addresses` of them, built or not. With `trips_at_min_v`,
    it lets go of a cell by itself before the terminals fall to the ratings' `min_v`. A timer that
    ends a pulse may count in steps of `pulse_step_s`, and a recorder hold `longest_tau_s` at most.
    """

    ranges_a: tuple[float, ...]
    highest_v: float
    sample_rate_hz: int
    gain_tolerance: float = 0.005
    voltage_tolerance: float = 0.01
    resolutions_a: tuple[float, ...] = ()
    resolution_v: float = 0.0
    addresses: int = 0
    trips_at_min_v: bool = False
    pulse_step_s: float = 0.0
    longest_tau_s: float = inf

    def __post_init__(self) -> None:
        falling = list(self.ranges_a) == sorted(self.ranges_a, reverse=True)
        if not (self.ranges_a and falling and self.sample_rate_hz >= 10_000):
            raise InputError("a design needs its ranges from the widest down, and 10 kHz or more")

    def fired_s(self, tau_s: float) -> float:
        """The shortest pulse that the timer can give, of those that last that long."""
        step_s = self.pulse_step_s
        return round(ceil(tau_s / step_s - 1e-6) * step_s, 9) if step_s else tau_s

    @cached_property
    def scale(self) -> Scale:
        """The nominal one, which a calibration replaces."""
        return Scale(
            self.resolution_v or self.highest_v / 2**16,
            self.resolutions_a or tuple(top_a / 2**16 for top_a in self.ranges_a),
            (self.gain_tolerance / sqrt(3),) * len(self.ranges_a),
            self.voltage_tolerance / sqrt(3),
        )


@dataclass(frozen=True)
class Identity:
    model: str
    board_id: str
    firmware: str
    kind: RigKind = "hardware"


@dataclass(frozen=True)
class Ratings:
    """What the thing in a slot may see. With no `max_v`, only the rig's own limit holds."""

    max_current_a: float
    max_v: float | None = None
    min_v: float = 0.0

    @classmethod
    def of_dummy_load(cls, spec: RigSpec, design: Design) -> "Ratings":
        """All the current that the rig can take, and a little over the reference check's U0."""
        return cls(min(spec.max_current_a, design.ranges_a[0]), 1.05 * spec.reference_u0_v)


@dataclass(frozen=True)
class Level:
    """The mean discharge current and voltage while nothing switches, with the samples' noise.

    The current's zero is that of the widest range, so on a finer one only differences hold.
    """

    i_a: float
    u_v: float
    noise_a: float
    noise_v: float
    resolution_a: float
    resolution_v: float
    samples: int


@dataclass(frozen=True)
class Short:
    """One pulse, and the `rest` before it. `record` and `scale` are what the history keeps."""

    rest: Level
    record: RawPulse
    scale: Scale

    @cached_property
    def pulse(self) -> Pulse:
        """Raises `MeasurementError` if the record is clipped."""
        return in_si(self.record, self.scale)

    @property
    def charge_c(self) -> float:
        return charge_of(self.record, self.scale)


class Clock(Protocol):
    def now_s(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class RealClock:
    now_s = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)


class Slots(Protocol):
    def connected(self, slot: int, ratings: Ratings) -> AbstractContextManager[None]:
        """Take a zero and select a slot, on the widest range. Everything opens afterwards."""

    def reconnect(self) -> None:
        """Select the slot of `connected` again, whatever has been switched or has tripped."""

    @abstractmethod
    def require_released(self) -> None:
        """Raise `RigFault` if the rig can tell that a relay or a switch has stayed closed."""


class Charger(Protocol):
    @abstractmethod
    def charge(self, towards_v: float) -> None: ...

    @abstractmethod
    def drain(self) -> None: ...

    @abstractmethod
    def rest(self) -> None:
        """Leave the cell open-circuit, but connected."""


class Meter(Protocol):
    @property
    def ranges_a(self) -> tuple[float, ...]:
        """The design's, as the calibration corrects them."""

    def use_range(self, current_range: int) -> None: ...

    def measure(self, seconds: float) -> Level:
        """On a rig that hums, it lasts the nearest whole number of mains cycles."""

    @property
    def noise_v(self) -> float:
        """Of a sample, without hum."""

    def hum_steps(self) -> float:
        """The peak of the mains hum on the worse channel, in steps of its resolution."""

    def bus_leak_a(self) -> float | None:
        """What leaks into the open bus, if the rig can tell. It opens everything."""

    def temperature_c(self) -> float | None: ...


class Pulser(Protocol):
    def share_out(self, taus_s: Sequence[float]) -> list[tuple[float, ...]]:
        """These τ in as few pulses as can record them."""

    def arm(self, taus_s: Sequence[float], shortest_s: float) -> None:
        """Prepare a pulse with a point at each τ. `shortest_s` is the whole sweep's first τ."""

    def arm_outlasting(self, taus_s: Sequence[float], shortest_s: float) -> None:
        """The same, but the pulse may go on after the last τ, so that any τ can be had."""

    def short(self, role: Role) -> Short:
        """Fire that pulse. The last `measure`, just before, is its rest."""


class Rig(Slots, Charger, Meter, Pulser, Protocol):
    """An open rig. `loads_loop_ohm` is the lowest loop in its last reference check.

    `floating_v` is what an empty slot reads, by the last `bus_leak_a`.
    """

    file: RigFile
    spec: RigSpec
    design: Design
    clock: Clock
    calibration: Calibration | None
    loads_loop_ohm: float | None
    floating_v: float

    @property
    def station(self) -> Station: ...

    def wait(self, seconds: float) -> None:
        """Like `measure` and `short`, it raises `Stopped` soon after the stop token is set."""

    def retrying(self, step: Callable[[], T]) -> T:
        """Do a step, from its start again if it raises `Interruption`."""

    def self_test(self) -> tuple[list[Finding], list[Finding]]:
        """The faults of the rig's own electronics with everything open, and what is only noted."""
