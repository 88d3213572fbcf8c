"""A constant-current discharge: the capacitance and ESR of IEC 62391-1, and its sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot

from bench.core.measurement import Sweep
from bench.core.points import Finding
from bench.errors import InputError, MeasurementError
from bench.estimators.discharge import esr
from bench.estimators.discharge.capacitance import capacitance_of
from bench.estimators.discharge.current import current_of, curvature
from bench.estimators.discharge.hold import hold_of, hold_unseen, step_of, why_no_step
from bench.estimators.discharge.log import (
    UPPER,
    check_times,
    falls_of,
    never_falls,
    short_fall,
    without_spikes,
)
from bench.estimators.discharge.log import Log as Log
from bench.estimators.discharge.step import R1Rule, Step, curve_of_step, rule_for
from bench.estimators.slope import summarise


@dataclass(frozen=True)
class Discharge:
    """The figures of discharge number `cycle` of the log's `cycles`. Times are the log's.

    None means that the log does not give that figure, and a flag says why.
    """

    current_a: float
    rated_v: float
    cycle: int
    cycles: int
    c_f: float | None = None
    u_c_f: float | None = None
    t1_s: float | None = None
    t2_s: float | None = None
    esr_ohm: float | None = None
    u_esr_ohm: float | None = None
    hold_v: float | None = None
    drop_v: float | None = None
    start_s: float | None = None
    r1_rule: R1Rule | None = None
    sweep: Sweep | None = None
    flags: tuple[Finding, ...] = ()


def discharge_of(
    log: Log,
    rated_v: float,
    current_a: float | None = None,
    cycle: int | None = None,
    straight_part: tuple[float, float] | None = None,
    *,
    taus_s: Sequence[float] = (),
    window_s: tuple[float, float] | None = None,
    r1_rule: R1Rule | None = None,
    u_scale: float = 0.0,
    u0_v: float | None = None,
) -> Discharge:
    """The figures of one discharge: the last, unless `cycle` says which, counting from 1.

    With `taus_s` it has a sweep, for which the log need not go on down to U2. `u_scale` is the
    relative standard uncertainty of the current over the voltage. `u0_v` is where the cell should
    have been held, if not at its rated voltage.
    """
    log = without_spikes(log)
    falls = falls_of(log, rated_v)
    whole = bool(falls)
    falls = falls or [short_fall(log, rated_v, bool(taus_s))]
    flags, u0_v = list(log.flags), u0_v or rated_v
    if cycle is None and len(falls) > 1:
        message = f"this is the last of {len(falls)} discharges; choose another with --cycle"
        flags.append(Finding("several_cycles", message))
    cycle = cycle or len(falls)
    if not 1 <= cycle <= len(falls):
        raise InputError.at(log.source, f"--cycle must be from 1 to {len(falls)} for this file")
    fall = falls[cycle - 1]
    check_times(log, fall)
    hold = hold_of(log, fall)
    current_a = current_of(log, fall, hold, current_a, flags)
    result = Discharge(current_a, rated_v, cycle, len(falls))
    if not whole:
        flags.append(Finding("no_capacitance", never_falls(log, rated_v)))
    elif found := capacitance_of(log, fall, hold, rated_v, current_a, u_scale):
        result = replace(result, **found._asdict())
        flags += curvature(log, fall)
    else:
        message = f"the voltage steps straight past {UPPER * rated_v:.3g} V; use a lower current"
        flags.append(Finding("no_capacitance", f"there is no IEC capacitance: {message}"))
    if why := why_no_step(log, fall, hold, u0_v, current_a):
        figures = "no ESR and no slope" if taus_s else "no ESR"
        flags.append(Finding("no_esr", f"there is {figures}, because {why}"))
        return replace(result, flags=tuple(flags))
    step = step_of(log, fall, hold, current_a)
    result = replace(result, start_s=float(log.time_s[hold.last]), hold_v=step.u0_v)
    if abs(step.u0_v / rated_v - 1) > 0.05:
        message = f"the discharge starts from {step.u0_v:.3g} V, not from the rated {rated_v:g} V"
        flags.append(Finding("not_rated", message))
    if hold.last == fall.earliest:
        flags += hold_unseen(step, u0_v)
    result = _with_esr(result, log, step, straight_part, u_scale, flags)
    if taus_s:
        result = replace(result, r1_rule=(rule := r1_rule or rule_for(step, taus_s)))
        try:
            sweep = summarise(curve_of_step(step, taus_s, rule, u_scale), window_s)
        except MeasurementError as error:
            flags.append(Finding(error.cause, f"there is no slope: {error}"))
        else:
            flags += sweep.flags
            result = replace(result, sweep=sweep.without_loop())
    return replace(result, flags=tuple(flags))


def _with_esr(
    result: Discharge,
    log: Log,
    step: Step,
    straight_part: tuple[float, float] | None,
    u_scale: float,
    flags: list[Finding],
) -> Discharge:
    if straight_part:
        low_v, high_v = (share * result.rated_v for share in straight_part)
        line = esr.line_between(step, low_v, high_v)
        if line is None:
            raise InputError.at(log.source, "too few samples lie in --esr-window; widen it")
    else:
        line = esr.early_line(step)
    if line is None or line.esr_ohm <= 0:
        why = "no line through the curve shows a drop; log faster, or use another --esr-window"
        flags.append(Finding("no_esr", f"there is no ESR, because {why}"))
        return result
    if (unseen := line.ohm_per_s * step.t_s[1] / line.esr_ohm) > 0.1:
        message = f"samples are far apart, so the ESR may be {unseen:.0%} low"
        flags.append(Finding("slow_log", f"{message}, unless one was taken at the very start"))
    flags += esr.doubt_flags(step, line)
    return replace(
        result,
        esr_ohm=line.esr_ohm,
        u_esr_ohm=hypot(esr.uncertainty_ohm(step, line), u_scale * line.esr_ohm),
        drop_v=line.esr_ohm * step.current_a,
    )
