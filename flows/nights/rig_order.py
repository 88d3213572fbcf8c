"""A rig's cells of a batch, done on that rig's PC. Doing it again measures nothing twice."""

import base64
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from bench.core.results import Verdict
from bench.errors import CapbenchError, InputError, RigBusy, RigFault, Stopped
from bench.history.views import connect
from bench.quality.trust import may_resume, stopped_long_ago
from bench.specs.batch import batch_from
from bench.specs.part import part_from
from bench.specs.toml_file import TomlFile
from drivers.state.loaded import loaded_since
from flows.events import Progress
from flows.nights import shares
from flows.nights.orders import AGAIN, Order, RigResult, VerdictRow
from flows.nights.settings import Settings
from flows.procedures.qa.job import QaJob, prepare
from flows.procedures.qa.outcome import QaOutcome
from flows.procedures.qa.run import CutShort, run_qa


class Stale(CapbenchError):
    """The rig may no longer hold the cells that the batch file lists."""


def fill_order(settings: Settings, order: Order, progress: Progress) -> RigResult:
    try:
        shares.require(settings, settings.store)
        job = _job(settings, order)
        purpose = f"nightly QA of {order.batch_name}"
        with job.access.locked(purpose, order.not_after, progress.waiting_for, progress.stop):
            run_id = _run_id(job, order)
            finished = job.store.is_closed(run_id)
            if not finished:
                _check_cells_are_in_place(job, order, run_id)
            outcome = run_qa(replace(job, run_id=run_id, operator="nightly QA"), progress)
    except CapbenchError as error:
        return RigResult(
            rig=order.rig,
            exit_code=error.exit_code,
            problem=f"{error.problem}; {AGAIN}" if isinstance(error, CutShort) else str(error),
            retry=not isinstance(error, InputError | Stale | Stopped | RigBusy | RigFault),
            stopped=isinstance(error, Stale | Stopped),
        )
    return _answer_to(order, outcome, earlier=finished and run_id != order.run_id)


def _job(settings: Settings, order: Order) -> QaJob:
    rig = settings.rig_file(order.rig)
    part = part_from(TomlFile.of(Path(order.part_name), order.part_text))
    batch = batch_from(order.batch_name, base64.b64decode(order.batch_base64))
    return prepare(batch, rig, part, settings.store, own_rows=True)


def _run_id(job: QaJob, order: Order) -> str:
    """A file that is dropped again goes on with its run, unless that can judge none of its cells.

    So a failed cell is not measured until it passes, and a mended rig gets another go.
    """
    if job.store.load_runs([order.run_id]):
        return order.run_id
    if latest := job.store.latest_run(job.rig.spec.name, job.inputs_digest):
        record = job.store.load_runs([latest])[0]
        if job.store.is_closed(latest):
            goes_on = {cell.verdict for cell in record.cells} != {Verdict.ERROR}
        else:
            goes_on = not (record.cells and stopped_long_ago(record.cells[-1]))
        if goes_on and may_resume(record, job.rig.spec.port, finished=True):
            return latest
    return order.run_id


def _check_cells_are_in_place(job: QaJob, order: Order, run_id: str) -> None:
    if datetime.now(UTC) > order.not_after:
        raise Stale(f"the night was over before the rig could finish; {AGAIN}")
    with connect(job.store.path) as history:
        since = history.query(
            "SELECT slot, serial FROM results WHERE rig = ? AND run_id <> ? AND measured_at > ?",
            [job.rig.spec.name, run_id, order.dropped_at],
        ).rows
    listed = {row.slot: row.serial for row in job.rows}
    for slot, serial in (*since, *loaded_since(job.rig, order.dropped_at)):
        if listed.get(slot, serial) != serial:
            what = f"has held cell {serial}" if serial else "has been unloaded"
            raise Stale(f"slot {slot} {what} since the file was dropped; {AGAIN}")


def _answer_to(order: Order, outcome: QaOutcome, earlier: bool) -> RigResult:
    record = outcome.record
    checks = record.verifications
    faults = dict.fromkeys(finding.message for check in checks for finding in check.findings)
    notes = outcome.warnings
    if earlier:
        notes.append(
            f"rig {order.rig} judged these same cells on {record.run.started_at:%Y-%m-%d}, and "
            "these are those verdicts; to measure them again, list only those that need it, or "
            "add a column such as retest"
        )
    return RigResult(
        rig=order.rig,
        exit_code=outcome.exit_code,
        run_id=record.run.run_id,
        rig_kind=checks[0].station.rig_kind if checks else None,
        report=str(outcome.report) if outcome.report else None,
        cells=tuple(map(VerdictRow.of, record.cells)),
        problem=f"it failed its reference check: {'; '.join(faults)}" if faults else None,
        from_earlier_run=earlier,
        notes=tuple(notes),
    )
