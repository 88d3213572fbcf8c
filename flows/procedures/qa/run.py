"""A QA run. Each cell is on disk before the next begins, and each verdict before it is shown."""

import time
from collections.abc import Sequence
from dataclasses import replace

from bench.core.points import Finding
from bench.core.results import CellResult, RunRecord, Stage, Verdict
from bench.core.runs import new_run
from bench.errors import InputError, RigError, Stopped
from bench.specs.batch import BatchRow, Tray
from bench.specs.plan import Mode
from drivers.protocols import Rig
from drivers.state.out_of_service import last_failure, note_failure, record_check
from flows.events import (
    CellMeasured,
    CellsJudged,
    CellStarted,
    CheckStarted,
    Progress,
    Remark,
    RigChecked,
)
from flows.procedures.qa.cells import RIG_FAULT, judged, measure, unmeasured
from flows.procedures.qa.job import QaJob
from flows.procedures.qa.outcome import KEPT, RESUME, QaOutcome, outcome_of
from flows.procedures.verify import check_against_twins

_CHARGE_S = 12.0  # A first guess for the time left, until a cell has been measured.


class RigLost(RigError):
    """The rig went out of reach during a run, which can be resumed."""

    def __init__(self, why: str) -> None:
        self.problem = f"{why}. {KEPT}"
        super().__init__(f"{self.problem}; {RESUME}")


def run_qa(job: QaJob, progress: Progress) -> QaOutcome:
    """Do the job on a rig whose lock the caller holds."""
    run_id, stored = _run_to_take_up(job)
    if job.resume and not stored:
        text = (
            f"{job.store.path} has no run of these cells and this part file on rig "
            f"{job.rig.spec.name} to resume, so a new one begins."
        )
        progress.emit(Remark("nothing_to_resume", text))
    job = _in_the_mode_of(stored, job)
    if stored and job.store.is_closed(stored.run.run_id):
        text = f"Run {run_id} of this batch has finished, so nothing is measured again."
        progress.emit(Remark("already_finished", text))
    else:
        with job.access.opened(progress.stop) as rig:
            run_id = run_id if stored else _begin(job)
            assert run_id
            try:
                _RunInProgress(job, progress, rig, run_id, stored).work()
            except RigError as error:
                raise RigLost(str(error)) from error
            except Stopped as stopped:
                raise Stopped(f"{stopped}. {KEPT}; {RESUME}") from None
        job.store.close_run(run_id)
    assert run_id
    return outcome_of(job.store, run_id, job.rows, progress)


def _run_to_take_up(job: QaJob) -> tuple[str | None, RunRecord | None]:
    run_id = job.run_id
    if run_id is None and job.resume:
        run_id = job.store.latest_run(job.rig.spec.name, job.inputs_digest)
    found = job.store.load_runs([run_id]) if run_id else []
    return run_id, found[0] if found else None


def _in_the_mode_of(stored: RunRecord | None, job: QaJob) -> QaJob:
    """All cells of a run are swept in one way, so that they can be compared."""
    if not (stored and stored.cells):
        return job
    begun: Mode = "single" if stored.cells[0].method == "single" else "stepped"
    if job.mode not in (None, begun):
        raise InputError(
            f"run {stored.run.run_id} began with --mode {begun}; leave out --mode to resume it, "
            "or --resume to begin a new run"
        )
    return replace(job, mode=begun)


def _begin(job: QaJob) -> str:
    inputs = {"batch": job.batch.text, "rig": job.rig.text, "part": job.part.file.text}
    run = new_run(
        "qa", rig=job.rig.spec.name, part=job.part.spec.name, operator=job.operator, inputs=inputs
    )
    run = replace(run, run_id=job.run_id or run.run_id, inputs_digest=job.inputs_digest)
    job.store.add_run(run)
    return run.run_id


class _RunInProgress:
    """One process's work on a run: all of it, or what an interrupted one left."""

    def __init__(
        self, job: QaJob, progress: Progress, rig: Rig, run_id: str, stored: RunRecord | None
    ) -> None:
        self._job, self._progress, self._rig, self._run_id = job, progress, rig, run_id
        self._cells = {cell.serial: cell for cell in stored.cells} if stored else {}
        self._failed = (
            next((c for c in stored.verifications if not c.passed), None) if stored else None
        )
        self._times_s: list[float] = []
        self._check_s, self._pace = 0.0, 1.0
        if stored:
            text = f"Resuming run {run_id}: {len(self._cells)} cells are kept."
            progress.emit(Remark("resuming", text))

    def work(self) -> None:
        if not self._failed:
            self._check("opening")
        for number, tray in enumerate(self._job.trays, 1):
            if all(self._is_final(row) for row in tray):
                continue
            if not self._failed:
                self._measure_tray(number, tray)
            more = number < len(self._job.trays) and not self._failed
            self._progress.emit(CellsJudged(tuple(self._judge(tray)), more))

    def _is_final(self, row: BatchRow) -> bool:
        return row.serial in self._cells and self._cells[row.serial].verdict != Verdict.PENDING

    def _measure_tray(self, number: int, tray: Tray) -> None:
        left = [row for row in tray if row.serial not in self._cells]
        if left and self._job.load_tray:
            self._job.load_tray(number, len(self._job.trays), tray)
        for row in left:
            if self._broken(tray):
                break
            self._measure(row)
        self._check("closing", self._broken(tray))

    def _broken(self, tray: Tray) -> list[Finding]:
        faults = (self._cells[row.serial].fault for row in tray if row.serial in self._cells)
        return [fault for fault in faults if fault and fault.cause == RIG_FAULT]

    def _measure(self, row: BatchRow) -> None:
        assert row.slot is not None
        place = len(self._cells) + 1, len(self._job.rows)
        with self._progress.step(CellStarted(row.serial, row.slot, *place, self._left_s())):
            started_s = time.monotonic()
            cell = measure(self._job, self._run_id, row, self._rig, self._progress)
            self._job.store.add_measurement(cell)
            if cell.sweep:
                self._times_s.append(time.monotonic() - started_s)
            self._cells[row.serial] = replace(cell, pulses=())
            self._progress.emit(CellMeasured(cell))

    def _check(self, stage: Stage, seen: Sequence[Finding] = ()) -> None:
        """A fault that was `seen` during a cell fails the check, even if it has gone again."""
        started_s, rig_started_s = time.monotonic(), self._rig.clock.now_s()
        with self._progress.step(CheckStarted(self._job.rig.spec.name, stage)):
            check = check_against_twins(
                self._rig, self._run_id, stage, self._progress, on_fault=note_failure
            )
            if seen and check.passed:
                check = replace(check, passed=False, findings=tuple(seen))
            record_check(self._job.rig, check)
            self._job.store.add_verification(check)
            self._progress.emit(RigChecked(check))
        self._check_s = time.monotonic() - started_s
        self._pace = self._check_s / max(self._rig.clock.now_s() - rig_started_s, 1e-3)
        self._failed = None if check.passed else check

    def _judge(self, tray: Tray) -> list[CellResult]:
        cells = []
        for row in tray:
            if self._is_final(row):
                continue
            cell = self._cells.get(row.serial)
            cell = cell or unmeasured(self._job, self._run_id, row, self._rig.station)
            cells.append(judged(cell, self._distrust(cell)))
        self._job.store.add_results(cells)
        self._cells |= {cell.serial: cell for cell in cells}
        return cells

    def _distrust(self, cell: CellResult) -> str | None:
        if self._failed:
            why = self._failed.findings[0].message
            return f"the rig failed its {self._failed.stage} reference check: {why}"
        if cell.station != self._rig.station:
            return (
                "the rig's board, firmware or scale changed before a closing check; measure again"
            )
        if last_failure(self._job.rig) > cell.measured_at:
            return "the rig failed a check while this run was interrupted; measure again"
        return None

    def _left_s(self) -> float:
        plan = self._job.part.spec.sweep
        pulses_s = plan.taus_s if (self._job.mode or plan.mode) == "stepped" else plan.taus_s[-1:]
        guess_s = self._pace * (sum(pulses_s) + _CHARGE_S * len(pulses_s))
        each_s = sum(self._times_s) / len(self._times_s) if self._times_s else guess_s
        return each_s * (len(self._job.rows) - len(self._cells)) + self._check_s
