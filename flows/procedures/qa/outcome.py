"""A finished run as it is read back from the store, and its report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bench.core.results import RunRecord, Verdict
from bench.errors import CapbenchError
from bench.history.store import Store
from bench.specs.batch import BatchRow
from flows.events import Progress, Remark

UNVOUCHED = "no dummy load vouched for the instrument that made these records"
"""The note on a run that had no rig."""

KEPT, RESUME = "The finished cells are kept as PENDING", "go on with --resume"


@dataclass(frozen=True)
class QaOutcome:
    """A finished run, as read back from the store. `report` is None if it could not be written."""

    record: RunRecord
    report: Path | None

    @property
    def rig_verified(self) -> bool:
        checks = self.record.verifications
        return bool(checks) and all(check.passed for check in checks)

    @property
    def exit_code(self) -> int:
        if self.record.run.rig and not self.rig_verified:
            return 3
        return 0 if all(cell.verdict == Verdict.PASS for cell in self.record.cells) else 1


def outcome_of(
    store: Store, run_id: str, rows: Sequence[BatchRow], progress: Progress
) -> QaOutcome:
    """The run with its cells in the batch file's order."""
    record = store.load_run(run_id)
    order = {row.serial: k for k, row in enumerate(rows)}
    cells = sorted(record.cells, key=lambda cell: order.get(cell.serial, len(order)))
    record = replace(record, cells=tuple(cells))
    try:
        return QaOutcome(record, write_report(store, record))
    except (CapbenchError, OSError) as error:
        text = f"The verdicts are stored, but the report could not be written: {error}"
        progress.emit(Remark("no_report", text))
        return QaOutcome(record, None)


def report_path(store: Store, run_id: str) -> Path:
    return store.path.resolve() / "reports" / f"{run_id}.html"


def write_report(store: Store, record: RunRecord, path: Path | None = None) -> Path:
    """Write a run's report, by default into its store."""
    from bench.reports.batch import render_batch  # Brings in plotly and Jinja2.
    from bench.reports.page import write_page

    path = path or report_path(store, record.run.run_id)
    ended = record.run.kind != "qa" or store.is_closed(record.run.run_id)
    write_page(path, render_batch(record, ended=ended, complete=not store.damaged))
    return path
