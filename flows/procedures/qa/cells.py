"""One cell of a batch: measuring it, and again in brief if its run was interrupted."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from bench.core.figures import DROOP
from bench.core.points import Finding
from bench.core.results import CellResult, Station, Verdict
from bench.errors import MeasurementError, RigFault
from bench.quality.evaluation import clean_curve
from bench.quality.trust import RIG_FAULT, Witness
from bench.specs.batch import BatchRow
from drivers.protocols import Rig
from flows.procedures.cell.recording import Recording, measurement_of
from flows.procedures.cell.tray import record_cell
from flows.procedures.qa.job import QaJob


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
        conditions=job.part.conditions,
        limits=job.part.limits,
        extra=row.extra,
        grades=job.part.grades,
    )


def measure(
    job: QaJob, run_id: str, row: BatchRow, rig: Rig, record: Callable[[], Recording]
) -> CellResult:
    """A PENDING result with a sweep, or with the fault that prevented one. It is tried once."""
    assert row.slot is not None
    cell = unmeasured(job, run_id, row, rig.station)
    try:
        recording = record()
        cell = replace(cell, pulses=recording.pulses)
        return cell.with_measurement(measurement_of(rig, job.part, row.slot, recording))
    except MeasurementError as error:
        return replace(cell, fault=Finding(error.cause, error.message, row.slot))
    except RigFault as error:
        return replace(cell, fault=Finding(RIG_FAULT, error.message, row.slot))


def witness(job: QaJob, cell: CellResult, rig: Rig) -> Witness:
    """The middle τ of the cell's sweep once more, from the same voltage, which takes little time.

    Raises `MeasurementError` if the slot gives none.
    """
    assert cell.slot is not None
    plan = job.part.spec.sweep.model_copy(update={"tau_s": (cell.taus_s[len(cell.taus_s) // 2],)})
    brief = job.part.spec.model_copy(update={"sweep": plan, "self_discharge": None})
    recording = record_cell(rig, replace(job.part, spec=brief), cell.slot, "single")
    pulses, scale = recording.pulses, rig.station.scale.without_gain_error()
    span_s, droop = job.part.spec.sweep.r1_span_s, recording.figures[DROOP]
    curve = clean_curve(pulses, scale, rig.spec, span_s, droop)
    return Witness(curve.points[0], curve.r1_ohm, pulses[0].current_range)
