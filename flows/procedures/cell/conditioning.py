"""Bringing the connected cell to a voltage, and judging from its droop when it has settled."""

from dataclasses import dataclass
from math import inf, sqrt

from bench.errors import REVERSED, MeasurementError, RigFault
from bench.specs.plan import SweepPlan
from drivers.protocols import Level, Rig

_GLANCE_S = 0.005
_NEARLY = 0.9  # Of the set-point: a charger or a voltage channel that is off still gets there.
_NO_CURRENT_A = 0.02
_LEAK_AFTER_S = 120.0
_TEST_V = 0.2
_REVERSED_V = -0.02  # A rig may trip only at −0.1 V, and cells often arrive with less.


def charger_tolerance_v(set_v: float) -> float:
    """How far from its set-point a sound charger may settle."""
    return 0.02 * set_v + 0.02


def voltage(rig: Rig) -> float:
    return rig.measure(_GLANCE_S).u_v


def holds_cell(rig: Rig, highest_v: float) -> bool:
    """An empty slot follows the charger at once, takes no current, and keeps no voltage."""
    test_v, now_v = min(_TEST_V, highest_v), voltage(rig)
    if now_v < _REVERSED_V:
        raise MeasurementError(*REVERSED)
    if now_v > test_v / 2:
        return True
    rig.use_range(len(rig.ranges_a) - 1)  # A coin cell takes only milliamperes.
    rig.charge(test_v)
    rig.wait(0.05)
    charging = rig.measure(0.02)
    rig.rest()
    rig.wait(0.05)
    resting = rig.measure(0.02)
    rig.use_range(0)
    no_current = abs(resting.i_a - charging.i_a) < resting.resolution_a / 2
    return not (no_current and charging.u_v > test_v / 2 > resting.u_v)


def bring_between(rig: Rig, low_v: float, high_v: float, timeout_s: float) -> None:
    """Charge or drain until the open-circuit voltage lies in a band. It need not stay there.

    The band may be narrower than the charger's own error, so the set-point is trimmed by what is
    read.
    """
    progress = _Progress(rig, (low_v + high_v) / 2, timeout_s)
    aim_v, trim_v = (low_v + 3 * high_v) / 4, 0.0
    most_v = 2 * charger_tolerance_v(aim_v)
    while not low_v <= (now_v := voltage(rig)) <= high_v:
        if now_v < low_v:
            rig.charge(aim_v + trim_v)
        else:
            rig.drain()
        rig.wait(min(0.02 + progress.elapsed_s / 4, 0.25))
        if now_v < low_v:
            charging_v = progress.note(rig.measure(_GLANCE_S))
            if charging_v > aim_v or progress.amps < _NO_CURRENT_A:
                trim_v = min(max(trim_v + aim_v - charging_v, -most_v), most_v)
        rig.rest()
        if progress.elapsed_s > timeout_s:
            raise progress.too_slow()


def condition(rig: Rig, plan: SweepPlan, current_range: int) -> Level:
    """Leave the cell open-circuit at U0, and return its rest: U0, and the current's zero.

    The charger cannot take charge back. So a cell whose deep pores lift it above U0 is drained and
    charged again, for as long as that brings it lower.
    """
    highest_v, last_v = plan.u0_v + charger_tolerance_v(plan.u0_v), inf
    rig.use_range(0)
    too_high = voltage(rig) > highest_v
    while True:
        if too_high:
            bring_between(rig, _REVERSED_V, plan.u0_v / 2, plan.timeout_s)
        rest = _settle(rig, plan, current_range)
        too_high = highest_v < rest.u_v < last_v - 0.002
        if not too_high:
            return rest
        last_v = rest.u_v
        rig.use_range(0)


def _settle(rig: Rig, plan: SweepPlan, current_range: int) -> Level:
    """Charge until the open cell's droop is small enough.

    An error in the current's zero grows with τ, so the readings are longer for a longer sweep.
    They are also long enough for their noise to be a third of the droop allowed.
    """
    u0_v, settle, longest_tau_s = plan.u0_v, plan.settle, plan.taus_s[-1]
    allowed = settle.droop * u0_v / max(longest_tau_s, 1.0)
    density = rig.noise_v * sqrt(2 / rig.design.sample_rate_hz)
    reading_s = max(0.05, longest_tau_s / 20, (3 * density / allowed) ** (2 / 3))
    progress = _Progress(rig, u0_v, plan.timeout_s + settle.hold_s)
    hold_s, droops = settle.hold_s, list[_Droop]()
    while True:
        rig.charge(u0_v)
        _until_steady(rig, progress, reading_s, allowed, hold_s)
        rig.rest()
        rig.use_range(current_range)
        first, second = rig.measure(reading_s), rig.measure(reading_s)
        # Their centres are at least `reading_s` apart, so the rate is never understated.
        rate = (first.u_v - second.u_v) / reading_s
        if abs(rate) <= allowed:
            return second
        droops.append(_Droop(progress.elapsed_s, rate, density / reading_s**1.5))
        _give_up_if_hopeless(droops, allowed, progress.timeout_s)
        rig.use_range(0)
        hold_s = max(reading_s, progress.elapsed_s / 10)


def hold(rig: Rig, u_v: float, seconds: float, timeout_s: float) -> None:
    """Charge to a voltage, and keep the charger on for that long after it is nearly reached."""
    rig.use_range(0)
    rig.charge(u_v)
    _until_steady(rig, _Progress(rig, u_v, timeout_s + seconds), 0.1, u_v / 100, seconds)


class _Progress:
    """The voltage of a cell on charge, which shows early when it will never arrive."""

    def __init__(self, rig: Rig, target_v: float, timeout_s: float) -> None:
        self._rig, self._started_s = rig, rig.clock.now_s()
        self.target_v, self.timeout_s = target_v, timeout_s
        self.seen: list[tuple[float, float]] = []
        self.amps = self._most_amps = 0.0

    @property
    def elapsed_s(self) -> float:
        return self._rig.clock.now_s() - self._started_s

    def note(self, reading: Level) -> float:
        """Keep a reading taken on range 0 with the charger on, and return its volts."""
        self.seen.append((self.elapsed_s, reading.u_v))
        self.amps = -reading.i_a
        self._most_amps = max(self._most_amps, self.amps)
        self._require_rise()
        return self.seen[-1][1]

    @property
    def arrived(self) -> bool:
        """Near the target is not enough: a large cell is there long before its current fades."""
        share = self.seen[-1][1] / self.target_v
        faded = self.amps < max(self._most_amps / 10, _NO_CURRENT_A)
        return share >= 0.99 or (share >= _NEARLY and (faded or self._stalled))

    @property
    def _stalled(self) -> bool:
        (now_s, now_v), (then_s, then_v) = self.seen[-1], self.seen[len(self.seen) // 2]
        least_v = 2e-4 + 0.01 * now_v * (now_s - then_s) / self.timeout_s
        return now_s - then_s >= 1.5 and now_v - then_v <= least_v

    def _require_rise(self) -> None:
        now_v, amps = self.seen[-1][1], self.amps
        if now_v >= _NEARLY * self.target_v or not self._stalled:
            return
        if amps < _NO_CURRENT_A:
            raise RigFault("charger", "the charger gives no current; check its supply and switch")
        held = f"it stays at {now_v:.2f} V while it takes {amps:.2g} A"
        if now_v / amps < 1.0:
            raise MeasurementError("shorted", f"the cell is shorted: {held}")
        raise MeasurementError("leaking", f"the cell leaks: {held}")

    def too_slow(self) -> MeasurementError:
        return MeasurementError(
            "unsettled",
            f"the cell did not come to rest at {self.target_v:.3g} V in {self.timeout_s:g} s; "
            "if it is a large one, raise sweep.settle.timeout_s",
        )


def _until_steady(
    rig: Rig, progress: _Progress, interval_s: float, allowed_v_per_s: float, hold_s: float
) -> None:
    """Watch the cell on charge until it has been near its target for `hold_s` and barely moves."""
    arrived_s, first = None, len(progress.seen)
    while progress.elapsed_s < progress.timeout_s:
        rig.wait(0.75 * interval_s)
        progress.note(rig.measure(0.25 * interval_s))
        now_s, now_v = progress.seen[-1]
        if not progress.arrived:
            continue
        arrived_s = now_s if arrived_s is None else arrived_s
        if len(progress.seen) - first > 1 and now_s - arrived_s >= hold_s:
            then_s, then_v = progress.seen[-2]
            if abs(now_v - then_v) <= allowed_v_per_s * (now_s - then_s):
                return
    if arrived_s is None:
        raise progress.too_slow()


@dataclass(frozen=True)
class _Droop:
    at_s: float
    v_per_s: float
    noise: float


def _give_up_if_hopeless(droops: list[_Droop], allowed: float, timeout_s: float) -> None:
    """Charge that spreads into the pores makes a droop that fades; a leak's does not."""
    last = droops[-1]
    rates = f"{abs(last.v_per_s) * 1e3:.3g} mV/s, where {allowed * 1e3:.3g} mV/s is allowed"
    earlier = [droop for droop in droops if droop.at_s <= last.at_s / 2]
    if last.at_s >= min(_LEAK_AFTER_S, timeout_s) and earlier:
        change = abs(earlier[-1].v_per_s - last.v_per_s)
        if change + last.noise < (0.02 if last.at_s < timeout_s else 0.2) * last.v_per_s:
            raise MeasurementError("leaking", f"the cell leaks: it droops steadily by {rates}")
    if last.at_s >= timeout_s:
        message = f"the cell will not settle: after {last.at_s:.0f} s it still drifts by {rates}"
        raise MeasurementError("unsettled", message)
