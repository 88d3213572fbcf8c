"""Every condition for a PASS. A rig's run, a resumed one, records and `recompute` all end here.

1. Two reference checks passed around the measurement, on the same rig: `evidence_for`.
2. If the run was interrupted between them, the cell reads as before: `doubt_after_gap`, `Witness`.
3. The cell is the one that its serial names: `left_in_slot`, `reused_records`.
4. A simulated result is not taken for a real one: `may_resume`.
5. A record was made as the part says: `judge_record`.
6. No flag casts doubt on the figures, and each lies inside its limits by its guard band: `judge`.

Whether a PASS still stands later on is for `bench.history.sql.standings` to say.
"""

import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from math import inf

from bench.core.figures import (
    RESTATED_SLOPE,
    SELF_DISCHARGE,
    SIZELESS_SLOPE,
    SLOPE,
    SLOPES,
    figure_named,
)
from bench.core.measurement import Measurement
from bench.core.points import Finding, Point
from bench.core.raw import Scale
from bench.core.results import (
    KEPT_AS,
    SAMPLES,
    SIMULATED_KINDS,
    CellResult,
    Evidence,
    Limit,
    RunRecord,
    Station,
    Verdict,
    Verification,
    figures_of,
)
from bench.core.runs import latest_credible_time
from bench.quality.bands import rig_errors, span
from bench.quality.decision_rule import COVERAGE, decide, guard_bands
from bench.quality.evaluation import LIKE_LAST_CELL, LOOP_TOO_LOW, NOT_A_LEAK, SLOPE_UNSEEN
from bench.quality.temperature import OUTSIDE_TEMPERATURE, at_temperature
from bench.specs.instruments import REAL
from bench.specs.part import Part
from bench.specs.rig import is_virtual

OTHER_CONDITIONS, NOT_MEASURED = "other_conditions", "not_measured"
UNTRUSTED = frozenset(
    {"r1_drift", "warming", "clipping", "dropout", "wrong_u0", "slow_switch"}
    | {"loop_too_high", LOOP_TOO_LOW, "unsteady_contact"}
)
"""Flags which say that the figures may be wrong by more than their uncertainty."""
UNFIT_TO_JUDGE = UNTRUSTED | {
    *(OTHER_CONDITIONS, NOT_MEASURED, OUTSIDE_TEMPERATURE),
    *("unsettled", "u0_differs", "zero_clipped", "coarse", "slow_rate", "unsteady"),
    *("current_differs", "current_varies", "current_contradicts", "hold_unseen"),
    *("time_in_doubt", "table_skipped", "columns_disagree"),
    *("drifting", "erratic", "grid_not_covered"),
}
"""With these too, a record may be worth a look, but no limit can be held against it."""

RIG_FAULT = "rig_fault"
"""The cause of a cell's fault when the rig broke while it was measured."""
SUSPECT_LIMIT = "suspect_limit"

_LONGEST_GAP = timedelta(hours=1)
"""After a longer pause, a check says too little of the rig on its other side."""

_MOST_CHANGE = 0.02  # Of C or R, across an interruption and beyond the noise.
_ALIKE = {"c_total_f": 0.005, "r1_ohm": 0.01, SLOPE: 0.01}
"""One cell that stays in its slot repeats better than this. Two cells seldom agree so well."""
_SURELY_ALIKE = 0.3
# How far a record may be from the part's conditions. A scope reads a voltage less well.
_SAME = {"capture": 0.05, "discharge": 0.03}
_LEFT_OPEN = {NOT_A_LEAK: {SELF_DISCHARGE}, SLOPE_UNSEEN: {*SLOPES, SIZELESS_SLOPE}}
_EXPLAINING = {
    *("no_capacitance", "no_esr", "esr_doubtful", "no_sweep", "no_slope", "no_r1"),
    *("grid_not_covered", "kk_unchecked", "noisy_slope", "few_codes"),
}


@dataclass(frozen=True)
class Judged:
    measurement: Measurement
    verdict: Verdict
    reasons: tuple[str, ...] = ()
    limits: tuple[Limit, ...] = ()
    evidence: Evidence | None = None
    run_id: str | None = None

    def onto(self, cell: CellResult) -> CellResult:
        cell = cell.with_measurement(self.measurement)
        return replace(
            cell,
            verdict=self.verdict,
            reasons=tuple(dict.fromkeys(self.reasons)),
            limits=self.limits,
            evidence=self.evidence,
        )


# The verdict


def judged(cell: CellResult) -> CellResult:
    """A rig's cell with the verdict that its measurement, limits and evidence give."""
    evidence = cell.evidence or Evidence()
    doubt = evidence.doubt or (None if evidence.checks else "no reference check vouches for it")
    if doubt is None and cell.sweep and not cell.fault:
        measured = cell.measurement.with_derived_figures(*figures_of(cell.grades))
        return judge(measured, cell.limits, evidence).onto(cell)
    own = cell.fault.message if cell.fault and cell.fault.cause != RIG_FAULT else None
    reasons = tuple(filter(None, (doubt, own))) or ("the rig broke while it was measured",)
    return replace(cell, verdict=Verdict.ERROR, reasons=reasons)


def judge(
    measured: Measurement, limits: Sequence[Limit], evidence: Evidence | None = None
) -> Judged:
    """With no `evidence`, an instrument is taken to be as good as its figures' uncertainties."""
    limits, evidence = tuple(limits), replace(evidence or Evidence(), guard_bands=())
    measured = measured.with_derived_figures(*(limit.figure for limit in limits))
    barred = UNFIT_TO_JUDGE if limits else UNTRUSTED
    doubts = [flag.message for flag in measured.flags if flag.cause in barred]
    plain = {SLOPE, *([] if measured.value(RESTATED_SLOPE) else [SIZELESS_SLOPE])}
    if any(limit.figure in plain for limit in limits):
        cure = "; a slope is judged through it only if the part has a reference_loop_ohm"
        doubts += [flag.message + cure for flag in measured.flags if flag.cause == "worn_contact"]
    if doubts:
        return Judged(measured, Verdict.ERROR, tuple(doubts), limits, evidence)
    if not limits:
        return Judged(measured, Verdict.UNJUDGED)
    evidence = replace(evidence, guard_bands=guard_bands(measured, limits, evidence))
    verdict, reasons = _decide_what_can_be(measured, limits, evidence)
    return Judged(measured.flagged(*_suspect(measured, limits)), verdict, reasons, limits, evidence)


def _decide_what_can_be(
    measured: Measurement, limits: Sequence[Limit], evidence: Evidence
) -> tuple[Verdict, tuple[str, ...]]:
    """A figure that could not be told leaves its limit open, and only a FAIL on another stands."""
    flags = [flag for flag in measured.flags if flag.cause in _LEFT_OPEN]
    why = tuple(flag.message for flag in flags)
    others = [own for own in limits if not any(own.figure in _LEFT_OPEN[f.cause] for f in flags)]
    if not others:
        return Verdict.ERROR, why
    verdict, reasons = decide(measured, others, evidence.guard_bands)
    if len(others) == len(limits) or verdict == Verdict.FAIL:
        return verdict, reasons
    return Verdict.ERROR, (*why, *reasons)


def _suspect(measured: Measurement, limits: Sequence[Limit]) -> Iterator[Finding]:
    """A limit on a resistance that was typed in milliohms would pass every cell."""
    for limit in limits:
        value = measured.value(limit.figure) or 0
        if figure_named(limit.figure).unit == "Ω" and (limit.max or 0) > 100 * value > 0:
            allows = f"limits.{limit.figure} allows {limit.max:g} Ω"
            yield Finding(
                SUSPECT_LIMIT, f"{allows}, over 100 times what was measured; is it in mΩ?"
            )


# The rig


@dataclass(frozen=True)
class Witness:
    """One τ of a cell, measured again after an interruption. Its uncertainties are its noise."""

    point: Point
    r1_ohm: float
    current_range: int


def evidence_for(
    cell: CellResult,
    checks: Sequence[Verification],
    *,
    doubt: str | None = None,
    witness: Witness | None = None,
    calibrated_loop_ohm: float | None = None,
) -> Evidence:
    """`checks` are the last before the measurement, or before its `witness`, and the next."""
    named = tuple(check.verification_id for check in checks)
    if doubt := _doubt_of_checks(cell, checks) or doubt:
        return Evidence(named, doubt)
    used = witness or next((pulse for pulse in cell.pulses if pulse.role == "sweep"), None)
    current_range = used.current_range if used else None
    errors = [found for check in checks if (found := rig_errors(check, current_range))]
    if len(errors) < len(checks):
        return Evidence(named, "a reference check did not cover the current range that it used")
    c_error, r_error = (span(end for each in errors for end in each[k]) for k in (0, 1))
    if witness:
        c_change, r_change, doubt = _change(cell, witness)
        c_error = span((1 + error) * (1 + own) - 1 for error in c_error for own in c_change)
        r_error = span((1 + error) * (1 + own) - 1 for error in r_error for own in r_change)
    loops = [calibrated_loop_ohm, *(load.loop_ohm for check in checks for load in check.loads)]
    return Evidence(named, doubt, c_error, r_error, min(filter(None, loops), default=None))


def evidence_in(record: RunRecord, cell: CellResult) -> Evidence:
    """A stored result's evidence. The first release kept none, but its checks are in the run."""
    if cell.evidence:
        return cell.evidence
    if cell.verdict == Verdict.ERROR:
        return Evidence(doubt="; ".join(cell.reasons))
    before = [check for check in record.verifications if check.checked_at <= cell.measured_at]
    checks = [*before[-1:], *record.verifications[len(before) :][:1]]
    if not (checks and cell.station):
        return Evidence()
    as_measured = replace(cell, station=checks[0].station)
    return rescaled(evidence_for(as_measured, checks), as_measured, cell.station.scale)


def rescaled(evidence: Evidence, cell: CellResult, scale: Scale) -> Evidence:
    """The same checks, as they would have read with another calibration than the cell's."""
    assert cell.station
    voltage, ranges = scale.gains_over(cell.station.scale)
    gain = ranges[cell.pulses[0].current_range if cell.pulses else 0] / voltage
    return replace(
        evidence,
        c_error=span((1 + error) * gain - 1 for error in evidence.c_error),
        r_error=span((1 + error) / gain - 1 for error in evidence.r_error),
        loop_ohm=evidence.loop_ohm and evidence.loop_ohm / gain,
    )


def _doubt_of_checks(cell: CellResult, checks: Sequence[Verification]) -> str | None:
    for check in (check for check in checks if not check.passed):
        return f"the rig failed its {check.stage} reference check: {check.findings[0].message}"
    if len(checks) < 2 or checks[-1].stage != "closing":
        return "the run was interrupted before a check could vouch for it; measure again"
    if any(check.station != cell.station for check in checks):
        return "the rig's board, firmware or scale changed before a closing check; measure again"
    return None


def doubt_after_gap(cell: CellResult, last: CellResult, last_failure: datetime) -> str | None:
    """Why no witness can vouch for a cell whose run stopped after the `last`, if none can."""
    if last_failure > cell.measured_at:
        return "the rig failed a check while this run was interrupted; measure again"
    if stopped_long_ago(last):
        return "the run was interrupted for too long for a check to vouch for it; measure again"
    return None


def stopped_long_ago(last: CellResult) -> bool:
    """Of a run with this as its last cell. A clock that has gone back leaves the gap unknown."""
    took = timedelta(seconds=last.measurement.value("rig_time_s") or 0)
    return last.measured_at > latest_credible_time() or is_long_gap(last.measured_at + took)


def is_long_gap(since: datetime) -> bool:
    return datetime.now(UTC) - since > _LONGEST_GAP


def _change(cell: CellResult, witness: Witness) -> tuple[list[float], list[float], str | None]:
    """How much higher C and R read before the interruption than after, at least and at most."""
    assert cell.sweep
    after = witness.point
    before = min(cell.sweep.points, key=lambda point: abs(point.tau_s - after.tau_s))
    seen = before.c_f / after.c_f - 1, before.r_ohm / after.r_ohm - 1
    noise = [COVERAGE * 2**0.5 * u for u in (after.u_c_f / after.c_f, after.u_r_ohm / after.r_ohm)]
    c_change, r_change = ([own - u, own + u] for own, u in zip(seen, noise, strict=True))
    r_change.append(cell.sweep.r1_ohm / witness.r1_ohm - 1)
    if all(abs(own) - u <= _MOST_CHANGE for own, u in zip(seen, noise, strict=True)):
        return c_change, r_change, None
    doubt = (
        f"C read {100 * seen[0]:+.1f} % and R {100 * seen[1]:+.1f} % before the interruption, "
        "against after it, so the rig or the cell has changed; measure again"
    )
    return c_change, r_change, doubt


def may_resume(record: RunRecord, port: str, finished: bool) -> bool:
    """A rig often keeps its name when it changes from simulated to real. A port may be corrected.

    A run that is not `finished` will open the rig, and `is_same_kind` then has the last word.
    """
    was = str(tomllib.loads(record.run.inputs.get("rig", "")).get("port"))
    simulated = any(check.station.rig_kind in SIMULATED_KINDS for check in record.verifications)
    if was == port and (port != REAL or not simulated):  # That port names no one instrument.
        return True
    if finished:
        return not (simulated or is_virtual(port))
    return is_virtual(port) or not is_virtual(was)


def is_same_kind(record: RunRecord, station: Station) -> bool:
    return all(check.station.rig_kind == station.rig_kind for check in record.verifications)


# The cell


def left_in_slot(
    cells: Sequence[CellResult], before: Sequence[CellResult]
) -> dict[str, tuple[Finding, str | None]]:
    """By serial, a flag for each cell that reads like another which was in its slot `before`.

    With a doubt, if half of the tray reads so, or the likeness is too close to be chance.
    """
    pairs = [(c, other) for c in cells for other in before if c.sweep and c.slot == other.slot]
    alike = {cell.serial: (cell, other) for cell, other in pairs if _apart(cell, other) <= 1}
    tray = 2 * len(alike) >= len({cell.serial for cell, _ in pairs})
    found = {}
    for serial, (cell, other) in alike.items():
        text = f"it reads just like cell {other.serial}, which was in slot {cell.slot} before"
        doubt = f"{text}, so it seems not to have been changed; if it was, try another slot"
        is_sure = tray or _apart(cell, other) <= _SURELY_ALIKE
        found[serial] = Finding(LIKE_LAST_CELL, text, cell.slot), doubt if is_sure else None
    return found


def _apart(cell: CellResult, other: CellResult) -> float:
    """The largest difference of their figures, as a share of what one cell repeats within."""
    values = ((cell.measurement.value(n), other.measurement.value(n), s) for n, s in _ALIKE.items())
    return max(
        (abs(one / two - 1) / share for one, two, share in values if one and two), default=inf
    )


def reused_records(
    cells: Sequence[CellResult], earlier: Iterable[tuple[str, str, str | None]]
) -> dict[str, str]:
    """By serial, the cells whose record is also another's: nothing shows whose it is.

    `earlier` gives the serial, run and digest of readings of other results.
    """
    users: dict[str | None, dict[str, str]] = defaultdict(dict)
    for serial, run_id, samples in earlier:
        users[samples][serial.lower()] = f"{serial} in run {run_id}"
    for cell in cells:
        for key in _identities(cell):
            users[key][cell.serial.lower()] = cell.serial
    return {
        cell.serial: f"the same record is given for {other}"
        for cell in cells
        for key in _identities(cell)
        for serial, other in reversed(users[key].items())
        if serial != cell.serial.lower()
    }


def _identities(cell: CellResult) -> list[str]:
    """A capture's files count one by one. Another kind of file may hold several cells."""
    kept = cell.extra.get(KEPT_AS, "").split() if cell.method == "capture" else []
    return [*kept, *filter(None, [cell.extra.get(SAMPLES)])]


# A record


def judge_record(measured: Measurement, part: Part) -> Judged:
    """A record that was made otherwise than the part says, or lacks a figure, is an ERROR.

    A FAIL on the figures that it does have stands all the same.
    """
    measured = at_temperature(measured, part.spec.temperature)
    judged_by = (limit.figure for limit in part.limits)
    measured = measured.with_derived_figures(*judged_by, *figures_of(part.grades))
    if unlike := [Finding(OTHER_CONDITIONS, why) for why in _differences(measured, part)]:
        return judge(measured.flagged(*unlike), part.limits)
    measured = replace(measured, conditions={**measured.conditions, **part.conditions})
    lacking = [limit for limit in part.limits if _lacks(measured, limit.figure)]
    outcome = judge(measured, [limit for limit in part.limits if limit not in lacking])
    if lacking and outcome.verdict in (Verdict.PASS, Verdict.UNJUDGED):
        return judge(measured.flagged(_not_measured(measured, lacking)), part.limits)
    return replace(outcome, limits=part.limits)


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
    """A short that shows no slope is the cell's fault, unless the scope was too coarse for it."""
    absent = measured.value(figure) is None or measured.value(f"u_{figure}") is None
    is_fine = measured.method == "capture" and all(f.cause != "few_codes" for f in measured.flags)
    return absent and not (is_fine and figure in (*SLOPES, SIZELESS_SLOPE))


def _not_measured(measured: Measurement, limits: list[Limit]) -> Finding:
    figures = " or ".join(figure_named(limit.figure).term for limit in limits)
    why = "; ".join(flag.message for flag in measured.flags if flag.cause in _EXPLAINING)
    return Finding(NOT_MEASURED, f"the record gives no {figures} to judge" + (why and f" ({why})"))
