"""A stored run's results, computed again from their raw pulses or records as a new revision."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bench.core.audit import Status, Subject
from bench.core.figures import ARRIVAL, DROOP, FIGURES, FROM_PORES, SELF_DISCHARGE, tau_in
from bench.core.measurement import Measurement, Sweep
from bench.core.results import KEPT_AS, CellResult, RunRecord, Verdict
from bench.core.runs import new_action
from bench.errors import InputError, StoreError
from bench.estimators.smoothing import Value
from bench.history.format.layout import partition
from bench.history.rows import cell_row, point_rows
from bench.history.store import Store
from bench.history.views import incomplete
from bench.quality.calibration import Calibration, read_calibration
from bench.quality.evaluation import RIG_SIDE_CAUSES, evaluate
from bench.quality.temperature import OUTSIDE_TEMPERATURE, at_temperature
from bench.quality.trust import evidence_in, judged, rescaled
from bench.reports.wording import listed
from bench.specs.part import Part, Temperature, part_from, read_part
from bench.specs.plan import SlopeWindow, SweepPlan
from bench.specs.rig import RigSpec, rig_spec_of
from bench.specs.toml_file import TomlFile
from flows.procedures.files.reading import from_its_record, in_error
from flows.procedures.files.reuse import earlier_results, without_reuse
from flows.procedures.qa.report import add_report

_LOST = "lost"
_OF_EVALUATION = ("r1_cubic_s", "slope_per_k", "reference_c")  # Conditions that can be changed.
_READ_IN_VOLTS = {ARRIVAL, DROOP, FROM_PORES, f"u_{ARRIVAL}", f"u_{DROOP}"}
_PART = "record_part"  # In `extra`: the kept part file that judged a record again.


def recompute(
    run_id: str,
    store: Store | Path | str,
    *,
    part: Part | Path | str | None = None,
    calibration: Calibration | Path | str | None = None,
    operator: str | None = None,
    reason: str | None = None,
) -> list[CellResult]:
    """Compute a run again from its pulses or records. Stores and returns the cells that change.

    A cell whose pulses or record are lost becomes an ERROR, and then `StoreError` is raised.
    """
    store, part = Store(store), read_part(part) if part else None
    calibration = read_calibration(calibration) if calibration else None
    stored, damaged = store.load_run(run_id), store.damaged
    record = _to_recompute(stored, damaged)
    if part:
        part.require_room_for_grades(name for cell in record.cells for name in cell.extra)
    if any(KEPT_AS in cell.extra for cell in record.cells) and not record.run.rig:
        again = _from_records(store, record, part, calibration)
    else:
        again = _from_pulses(record, part, calibration, bool(damaged))
    revised = [replace(new, revision=old.revision + 1) for old, new in again if _differ(old, new)]
    if revised:
        files = store.keep_text(part.file.path, part.file.text) if part else {}
        if calibration:
            files |= store.keep_text(Path(calibration.file_name), calibration.text)
        cells = (Subject(c.part, c.batch, c.serial, run_id, c.revision) for c in revised)
        store.add_action(action := new_action("recompute", cells, operator, reason, files))
        store.add_results(revised, operator=action.operator)
        record = store.load_run(run_id)
        add_report(store, record)
    if lost := [new.serial for _, new in again if new.fault and new.fault.cause == _LOST]:
        raise StoreError(
            f"what was recorded of cell {listed(lost)} is lost, so that is an ERROR until it is "
            f"restored and recomputed; the run's other cells are done. {incomplete(store.damaged)}"
        )
    serials = {cell.serial for cell in revised}
    return [cell for cell in record.cells if cell.serial in serials]


def _to_recompute(record: RunRecord, damaged: Sequence[str]) -> RunRecord:
    """The run without its voided cells. A lost result could be a later revision, or a FAIL."""
    run_id = record.run.run_id
    month = partition("results", run_id).rpartition("/")[2]
    places = [Path(name).parts[-3:] for name in damaged]
    if any(month in place and "measurements" not in place for place in places):
        raise StoreError(f"nothing was recomputed. {incomplete(damaged)}")
    valid = tuple(cell for cell in record.cells if cell.status != Status.VOID)
    if record.cells and not valid:
        raise InputError(f"run {run_id} is void; measure its cells again")
    return replace(record, cells=valid)


def _differ(old: CellResult, new: CellResult) -> bool:
    """As text, in which NaN equals NaN."""
    texts = (
        json.dumps([cell_row(c), point_rows(c)], sort_keys=True, default=str) for c in (old, new)
    )
    return len(set(texts)) > 1


def _from_records(
    store: Store, record: RunRecord, part: Part | None, calibration: Calibration | None
) -> list[tuple[CellResult, CellResult]]:
    """A record holds every τ, so any of the part may change but its name and its load."""
    if calibration:
        raise InputError(f"run {record.run.run_id} had no rig, so no calibration applies to it")
    first = part_from(_stored(record, "part"))
    if part:
        part.require_limits()
        _require(part, ("name",), part.spec.name, first.spec.name)
        _require(part, ("sweep", "load"), part.spec.sweep.load, first.spec.sweep.load)
    old = [cell for cell in record.cells if KEPT_AS in cell.extra]
    latest = {name: read_part(store.record(name)) for name in {*map(_part_name, old)} if name}
    new = [_read_again(c, part or latest.get(_part_name(c), first), store) for c in old]
    pairs = zip(old, without_reuse(new, earlier_results(store, new)), strict=True)
    named = {_PART: min(store.keep_text(part.file.path, part.file.text).values())} if part else {}
    return [(a, replace(b, extra={**b.extra, **named}) if _differ(a, b) else b) for a, b in pairs]


def _read_again(cell: CellResult, part: Part, store: Store) -> CellResult:
    try:
        return from_its_record(cell, part, store)
    except StoreError:
        return in_error(cell, _LOST, "its record is lost, so it cannot be judged again")


def _part_name(cell: CellResult) -> str:
    return cell.extra.get(_PART, "")


def _from_pulses(
    record: RunRecord, part: Part | None, calibration: Calibration | None, damaged: bool
) -> list[tuple[CellResult, CellResult]]:
    run_id, cells = record.run.run_id, [c for c in record.cells if c.sweep and c.station]
    if not any(cell.pulses or damaged for cell in cells):
        raise InputError(f"run {run_id} has no cell with raw pulses or a record to compute from")
    if any(cell.verdict == Verdict.PENDING for cell in record.cells):
        raise InputError(f"run {run_id} has not finished; finish it with `capbench qa --resume`")
    names = {name for cell in cells for name in (*cell.figures, *(x.figure for x in cell.limits))}
    names = {name.removeprefix("u_") for name in names}
    if unknown := {name for name in names - FIGURES.keys() if not tau_in(name)}:
        raise InputError(
            f"run {run_id} has the figure {min(unknown)}, which a script added; recompute it from "
            "a script that adds it too"
        )
    if part:
        _require_same_measurement(part, cells[0], _stored(record, "part"))
    if calibration:
        _require_fitting(calibration, record)
    rig = rig_spec_of(_stored(record, "rig"))
    if part and part.spec.sweep.r1_span_s and rig.hidden_s:
        raise part.file.error(
            ("sweep", "r1_rule"), "the run's relay still bounced by then; delete it"
        )
    vouched = (replace(cell, evidence=evidence_in(record, cell)) for cell in cells)
    return list(zip(cells, (_again(c, part, calibration, rig) for c in vouched), strict=True))


def _stored(record: RunRecord, name: str) -> TomlFile:
    return TomlFile.of(Path(f"the stored {name} file"), record.run.inputs[name])


def _require_same_measurement(part: Part, cell: CellResult, stored: TomlFile) -> None:
    part.require_limits()
    measured = part_from(stored).spec
    _require(part, ("name",), part.spec.name, cell.part)
    _require(part, ("sweep", "load"), part.spec.sweep.load, measured.sweep.load)
    _require(part, ("sweep", "u0_v"), part.spec.sweep.u0_v, measured.sweep.u0_v)
    _require(part, ("sweep", "tau_s"), part.spec.sweep.taus_s, cell.taus_s)
    if part.spec.limits.get(SELF_DISCHARGE) and part.spec.self_discharge != measured.self_discharge:
        problem = "the run did not measure self-discharge in this way, so it cannot be judged"
        raise part.file.error(("self_discharge",), problem)


def _require(part: Part, key: tuple[str, ...], given: object, was: object) -> None:
    if given != was:
        problem = f"the run was measured with {was}, which cannot be changed afterwards"
        raise part.file.error(key, problem)


def _require_fitting(calibration: Calibration, record: RunRecord) -> None:
    """A calibration describes the rig of that night only if its checks would still have passed."""
    for check in record.verifications:
        if check.station.board_id != calibration.board_id:
            raise InputError(
                f"that calibration is of board {calibration.board_id}, and run "
                f"{record.run.run_id} was measured with board {check.station.board_id}"
            )
        for load in check.loads if check.passed else ():
            assert load.current_range is not None
            voltage, ranges = calibration.scale.gains_over(check.station.scale)
            gain = ranges[load.current_range] / voltage
            if not all(
                replace(p, c_f=p.c_f * gain, r_ohm=p.r_ohm / gain).passed for p in load.points
            ):
                raise InputError(
                    f"with that calibration the {check.stage} check of run {record.run.run_id} "
                    "would have failed, so it does not describe the rig as it was then"
                )


def _again(
    cell: CellResult, part: Part | None, calibration: Calibration | None, rig: RigSpec
) -> CellResult:
    assert cell.sweep
    assert cell.station
    assert cell.evidence
    station, old, evidence = cell.station, cell.sweep, cell.evidence
    if not cell.pulses:
        return in_error(cell, _LOST, "its raw pulses are lost, so it cannot be judged again")
    if calibration:
        evidence = rescaled(evidence, cell, calibration.scale)
        station = replace(
            station,
            scale=calibration.scale,
            calibration_id=calibration.calibration_id,
            calibration_expires_at=calibration.expires_at,
        )
    plan = part.spec.sweep if part else _plan_of(cell, old)
    gain, figures = station.scale.gains_over(cell.station.scale)[0], dict(cell.figures)
    figures |= {name: own * gain for name, own in figures.items() if name in _READ_IN_VOLTS}
    droop = Value(figures[DROOP], figures[f"u_{DROOP}"]) if DROOP in figures else None
    new = evaluate(cell.pulses, station.scale, plan, rig, droop)
    rate, u_rate = old.self_discharge_v_per_s, old.u_self_discharge_v_per_s
    kept = RIG_SIDE_CAUSES if part else (*RIG_SIDE_CAUSES, OUTSIDE_TEMPERATURE)
    sweep = replace(
        new,
        flags=(*new.flags, *(flag for flag in old.flags if flag.cause in kept)),
        mode=old.mode,
        rig_time_s=old.rig_time_s,
        temperature_c=old.temperature_c,
        self_discharge_v_per_s=rate and rate * gain,
        u_self_discharge_v_per_s=u_rate and u_rate * gain,
    )
    cell = replace(cell, station=station, evidence=evidence, fault=None)
    if part:
        cell = replace(cell, limits=part.limits, grades=part.grades)
    others = {name: own for name, own in cell.conditions.items() if name not in _OF_EVALUATION}
    stated = part.conditions if part else cell.conditions
    conditions = others | {name: stated[name] for name in _OF_EVALUATION if name in stated}
    measured = Measurement(cell.method, cell.taus_s, sweep, figures, conditions)
    window = part.spec.temperature if part else _correction_of(cell)
    return judged(cell.with_measurement(at_temperature(measured, window).with_derived_figures()))


def _correction_of(cell: CellResult) -> Temperature | None:
    """With no new part file the window is not asked again, and its flag stays."""
    stated = {k: cell.conditions[k] for k in ("slope_per_k", "reference_c") if k in cell.conditions}
    known = stated and cell.measurement.value("temperature_c") is not None
    return Temperature(min_c=-60, max_c=150, **stated) if known else None


def _plan_of(cell: CellResult, sweep: Sweep) -> SweepPlan:
    """How the latest revision was evaluated, which need not be as the run's part file says."""
    return SweepPlan.model_construct(
        u0_v=sweep.points[0].u0_v,
        tau_s=cell.taus_s,
        window_s=SlopeWindow.model_validate(dict(zip(("from", "to"), sweep.window_s, strict=True))),
        reference_loop_ohm=sweep.reference_loop_ohm,
        capacitance_per_v=sweep.capacitance_per_v,
        r1_rule=f"cubic:{span_s:f}" if (span_s := cell.conditions.get("r1_cubic_s")) else None,
    )
