"""The base for a rig whose instruments hand over samples in amperes and volts.

The driver must cut an overcurrent, for which `connection` holds the slot and its ratings, and the
rig must open its switches when the PC dies. A welded shorting switch is known by the current of a
cell that holds charge. With `short_switch = "relay"`, the edges are found in the samples and the
bounce is taken out. `front_end.inl_counts` is in steps of the design's resolution. A driver finds
its own table of the rig file in `file.toml.tables`.
"""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array
from bench.core.raw import RawPulse, RawWindow, Reading, Role, Sums
from bench.errors import OVERVOLTAGE, MeasurementError, RigError, RigFault
from drivers import mains
from drivers.base import BaseRig
from drivers.layout import LEAD, Layout, Span
from drivers.protocols import OVER_RATED
from drivers.relay_edges import BEFORE, Trace, extra_tail, on_its_edges

Samples = tuple[Array, Array]
"""The discharge current and the terminal voltage, at the design's sample rate."""

Counts = NDArray[np.int64]

STUCK = "stuck_relay", "a slot's relay is stuck closed: the open bus is live"
WELDED = (
    "welded_switch",
    "the shorting switch or the drain's is welded: it conducts while it is off; take the cells "
    "out and replace it",
)

_LIVE_V = 0.05
_LEAST_NOISE = 0.3  # In steps, from rounding alone.
_FLOWING = 0.02  # Of the widest range: more than any zero moves by.
_TIMER_ERROR = 0.05


class SampledRig(BaseRig):
    """Samples are kept as whole multiples of the design's resolutions."""

    offset_v = 0.0
    """What the voltage channel is known to read of a dead bus."""

    @abstractmethod
    def sample(self, count: int) -> Samples:
        """The next samples, while nothing switches."""

    @abstractmethod
    def sample_short(self, before: int, during: int, after: int) -> Samples:
        """Close the shorting switch for `during` samples, and record that many around it.

        It calls `obey_stop` while it waits, so that a stop need not wait for the pulse.
        """

    def reconnect(self) -> None:
        super().reconnect()
        self._require_open(self.read(mains.WHOLE_CYCLES_S / 5))

    def read(self, seconds: float) -> Reading:
        count = max(round(seconds * self.design.sample_rate_hz), 2)
        reading = reading_of(*self._in_steps(self.sample(count), count))
        max_v = self.connection[1].max_v if self.connection else None
        if max_v and self._level(reading).u_v > OVER_RATED * max_v:
            self.make_safe()
            raise MeasurementError(*OVERVOLTAGE)
        return reading

    def fire(self, layout: Layout, rest: Reading, role: Role) -> RawPulse:
        if self.spec.short_switch == "relay":
            return self._fire_relay(layout, rest, role)
        counts = LEAD, layout.length, layout.tail
        return self._kept(layout, rest, role, *self._shorted(*counts))

    def _fire_relay(self, told: Layout, rest: Reading, role: Role) -> RawPulse:
        """The edges are where the current shows them. The rest is read again, up to the first."""
        rate_hz, settle_s = self.design.sample_rate_hz, self.spec.switch_settle_s
        before = rest.n + BEFORE
        i, u, clipped = self._shorted(
            before, told.length, told.tail + extra_tail(rate_hz, settle_s)
        )
        noise = max(float(i[: rest.n].std()), _LEAST_NOISE)
        trace = Trace(np.asarray(i - rest.mean_i, float), noise, rate_hz, settle_s)
        first, layout = on_its_edges(trace, told, before)
        if role == "sweep" and not told.outlasts:
            _require_on_time(layout.length / rate_hz, layout.taus_s[-1], settle_s)
        rest = reading_of(i[first - rest.n : first], u[first - rest.n : first], 0)
        return self._kept(layout, rest, role, i[first:], u[first:], clipped)

    def _shorted(self, before: int, during: int, after: int) -> tuple[Counts, Counts, int]:
        samples = self.sample_short(before, during, after)
        i, u, clipped = self._in_steps(samples, before + during + after)
        self._require_open(reading_of(i[-LEAD:], u[-LEAD:], 0))
        return i, u, clipped

    def _require_open(self, reading: Reading) -> None:
        """No current leaves a cell while nothing is switched on, unless a contact is welded."""
        level = self._level(reading)
        if level.i_a > _FLOWING * self.design.ranges_a[0] + level.noise_a and level.u_v > 0:
            self.make_safe()
            raise RigFault(*WELDED)

    def _kept(
        self, layout: Layout, rest: Reading, role: Role, i: Counts, u: Counts, clipped: int
    ) -> RawPulse:
        running = np.pad(np.cumsum([i, u, i * i, u * i], axis=1), ((0, 0), (1, 0)))

        def window(span: Span) -> RawWindow:
            bounds = running[:, span.start : span.end + 1 : span.stride]
            bins_i, bins_u = map(tuple, np.diff(bounds[:2]).tolist())
            before, after = (Sums(*bounds[:, end].tolist()) for end in (0, -1))
            return RawWindow(span.start, span.stride, bins_i, bins_u, before, after)

        return self._record(layout, rest, role, tuple(map(window, layout.spans)), clipped)

    def read_zero(self, current_range: int = 0) -> Reading:
        zero = super().read_zero(current_range)
        if abs(zero.mean_u * self.scale.volts_per_count - self.offset_v) > _LIVE_V:
            raise RigFault(*STUCK)
        return zero

    def require_released(self) -> None:
        self.read_zero()

    def _in_steps(self, samples: Samples, count: int) -> tuple[Counts, Counts, int]:
        """With the number of samples that lie beyond what the range is trusted with."""
        i_a, u_v = samples
        if not (len(i_a) == len(u_v) == count and np.isfinite(samples).all()):
            raise RigError(f"the driver of rig {self.spec.name} did not give {count} samples")
        scale, chosen = self.design.scale, self.current_range
        steps = i_a / scale.amps_per_count[chosen], u_v / scale.volts_per_count
        i, u = np.rint(steps).astype(np.int64)
        return i, u, int(np.count_nonzero(abs(i_a) > self.design.ranges_a[chosen]))


def reading_of(i: Counts, u: Counts, clipped: int) -> Reading:
    return Reading(len(i), int(i.sum()), int(u.sum()), int(i @ i), int(u @ u), clipped)


def _require_on_time(length_s: float, tau_s: float, settle_s: float) -> None:
    if abs(length_s - tau_s) > _TIMER_ERROR * tau_s + settle_s:
        raise MeasurementError(
            "timing",
            f"a pulse of {tau_s:g} s lasted {length_s:.3g} s; check the relay's timer, or use "
            'mode = "single", which does not rest on it',
        )
