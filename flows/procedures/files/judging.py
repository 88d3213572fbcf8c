"""Whether a part's limits hold for a record that was made elsewhere, and its verdict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from bench.core.figures import SLOPES, Load, figure_named
from bench.core.measurement import Measurement
from bench.core.points import Finding
from bench.core.results import Limit, Verdict
from bench.quality.verdicts import NOT_MEASURED, OTHER_CONDITIONS, judge
from bench.specs.part import Part

METHODS: dict[Load, str] = {"short": "capture", "current": "discharge", "spectrum": "eis"}

# How far a record may be from the part's conditions. A scope reads a voltage less well.
_SAME = {"capture": 0.05, "discharge": 0.03}
_EXPLAINING = {
    *("no_capacitance", "no_esr", "esr_doubtful", "no_sweep", "no_slope", "no_r1"),
    *("grid_not_covered", "kk_unchecked", "noisy_slope"),
}


@dataclass(frozen=True)
class Judged:
    measurement: Measurement
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    limits: tuple[Limit, ...] = ()
    run_id: str | None = None


def judge_record(measured: Measurement, part: Part) -> Judged:
    """A record that was made otherwise than the part says, or lacks a figure, is an ERROR.

    A FAIL on the figures that it does have stands all the same.
    """
    measured = measured.with_derived_figures()
    if unlike := [Finding(OTHER_CONDITIONS, why) for why in _differences(measured, part)]:
        measured = measured.flagged(*unlike)
        return Judged(measured, *judge(measured, part.limits), part.limits)
    measured = replace(measured, conditions={**measured.conditions, **part.spec.sweep.conditions})
    lacking = [limit for limit in part.limits if _lacks(measured, limit.figure)]
    others = [limit for limit in part.limits if limit not in lacking]
    verdict, reasons = judge(measured, others)
    if lacking and verdict in (Verdict.PASS, Verdict.UNJUDGED):
        measured = measured.flagged(_not_measured(measured, lacking))
        verdict, reasons = judge(measured, part.limits)
    return Judged(measured, verdict, reasons, part.limits)


def judge_alone(measured: Measurement, part: Part | None) -> Judged:
    """For a look at one file. Limits that do not hold for it leave it UNJUDGED."""
    if not (part and part.limits) or METHODS[part.spec.sweep.load] != measured.method:
        return Judged(measured.with_derived_figures(), *judge(measured, ()))
    outcome = judge_record(measured, part)
    added = [flag for flag in outcome.measurement.flags if flag not in measured.flags]
    if not added:
        return outcome
    return Judged(
        measured.with_derived_figures(), Verdict.UNJUDGED, tuple(flag.message for flag in added)
    )


def _differences(measured: Measurement, part: Part) -> Iterator[str]:
    plan = part.spec.sweep
    if measured.taus_s != plan.taus_s:
        yield "the pulses' lengths are not the part's τ"
    for name, what, unit in (("u0_v", "starts from", "V"), ("current_a", "was made at", "A")):
        got, wanted = measured.conditions.get(name), plan.conditions.get(name)
        if wanted and got is None:
            why = "".join(f": {flag.message}" for flag in measured.flags if flag.cause == "no_esr")
            yield f"the record does not show that it {what} the part's {wanted:g} {unit}{why}"
        elif wanted and got and abs(got / wanted - 1) > _SAME[measured.method]:
            yield f"the record {what} {got:.3g} {unit}, not the part's {wanted:g} {unit}"


def _lacks(measured: Measurement, figure: str) -> bool:
    """A short that shows no slope is the cell's fault, as it is on a rig."""
    absent = measured.value(figure) is None or measured.value(f"u_{figure}") is None
    return absent and not (measured.method == "capture" and figure in SLOPES)


def _not_measured(measured: Measurement, limits: list[Limit]) -> Finding:
    figures = " or ".join(figure_named(limit.figure).term for limit in limits)
    why = "; ".join(flag.message for flag in measured.flags if flag.cause in _EXPLAINING)
    return Finding(NOT_MEASURED, f"the record gives no {figures} to judge" + (why and f" ({why})"))
