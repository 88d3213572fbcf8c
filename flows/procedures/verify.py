"""The reference check: sweep each dummy load, and set it beside its twin."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial

from bench.core.points import Finding
from bench.core.results import Stage, Verification
from bench.core.runs import new_id
from bench.errors import InputError, MeasurementError, RigFault
from bench.quality import diagnosis
from bench.quality.bands import time_constants_s
from bench.quality.electronics import dip_behind_wrong_loads
from bench.specs.rig import RigFile
from drivers.protocols import Rig
from flows.events import SILENT, LoadChecked, Progress
from flows.procedures import electronics
from flows.procedures.cell.survey import finest_range
from flows.procedures.dummy_loads import LoadOutcome, check_load, peak_of, range_for, usual_loop_ohm
from flows.procedures.rig_notes import notes_on
from flows.procedures.select_lines import check_select_lines

_UNEXPLAINED = {
    *("wrong_load", "gain_drift", "clock", "noise"),
    *("clipping", "bounce", "overvoltage", "reversed"),
}
"""Findings that a flaw of the electronics can lead to as well."""
_WRONG_SLOT = {"select_line", "stuck_relay"}
"""With these, a test of the electronics might be made on a cell."""


def check_references(rig: RigFile) -> None:
    """Refuse, before anything is switched, a rig that could not be checked."""
    if not rig.loads:
        problem = "names no dummy load, so the rig cannot be checked; add a [references] table"
        raise InputError.at(rig.path, problem)
    for slot, load in rig.loads.items():
        if time_constants_s(load, usual_loop_ohm(rig))[0] < rig.spec.shortest_tau_s / 4:
            problem = (
                f"references.{slot}: {load.name} decays before a relay has settled; use a load "
                f"with no time constant under {rig.spec.shortest_tau_s / 4:g} s"
            )
            raise InputError.at(rig.path, problem)


def check_against_twins(
    rig: Rig,
    run_id: str = "",
    stage: Stage = "alone",
    progress: Progress = SILENT,
    *,
    on_fault: Callable[[RigFile], None] = lambda _: None,
) -> Verification:
    """It does not change whether the rig is in service; `record_check` does.

    `on_fault` is called as soon as the check is sure to fail, since it may never be finished.
    """
    check_references(rig.file)
    outcomes, findings, notes = _examine(rig, progress, on_fault)
    findings += [note for note in notes if note.cause == "calibration_expired"]
    if rig.calibration is None:
        uneven = diagnosis.uneven_loops([o.check for o in outcomes if not o.faults])
        findings, notes = findings + uneven[0], notes + uneven[1]
    widest = finest_range(rig.ranges_a, rig.design.highest_v / rig.spec.least_loop_ohm)
    of_use = [o.check for o in outcomes if (o.check.current_range or 0) >= widest]
    notes += diagnosis.wide_bands(of_use, len(rig.ranges_a))
    rig.loads_loop_ohm = min((o.curve.loop_ohm for o in outcomes if o.curve), default=None)
    now = datetime.now(UTC)
    return Verification(
        verification_id=new_id(now),
        run_id=run_id,
        stage=stage,
        checked_at=now,
        station=rig.station,
        passed=not findings and all(outcome.check.passed for outcome in outcomes),
        loads=tuple(outcome.check for outcome in outcomes),
        findings=tuple(findings),
        notes=tuple(note for note in notes if note not in findings),
    )


def _examine(
    rig: Rig, progress: Progress, on_fault: Callable[[RigFile], None]
) -> tuple[list[LoadOutcome], list[Finding], list[Finding]]:
    """All that is done on the rig. Gives each load's outcome, the faults, and the notes."""
    outcomes: list[LoadOutcome] = []
    flaws, findings, notes = list[Finding](), list[Finding](), notes_on(rig)
    try:
        findings, noted = rig.self_test()
        notes += noted
        if findings:
            on_fault(rig.file)
            flaws = electronics.beyond_limits(rig, ["hum"])  # It may trip the board later.
        leakage = electronics.beyond_limits(rig, ["leakage"])
        for slot, current_range in planned_checks(rig):
            outcomes.append(outcome := check_load(rig, slot, current_range))
            if outcome.faults or not outcome.check.passed:
                on_fault(rig.file)
            progress.emit(LoadChecked(outcome.check))
        if stuck := _select_lines(rig, outcomes):
            findings += stuck
            on_fault(rig.file)
        rig.require_released()
        findings += _findings(rig, outcomes)
        causes = {finding.cause for finding in findings}
        if causes & _UNEXPLAINED and not causes & _WRONG_SLOT:
            flaws = electronics.beyond_limits(rig)
        else:
            notes += leakage
    except RigFault as fault:
        # A relay that is stuck closed leaves its cell's voltage on the bus, which is no offset.
        findings = [Finding(fault.cause, fault.message), *_findings(rig, outcomes)]
    except MeasurementError as trip:  # With no slot selected, only the current channel can trip.
        findings.append(Finding("offset", f"with everything open, {trip}; check the amplifier"))
        findings += _findings(rig, outcomes)
    return outcomes, [*flaws, *findings], notes


def _select_lines(rig: Rig, outcomes: Sequence[LoadOutcome]) -> list[Finding]:
    try:
        return check_select_lines(rig)
    except MeasurementError as error:
        slot = min(rig.file.loads)
        if any(outcome.faults and outcome.check.slot == slot for outcome in outcomes):
            return []  # Its sweep has said what is wrong with it.
        return [diagnosis.fault_of_load(slot, error.cause, error.message)]


def _findings(rig: Rig, outcomes: Sequence[LoadOutcome]) -> list[Finding]:
    faults = {(f.cause, f.slot): f for outcome in reversed(outcomes) for f in outcome.faults}
    sound = [outcome.check for outcome in outcomes if not outcome.faults]
    found = [*reversed(faults.values()), *diagnosis.explain(sound, rig.design.ranges_a)]
    if {finding.cause for finding in found} == {"wrong_load"}:
        found = dip_behind_wrong_loads(sound, rig.spec) + found
    if rig.calibration and set(rig.file.loads) <= {rig.calibration.load_slot}:
        message = "the only dummy load is the one that calibrated the rig; add another"
        found.append(Finding("no_independent_load", message))
    return found


def planned_checks(rig: Rig) -> list[tuple[int, int]]:
    """Each load on the range that suits it, and each range with one that did not calibrate it."""
    loads = rig.file.loads
    plan = [(slot, range_for(rig, slot)) for slot in loads]
    used = rig.calibration.load_slot if rig.calibration else None
    independent = sorted(
        [slot for slot in loads if slot != used] or loads, key=partial(peak_of, rig.file)
    )
    for current_range in range(len(rig.ranges_a)):
        if not any((other, current_range) in plan for other in independent):
            plan.append((independent[0 if current_range else -1], current_range))
    return plan
