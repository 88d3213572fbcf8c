"""A stored run's results, computed again from their raw pulses or records as a new revision."""

import json
from dataclasses import replace
from pathlib import Path

from bench.core.figures import FIGURES
from bench.core.measurement import Sweep
from bench.core.results import CellResult, RunRecord, Verdict
from bench.errors import InputError
from bench.history.rows import cell_row, point_rows
from bench.history.store import Store
from bench.quality.calibration import Calibration, read_calibration
from bench.quality.evaluation import RIG_SIDE_CAUSES, evaluate
from bench.quality.verdicts import judge
from bench.specs.part import Part, part_from, read_part
from bench.specs.plan import SlopeWindow, SweepPlan
from bench.specs.rig import rig_spec_of
from bench.specs.toml_file import TomlFile
from flows.procedures.files.reading import KEPT_AS, from_its_record
from flows.procedures.files.reuse import earlier_results, without_reuse
from flows.procedures.qa.outcome import report_path, write_report

_PART = "record_part"  # In `extra`: the kept part file that judged a record again.


def recompute(
    run_id: str,
    store: Store | Path | str,
    *,
    part: Part | Path | str | None = None,
    calibration: Calibration | Path | str | None = None,
) -> list[CellResult]:
    """Compute a run again from its pulses or records. Stores and returns the cells that change."""
    store, part = Store(store), read_part(part) if part else None
    calibration = read_calibration(calibration) if calibration else None
    record = store.load_run(run_id)
    if any(KEPT_AS in cell.extra for cell in record.cells) and not record.run.rig:
        again = _from_records(store, record, part, calibration)
    else:
        again = _from_pulses(record, part, calibration)
    revised = [replace(new, revision=old.revision + 1) for old, new in again if _differ(old, new)]
    store.add_results(revised)
    # The report that `qa` wrote must not go on showing a verdict that no longer holds.
    if report_path(store, run_id).is_file():
        write_report(store, store.load_runs([run_id])[0])
    return revised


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
    new = [from_its_record(c, part or latest.get(_part_name(c), first), store) for c in old]
    pairs = zip(old, without_reuse(new, earlier_results(store, new)), strict=True)
    named = {_PART: store.keep_record(part.file.path)} if part else {}
    return [(a, replace(b, extra={**b.extra, **named})) for a, b in pairs if _differ(a, b)]


def _part_name(cell: CellResult) -> str:
    return cell.extra.get(_PART, "")


def _from_pulses(
    record: RunRecord, part: Part | None, calibration: Calibration | None
) -> list[tuple[CellResult, CellResult]]:
    """A cell that was an ERROR stays one."""
    run_id, cells = record.run.run_id, [c for c in record.cells if c.sweep and c.pulses]
    if not cells:
        raise InputError(f"run {run_id} has no cell with raw pulses or a record to compute from")
    if any(cell.verdict == Verdict.PENDING for cell in record.cells):
        raise InputError(f"run {run_id} has not finished; finish it with `capbench qa --resume`")
    names = {name for cell in cells for name in (*cell.figures, *(x.figure for x in cell.limits))}
    if unknown := {name.removeprefix("u_") for name in names} - FIGURES.keys():
        raise InputError(
            f"run {run_id} has the figure {min(unknown)}, which a script added; recompute it from "
            "a script that adds it too"
        )
    if part:
        _require_same_measurement(part, cells[0], _stored(record, "part"))
    if calibration:
        _require_fitting(calibration, record)
    switch = rig_spec_of(_stored(record, "rig")).short_switch
    return [(cell, _again(cell, part, calibration, switch)) for cell in cells]


def _stored(record: RunRecord, name: str) -> TomlFile:
    text = record.run.inputs[name]
    return TomlFile.of(Path(f"the stored {name} file"), text)


def _require_same_measurement(part: Part, cell: CellResult, stored: TomlFile) -> None:
    part.require_limits()
    measured = part_from(stored).spec
    _require(part, ("name",), part.spec.name, cell.part)
    _require(part, ("sweep", "load"), part.spec.sweep.load, measured.sweep.load)
    _require(part, ("sweep", "u0_v"), part.spec.sweep.u0_v, measured.sweep.u0_v)
    _require(part, ("sweep", "tau_s"), part.spec.sweep.taus_s, cell.taus_s)
    if (
        part.spec.limits.get("self_discharge_v_per_s")
        and part.spec.self_discharge != measured.self_discharge
    ):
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
    cell: CellResult, part: Part | None, calibration: Calibration | None, switch: str
) -> CellResult:
    assert cell.sweep
    assert cell.station
    station, old = cell.station, cell.sweep
    if calibration:
        station = replace(
            station,
            scale=calibration.scale,
            calibration_id=calibration.calibration_id,
            calibration_expires_at=calibration.expires_at,
        )
    plan = part.spec.sweep if part else _plan_of(cell, old)
    new = evaluate(cell.pulses, station.scale, plan, switch)
    rate = old.self_discharge_v_per_s
    sweep = replace(
        new,
        flags=(*new.flags, *(flag for flag in old.flags if flag.cause in RIG_SIDE_CAUSES)),
        mode=old.mode,
        rig_time_s=old.rig_time_s,
        temperature_c=old.temperature_c,
        self_discharge_v_per_s=rate and rate * station.scale.gains_over(cell.station.scale)[0],
        u_self_discharge_v_per_s=old.u_self_discharge_v_per_s,
    )
    limits = part.limits if part else cell.limits
    cell = replace(cell.with_sweep(sweep), station=station, limits=limits)
    if cell.verdict == Verdict.ERROR:
        return cell
    verdict, reasons = judge(cell.measurement, cell.limits)
    return replace(cell, verdict=verdict, reasons=reasons)


def _plan_of(cell: CellResult, sweep: Sweep) -> SweepPlan:
    """How the latest revision was evaluated, which need not be as the run's part file says."""
    return SweepPlan.model_construct(
        u0_v=sweep.points[0].u0_v,
        tau_s=cell.taus_s,
        window_s=SlopeWindow.model_validate(dict(zip(("from", "to"), sweep.window_s, strict=True))),
        reference_loop_ohm=sweep.reference_loop_ohm,
        capacitance_per_v=sweep.capacitance_per_v,
    )
