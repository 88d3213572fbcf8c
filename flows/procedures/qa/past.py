"""What the history already knows of a batch's cells, and of the slots that they go into."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta

from bench.core.audit import Standing
from bench.core.points import Finding
from bench.core.results import CellResult, Station, real_or_simulated
from bench.errors import InputError
from bench.history.audit.reading import standings_of
from bench.history.rows import to_cell
from bench.history.store import Store
from bench.history.views import connect
from bench.quality.evaluation import CLOCK_BEHIND, LIKE_LAST_CELL
from bench.reports.wording import listed
from bench.specs.batch import Batch, BatchRow
from bench.specs.part import Part

_MOST_LOTS = 3
TICK = timedelta(microseconds=1)


class Past:
    """Where these cells stood before a run. If serials may be `unique`, other lots count too."""

    def __init__(
        self, store: Store, part: str, serials: Iterable[str], rig_kind: str, unique: bool
    ) -> None:
        self._unique = unique
        self._by_serial: dict[str, list[Standing]] = defaultdict(list)
        with connect(store.path) as history:
            for own in standings_of(history, [part], serials):
                if own.rig_kind == real_or_simulated(rig_kind):
                    self._by_serial[own.serial.lower()].append(own)

    @classmethod
    def of(cls, store: Store, part: Part, rows: Sequence[BatchRow], rig_kind: str) -> "Past":
        serials = (row.serial for row in rows)
        return cls(store, part.spec.name, serials, rig_kind, part.spec.serials != "per_lot")

    def standings(self, cell: BatchRow | CellResult) -> list[Standing]:
        found = self._by_serial.get(cell.serial.lower(), [])
        return [own for own in found if self._unique or own.batch.lower() == cell.batch.lower()]

    def failures(self, row: BatchRow) -> int:
        return max((own.failures for own in self.standings(row)), default=0)

    def is_at_cap(self, row: BatchRow, part: Part) -> bool:
        """A cell that is tested often enough will pass by chance."""
        return part.spec.max_retests is not None and self.failures(row) > part.spec.max_retests

    def require_retests_left(self, batch: Batch, rows: Iterable[BatchRow], part: Part) -> None:
        for row in rows:
            if self.is_at_cap(row, part):
                failures, most = self.failures(row), part.spec.max_retests
                problem = (
                    f"cell {row.serial} has had {failures} results of FAIL or MARGINAL, and "
                    f"{part.file.path.name} has max_retests = {most}; take it out of the batch, "
                    "and scrap it or concede it"
                )
                raise InputError.at(batch.path, problem, row.line)

    def in_other_lots(self, rows: Iterable[BatchRow]) -> list[str]:
        """A retest under another batch name is a common slip."""
        lots = defaultdict(list)
        for row in rows:
            for own in self.standings(row):
                if own.batch.lower() != row.batch.lower():
                    lots[own.batch].append(row.serial)
        return [
            f"batch {lot} already has cell {listed(serials)}. For a retest, name that lot in the "
            'batch column; if serials repeat between lots, set serials = "per_lot" in the part file'
            for lot, serials in list(lots.items())[:_MOST_LOTS]
        ]

    def after_its_last(self, cell: CellResult) -> CellResult:
        """A result that was made now follows all that are stored, whatever a clock says."""
        last_at = max((own.last_at for own in self.standings(cell)), default=None)
        if last_at is None or last_at < cell.measured_at:
            return cell
        message = (
            f"its time, {cell.measured_at:%Y-%m-%d %H:%M} UTC, lies before its last result, so it "
            "is dated just after that; check the clock"
        )
        return replace(cell.flagged(Finding(CLOCK_BEHIND, message)), measured_at=last_at + TICK)


def last_in_slots(
    store: Store, cells: Sequence[CellResult], station: Station, unique: bool
) -> list[CellResult]:
    """The other cells of this part that were last in these slots, and last judged there.

    A simulated rig has the same circuits in every run, so there only this run counts.
    """
    with connect(store.path) as history:
        rows = history.query(
            """SELECT * FROM results
               WHERE rig = $rig AND rig_kind = $kind AND part = $part AND slot IN $slots
                 AND c_total_f IS NOT NULL
                 AND if(run_id = $run, verdict <> 'PENDING', rig_kind = 'hardware')
                 AND NOT (verdict = 'ERROR' AND $flag IN [flag.cause FOR flag IN flags])
               QUALIFY measured_at = max(measured_at) OVER (PARTITION BY slot)
                    OR measured_at = max(measured_at) FILTER (verdict NOT IN ('ERROR', 'PENDING'))
                       OVER (PARTITION BY slot)""",
            {
                "rig": station.rig,
                "kind": station.rig_kind,
                "part": cells[0].part,
                "slots": [cell.slot for cell in cells],
                "run": cells[0].run_id,
                "flag": LIKE_LAST_CELL,
            },
        ).records()

    def name(cell: CellResult) -> tuple[str, str]:
        return cell.serial.lower(), "" if unique else cell.batch.lower()

    now = {cell.slot: name(cell) for cell in cells}
    before = (to_cell(row, (), ()) for row in rows)
    return [cell for cell in before if name(cell) != now[cell.slot]]
