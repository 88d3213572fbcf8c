"""From a cell's raw records to its figures: the same steps at the rig and when recomputing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import sqrt

from bench.core.measurement import Sweep
from bench.core.points import Curve, Finding
from bench.core.raw import RawPulse, Scale
from bench.errors import MeasurementError
from bench.estimators.flaws import SETTLING_LIMIT_OHM, Flaws, with_flaws
from bench.estimators.scaling import curve_of_records
from bench.estimators.slope import summarise
from bench.estimators.smoothing import Value
from bench.quality.calibration import Calibration
from bench.specs.plan import SweepPlan
from bench.specs.rig import RigSpec

_BOARD_BITS = 12
_WALK_SHARE = 0.25  # A converter's error may reach its full size within this much of its span.

NOT_A_LEAK, SLOPE_UNSEEN, LOOP_TOO_LOW = "not_a_leak", "slope_unseen", "loop_too_low"
LIKE_LAST_CELL, CLOCK_BEHIND = "like_last_cell", "clock_behind"
RIG_SIDE_CAUSES = (
    "loop_too_high",
    LOOP_TOO_LOW,
    "worn_contact",
    "wrong_u0",
    "not_at_storage_v",
    "faint_signal",
    NOT_A_LEAK,
    LIKE_LAST_CELL,
    CLOCK_BEHIND,
)
"""Flags that are raised at the rig, and that `evaluate` cannot find again in the pulses."""


def evaluate(
    pulses: Sequence[RawPulse],
    scale: Scale,
    plan: SweepPlan,
    rig: RigSpec,
    droop: Value | None = None,
) -> Sweep:
    sweeps = [pulse for pulse in pulses if pulse.role == "sweep"]
    planned_s = sorted(tau for pulse in sweeps for tau in pulse.taus_s)
    curve = clean_curve(pulses, scale, rig, plan.r1_span_s, droop)
    flaws = flaws_of(rig, scale, sweeps[0].current_range)
    curve = with_flaws(curve, flaws, stepped=len(sweeps) == len(planned_s))
    with _as_a_capacitor():
        sweep = summarise(
            curve, plan.slope_window_s, plan.reference_loop_ohm, planned_s, plan.capacitance_per_v
        )
    if rig.instruments and sweep.slope_f_per_ohm is None and len(planned_s) > 1:
        # A scope can be too coarse for a sound cell's slope, which must not fail that cell.
        message = "R changes too little with τ for the scope to show a slope; use a finer scope"
        return replace(sweep, flags=(*sweep.flags, Finding(SLOPE_UNSEEN, message)))
    return sweep


def flaws_of(rig: RigSpec, scale: Scale, current_range: int) -> Flaws:
    """From the limits in the rig file, any value within which is taken to be as likely."""
    front = rig.front_end
    code_a, code_v = scale.amps_per_count[current_range], scale.volts_per_count
    bits = rig.instruments.scope_bits if rig.instruments else _BOARD_BITS
    walk = front.inl_counts / sqrt(3 * _WALK_SHARE * 2**bits)
    return Flaws(
        walk_a=walk * sqrt(code_a),
        walk_v=walk * sqrt(code_v),
        dip=front.supply_dip / sqrt(3),
        heating_per_a2=front.shunt_drift_per_w * rig.shunt_ohm / sqrt(3),
        settling_ohm=SETTLING_LIMIT_OHM,
        ripple_codes=front.inl_counts / sqrt(3) if rig.instruments else 0.0,
        code_a=code_a,
        code_v=code_v,
    )


@contextmanager
def _as_a_capacitor() -> Iterator[None]:
    """Arithmetic that fails on one odd cell must not end the batch."""
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        message = f"the pulse is not that of a capacitor ({error}); check what is in the slot"
        raise MeasurementError("unreadable", message) from error


def clean_curve(
    pulses: Sequence[RawPulse],
    scale: Scale,
    rig: RigSpec,
    r1_span_s: float | None = None,
    droop: Value | None = None,
) -> Curve:
    """A relay is expected to bounce. Behind a MOSFET, bounce is a loose contact."""
    with _as_a_capacitor():
        flaws = flaws_of(rig, scale, pulses[-1].current_range)
        curve = curve_of_records(pulses, scale, r1_span_s, droop, flaws)
    for flag in curve.flags:
        if flag.cause == "bounce" and rig.short_switch != "relay":
            raise MeasurementError("bounce", f"{flag.message}; check the switch and the contacts")
    return replace(curve, flags=tuple(flag for flag in curve.flags if flag.cause != "bounce"))


def is_worn(loop_ohm: float, usual_ohm: float) -> bool:
    """Contacts vary by a few milliohms from one loading to the next."""
    return loop_ohm > usual_ohm + max(0.008, 0.25 * usual_ohm)


def loop_flags(
    loop_ohm: float,
    slot: int,
    rig: RigSpec,
    calibration: Calibration | None,
    loads_loop_ohm: float | None = None,
) -> list[Finding]:
    """A slot that was never calibrated is set against the dummy loads' loop, if that is known."""
    measured = f"the loop of slot {slot} is {loop_ohm * 1e3:.1f} mΩ"
    cure = "clean or replace its worn contact"
    if rig.max_loop_ohm is not None and loop_ohm > rig.max_loop_ohm:
        message = f"{measured}, above max_loop_ohm, {rig.max_loop_ohm * 1e3:g} mΩ; {cure}"
        return [Finding("loop_too_high", message, slot)]
    # Without its sense contact a slot is read at the bus, and the loop's resistance counts as R.
    sense = "a sense contact is open"
    if loop_ohm < 0.8 * rig.least_loop_ohm:
        message = f"{measured}, less than it can be: {sense}, or min_loop_ohm is too high"
        return [Finding(LOOP_TOO_LOW, message, slot)]
    usual_ohm = calibration.loop_ohm.get(slot) if calibration else None
    where = "at calibration" if usual_ohm else "at the dummy loads"
    usual_ohm = usual_ohm or loads_loop_ohm
    if usual_ohm is None:
        return []
    changed = f"{measured}, and was {usual_ohm * 1e3:.1f} mΩ {where}"
    if loop_ohm < usual_ohm - max(0.005, 0.15 * usual_ohm):
        message = f"{changed}: {sense}; if the slot is sound, calibrate with a cell in it"
        return [Finding(LOOP_TOO_LOW, message, slot)]
    if is_worn(loop_ohm, usual_ohm):
        return [Finding("worn_contact", f"{changed}; {cure}", slot)]
    return []
