"""The raw pulse record: a rig's integers, as they are stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

Role = Literal["sweep", "probe"]

LEAD = 128
"""Samples that a record holds before the switch can have closed."""


@dataclass(frozen=True)
class Sums:
    """Running sums of counts, from the start of the record: Σi, Σu, Σi², Σu·i."""

    i: int
    u: int
    ii: int
    ui: int


@dataclass(frozen=True)
class Reading:
    """Sums over `n` samples taken while nothing switches."""

    n: int
    i: int
    u: int
    ii: int
    uu: int
    clipped: int

    @property
    def mean_i(self) -> float:
        return self.i / self.n

    @property
    def mean_u(self) -> float:
        return self.u / self.n

    @property
    def variance_i(self) -> float:
        return (self.n * self.ii - self.i**2) / (self.n * max(self.n - 1, 1))

    @property
    def variance_u(self) -> float:
        return (self.n * self.uu - self.u**2) / (self.n * max(self.n - 1, 1))

    def with_mean_u(self, mean_u: float) -> "Reading":
        """The same but for the voltage's mean."""
        u = round(mean_u * self.n)
        return replace(self, u=u, uu=self.uu - (self.u**2 - u**2) // self.n)

    def __add__(self, other: "Reading") -> "Reading":
        return Reading(
            self.n + other.n,
            self.i + other.i,
            self.u + other.u,
            self.ii + other.ii,
            self.uu + other.uu,
            self.clipped + other.clipped,
        )


NO_SAMPLES = Reading(0, 0, 0, 0, 0, 0)


@dataclass(frozen=True)
class RawWindow:
    """Consecutive bins from sample `start`, each the sum of `stride` samples."""

    start: int
    stride: int
    i: tuple[int, ...]
    u: tuple[int, ...]
    before: Sums
    after: Sums


@dataclass(frozen=True)
class RawPulse:
    """One short of one slot. The gate is on from sample `gate_on` up to sample `gate_off`.

    A `probe` pulse is a brief one at low voltage, which gives R1 and the loop resistance only.
    Where a relay's edges were found in the samples, the gate's times are those of its contact.
    """

    role: Role
    taus_s: tuple[float, ...]
    sample_rate_hz: int
    current_range: int
    gate_on: int
    gate_off: int
    voltage_zero: Reading
    rest: Reading
    windows: tuple[RawWindow, ...]
    clipped: int
    overruns: int


@dataclass(frozen=True)
class Scale:
    """How counts become volts and amperes, with relative standard uncertainties.

    `u_ratio` is that of current over voltage, which is all that C and R depend on. `u_voltage`
    is that of the voltage scale itself.
    """

    volts_per_count: float
    amps_per_count: tuple[float, ...]
    u_ratio: tuple[float, ...]
    u_voltage: float

    def gains_over(self, other: "Scale") -> tuple[float, tuple[float, ...]]:
        """How much more the same signal reads than by the other: the voltage, and each range."""
        ranges = zip(self.amps_per_count, other.amps_per_count, strict=True)
        return self.volts_per_count / other.volts_per_count, tuple(a / b for a, b in ranges)

    def without_gain_error(self) -> "Scale":
        """For figures whose uncertainties are to be their noise alone."""
        return replace(self, u_ratio=(0.0,) * len(self.u_ratio))

    def times(self, voltage: float, ranges: Sequence[float]) -> "Scale":
        amps = tuple(a * gain for a, gain in zip(self.amps_per_count, ranges, strict=True))
        return replace(self, volts_per_count=self.volts_per_count * voltage, amps_per_count=amps)
