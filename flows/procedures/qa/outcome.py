"""A finished run as it is read back from the store."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bench.core.audit import explained
from bench.core.results import CellResult, RunRecord, Verdict
from bench.errors import CapbenchError
from bench.history.audit.certificates import certificates_of
from bench.history.store import Store
from bench.history.views import connect, incomplete
from bench.quality.evaluation import CLOCK_BEHIND
from bench.quality.trust import SUSPECT_LIMIT
from bench.specs.batch import BatchRow
from flows.events import Progress, Remark
from flows.procedures.qa.past import Past
from flows.procedures.qa.report import add_report

UNVOUCHED = "no dummy load vouched for the instrument that made these records"
"""The note on a run that had no rig."""

KEPT, RESUME = "The finished cells are kept as PENDING", "go on with --resume"


@dataclass(frozen=True)
class QaOutcome:
    """A finished run, as read back from the store. `report` is None if it could not be written.

    `from_history` is what the store knows of its cells that a reader of the verdicts would miss.
    `rig_time_s` is the whole run's, with its checks and without the waits for trays. A resumed run
    adds its kept cells' own time. It is None if this call used no rig.
    """

    record: RunRecord
    report: Path | None
    from_history: tuple[str, ...] = ()
    rig_time_s: float | None = None

    @property
    def rig_verified(self) -> bool:
        checks = self.record.verifications
        return bool(checks) and all(check.passed for check in checks)

    @property
    def exit_code(self) -> int:
        if self.record.run.rig and not self.rig_verified:
            return 3
        return exit_code_of(self.record.cells)

    @property
    def warnings(self) -> list[str]:
        """What concerns the whole run, though it changes no verdict."""
        record = self.record
        notes = [note.message for check in record.verifications for note in check.notes]
        flags = (flag for cell in record.cells for flag in cell.measurement.flags)
        notes += [flag.message for flag in flags if flag.cause in (SUSPECT_LIMIT, CLOCK_BEHIND)]
        return list(
            dict.fromkeys([*notes, *([] if record.run.rig else [UNVOUCHED]), *self.from_history])
        )


def exit_code_of(cells: Iterable[CellResult]) -> int:
    """A cell that passed, but is held or was voided, is not to be shipped either."""
    return int(any(cell.status != Verdict.PASS for cell in cells))


def outcome_of(
    store: Store, run_id: str, rows: Sequence[BatchRow], progress: Progress, past: Past | None
) -> QaOutcome:
    """The run with its cells in the batch file's order. `past` is what the run began with."""
    record = store.load_run(run_id)
    order = {row.serial: k for k, row in enumerate(rows)}
    cells = sorted(record.cells, key=lambda cell: order.get(cell.serial, len(order)))
    record = replace(record, cells=tuple(cells))
    unlike = (cell for cell in record.cells if cell.status != cell.verdict)
    told = (
        *(past.in_other_lots(rows) if past else ()),
        *(f"cell {c.serial} is {explained(c.status, c.audit.why)}" for c in unlike if c.audit),
        *told_by_history(store, record),
    )
    try:
        return QaOutcome(record, add_report(store, record), told)
    except (CapbenchError, OSError) as error:
        text = f"The verdicts are stored, but the report could not be written: {error}"
        progress.emit(Remark("no_report", text))
        return QaOutcome(record, None, told)


def told_by_history(store: Store, record: RunRecord) -> Iterator[str]:
    """That it is incomplete, and which certificates this run supersedes."""
    if damaged := store.damaged:
        yield incomplete(damaged)
    if not record.cells:
        return
    part, serials = record.cells[0].part, [cell.serial for cell in record.cells]
    with connect(store.place) as history:
        certificates = certificates_of(history, part, serials)
    for issued in (own for own in certificates if record.run.run_id in own.superseded_by):
        yield f"this run supersedes certificate {issued.number}: {issued.changes[0]}"
