"""Sweeping one cell: probe, then charge, settle and short, once or for each τ."""

from dataclasses import dataclass, replace
from functools import partial
from math import hypot, sqrt

from bench.core.measurement import Sweep
from bench.core.points import Finding
from bench.core.raw import RawPulse
from bench.errors import MeasurementError
from bench.estimators.moments import opening_edge_gives_r1
from bench.estimators.scaling import in_si, zero_drift
from bench.quality.evaluation import evaluate, loop_flags
from bench.specs.part import Part, PartSpec, SelfDischarge
from bench.specs.plan import Mode, SweepPlan
from drivers.layout import Layout, lay_out, share_out
from drivers.rig import Ratings, Rig
from flows.procedures.charging import (
    bring_between,
    charge_and_settle,
    charger_tolerance_v,
    hold,
    holds_cell,
    voltage,
)
from flows.procedures.peak import choose_range, probe, rig_limit_a

_STORAGE_BAND_V = 0.02
_NOT_TO_BE_CHARGED = ("empty_slot", "dropout", "reversed", "overvoltage", "shorted")
_ZERO_DRIFT_LIMIT = 0.003  # Of a pulse's charge: about the standard uncertainty of the gain.
_STEADY_COUNTS = 0.5  # What the ADC's uneven steps and its reference leave of a small difference.


@dataclass(frozen=True)
class Recording:
    """All that the rig gave for one cell, before any estimate is made."""

    pulses: tuple[RawPulse, ...]
    mode: Mode
    rig_time_s: float
    temperature_c: float | None
    self_discharge: tuple[float, float] | tuple[None, None]
    flags: tuple[Finding, ...]


def sweep_cell(rig: Rig, part: Part, slot: int, mode: Mode | None = None) -> Sweep:
    """Measure the cell in a slot. Raises `MeasurementError` if it gives no usable sweep."""
    return sweep_of(rig, part, slot, record_cell(rig, part, slot, mode))


def sweep_of(rig: Rig, part: Part, slot: int, recording: Recording) -> Sweep:
    sweep = evaluate(recording.pulses, rig.scale, part.spec.sweep, rig.spec.short_switch)
    assert sweep.loop_ohm is not None
    of_loop = loop_flags(sweep.loop_ohm, slot, rig.spec, rig.calibration, rig.loads_loop_ohm)
    return replace(
        sweep,
        flags=(*sweep.flags, *of_loop, *recording.flags),
        mode=recording.mode,
        rig_time_s=recording.rig_time_s,
        temperature_c=recording.temperature_c,
        self_discharge_v_per_s=recording.self_discharge[0],
        u_self_discharge_v_per_s=recording.self_discharge[1],
    )


def record_cell(rig: Rig, part: Part, slot: int, mode: Mode | None = None) -> Recording:
    spec, started_s = part.spec, rig.clock.now_s()
    plan = spec.sweep.model_copy(update={"mode": mode or spec.sweep.mode})
    limit_a = min(spec.max_current_a, rig_limit_a(rig.spec))
    rate: tuple[float, float] | tuple[None, None] = None, None
    with rig.connected(slot, Ratings(limit_a, spec.rated_v)):
        try:
            current_range = choose_range(rig, limit_a, plan.u0_v, plan.timeout_s)
            if spec.self_discharge:
                rate = rig.redoing(partial(_self_discharge, rig, plan, spec.self_discharge))
            pulses = record_pulses(rig, plan, current_range)
        except MeasurementError as error:
            if spec.storage_v is not None and error.cause not in _NOT_TO_BE_CHARGED:
                _leave_for_storage(rig, spec)
            raise
        flags = (*_wrong_u0(rig, plan, pulses), *_leave_for_storage(rig, spec))
    rig_time_s = rig.clock.now_s() - started_s
    return Recording(pulses, plan.mode, rig_time_s, rig.temperature_c(), rate, flags)


def record_pulses(rig: Rig, plan: SweepPlan, current_range: int) -> tuple[RawPulse, ...]:
    """Short the connected cell from the same settled voltage, as often as the plan needs."""
    taus_s, switch_s = plan.taus_s, rig.spec.switch_settle_s
    groups = share_out(taus_s, switch_s) if plan.mode == "single" else [(t,) for t in taus_s]

    def step(group: tuple[float, ...]) -> list[RawPulse]:
        pulse = _short(rig, plan, lay_out(group, taus_s[0], switch_s), current_range)
        if len(group) > 1 and group is groups[-1] and _hides_r1(rig, pulse):
            return [pulse, _probe_after(rig, plan, current_range)]
        return [pulse]

    return tuple(pulse for group in groups for pulse in rig.redoing(partial(step, group)))


def _short(rig: Rig, plan: SweepPlan, layout: Layout, current_range: int) -> RawPulse:
    """One pulse, and a look afterwards for two faults that its own record cannot show.

    A zero that moves reads as charge, and a relay that lets go reads as a cell that is empty.
    """
    for _ in range(2):
        rig.board.define_pulse(layout)
        pulse = rig.fire(layout, charge_and_settle(rig, plan, current_range), "sweep")
        drift = zero_drift(pulse, rig.read(max(0.01, layout.taus_s[-1] / 100)))
        if not holds_cell(rig, plan.u0_v):
            raise MeasurementError("dropout", "the slot's relay opened during a pulse")
        if drift <= _ZERO_DRIFT_LIMIT:
            return pulse
    raise MeasurementError(
        "offset",
        f"the current's zero moves during a pulse, by {100 * drift:.2g} % of its charge; let the "
        "rig warm up, check its amplifier, or end the sweep at a shorter τ",
    )


def _hides_r1(rig: Rig, pulse: RawPulse) -> bool:
    """A long pulse empties the cell, and then its opening edge cannot show whether R1 changed."""
    try:
        return not opening_edge_gives_r1(in_si(pulse, rig.scale))
    except (MeasurementError, ArithmeticError, ValueError):
        return False  # Reported when the pulse is evaluated, by which time it is kept.


def _probe_after(rig: Rig, plan: SweepPlan, current_range: int) -> RawPulse:
    """Measure R1 again at once, before the cell has had time to cool."""
    rig.use_range(0)
    bring_between(rig, plan.u0_v / 6, plan.u0_v, plan.timeout_s)
    rig.use_range(current_range)
    return probe(rig)


def _wrong_u0(rig: Rig, plan: SweepPlan, pulses: tuple[RawPulse, ...]) -> list[Finding]:
    """A real cell's capacitance depends on its voltage, which no dummy load's does."""
    began_v = (rig.volts(pulse.rest) for pulse in pulses if pulse.role == "sweep")
    worst_v = max(began_v, key=lambda u_v: abs(u_v - plan.u0_v))
    if abs(worst_v - plan.u0_v) <= 1.5 * charger_tolerance_v(plan.u0_v):
        return []
    message = (
        f"a pulse began at {worst_v:.3g} V, and u0_v is {plan.u0_v:g} V; check the charger, and "
        "calibrate with a meter"
    )
    return [Finding("wrong_u0", message)]


def _self_discharge(rig: Rig, plan: SweepPlan, step: SelfDischarge) -> tuple[float, float]:
    """The mean rate at which the disconnected cell's voltage falls, and its uncertainty.

    The fall is a few counts and may take hours, so each reading has a zero of its own.
    """
    hold(rig, plan.u0_v, step.hold_s, plan.timeout_s)
    rig.rest()
    before, from_s = rig.read(0.25), rig.clock.now_s()
    before_counts = before.mean_u - rig.read_zero().mean_u
    rig.wait(step.open_s - (rig.clock.now_s() - from_s))
    rig.zero = rig.read_zero()
    rig.reconnect()
    after, elapsed_s = rig.read(0.25), rig.clock.now_s() - from_s
    per_count = rig.scale.volts_per_count / elapsed_s
    rate = (before_counts - (after.mean_u - rig.zero.mean_u)) * per_count
    noise = sqrt(2 * rig.zero.variance_u * (1 / after.n + 1 / rig.zero.n))
    return rate, hypot(noise * per_count, _STEADY_COUNTS * per_count, rate * rig.scale.u_voltage)


def _leave_for_storage(rig: Rig, part: PartSpec) -> list[Finding]:
    """The cell rebounds after each correction, so it is corrected until it stays.

    If that fails, what was measured still holds, and so it is only flagged.
    """
    if part.storage_v is None:
        return []
    low_v, high_v = part.storage_v - _STORAGE_BAND_V, part.storage_v + _STORAGE_BAND_V

    def step() -> None:
        rig.reconnect()
        until_s = rig.clock.now_s() + part.sweep.timeout_s
        while rig.clock.now_s() < until_s:
            bring_between(rig, low_v, high_v, part.sweep.timeout_s)
            rig.wait(0.5)
            if low_v <= voltage(rig) <= high_v:
                return
        raise MeasurementError("unsettled", "it does not stay there")

    try:
        rig.redoing(step)
    except MeasurementError as error:
        return [Finding("not_at_storage_v", f"not left at {part.storage_v:g} V: {error}")]
    return []
