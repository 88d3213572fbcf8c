"""One cell of a batch: measuring it, and its verdict once the closing check is known."""

from dataclasses import replace
from datetime import UTC, datetime

from bench.core.points import Finding
from bench.core.results import CellResult, Station, Verdict
from bench.errors import MeasurementError, RigFault
from bench.quality.verdicts import judge
from bench.specs.batch import BatchRow
from drivers.protocols import Rig
from flows.events import Progress
from flows.procedures.cell.phases import record_cell, sweep_of
from flows.procedures.qa.job import QaJob

RIG_FAULT = "rig_fault"
"""The cause of a cell's fault when the rig broke while it was measured."""


def unmeasured(job: QaJob, run_id: str, row: BatchRow, station: Station) -> CellResult:
    plan = job.part.spec.sweep
    return CellResult(
        run_id=run_id,
        serial=row.serial,
        batch=row.batch,
        part=job.part.spec.name,
        measured_at=datetime.now(UTC),
        method=job.mode or plan.mode,
        verdict=Verdict.PENDING,
        slot=row.slot,
        station=station,
        taus_s=plan.taus_s,
        conditions=plan.conditions,
        limits=job.part.limits,
        extra=row.extra,
    )


def measure(job: QaJob, run_id: str, row: BatchRow, rig: Rig, progress: Progress) -> CellResult:
    """A PENDING result with a sweep, or with the fault that prevented one. It is tried once."""
    assert row.slot is not None
    cell = unmeasured(job, run_id, row, rig.station)
    try:
        recording = record_cell(rig, job.part, row.slot, job.mode, progress)
        cell = replace(cell, pulses=recording.pulses)
        return cell.with_sweep(sweep_of(rig, job.part, row.slot, recording))
    except MeasurementError as error:
        return replace(cell, fault=Finding(error.cause, error.message, row.slot))
    except RigFault as error:
        return replace(cell, fault=Finding(RIG_FAULT, error.message, row.slot))


def judged(cell: CellResult, distrust: str | None) -> CellResult:
    """`distrust` is why no reference check vouches for this cell, if none does."""
    if distrust is None and cell.sweep is not None:
        verdict, reasons = judge(cell.measurement, cell.limits)
        return replace(cell, verdict=verdict, reasons=reasons)
    own = cell.fault.message if cell.fault and cell.fault.cause != RIG_FAULT else None
    reasons = tuple(filter(None, (distrust, own))) or ("the rig broke while it was measured",)
    return replace(cell, verdict=Verdict.ERROR, reasons=reasons)
