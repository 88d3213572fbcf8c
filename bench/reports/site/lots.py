"""A batch across all of its runs, and the result that stands for each of its cells."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from bench.core.results import CellResult, RunRecord
from bench.reports.cells import cell_table
from bench.reports.notices import KIND_MARKS
from bench.reports.page import Table
from bench.reports.site.folder import page_name
from bench.reports.wording import day, listed


class LotKey(NamedTuple):
    """`rig_kind` is sim, emu or real, so that a simulated PASS never stands for a real cell."""

    part: str
    batch: str
    rig_kind: str

    @classmethod
    def of(cls, part: str, batch: str, rig_kind: str | None) -> "LotKey":
        return cls(part, batch, rig_kind if rig_kind in KIND_MARKS else "real")

    @classmethod
    def of_cell(cls, cell: CellResult) -> "LotKey":
        return cls.of(cell.part, cell.batch, cell.station.rig_kind if cell.station else None)

    @property
    def page(self) -> str:
        return page_name("batch", *self)

    @property
    def certificate_page(self) -> str:
        return page_name("certificate", *self)


@dataclass(frozen=True)
class Lot:
    """The runs that measured one batch, oldest first, each with that batch's cells only."""

    key: LotKey
    records: tuple[RunRecord, ...]

    @cached_property
    def results(self) -> dict[str, list[CellResult]]:
        """Each serial's results. The last one stands: the latest that was meant to be judged."""
        by_serial = defaultdict(list)
        cells = (cell for record in self.records for cell in record.cells)
        for cell in sorted(cells, key=_precedence):
            by_serial[cell.serial].append(cell)
        return dict(sorted(by_serial.items(), key=lambda item: _natural(item[0])))

    @property
    def final_results(self) -> list[CellResult]:
        return [results[-1] for results in self.results.values()]

    @property
    def final_records(self) -> list[RunRecord]:
        """The runs that the final results come from, each with those results only."""
        narrowed = (
            replace(run, cells=tuple(c for c in run.cells if self.results[c.serial][-1] is c))
            for run in self.records
        )
        return [run for run in narrowed if run.cells]

    def table(self, cells: Sequence[CellResult]) -> Table:
        """These final results. A retest does not hide what came before it."""
        table = cell_table(cells)
        notes = zip(table.notes, map(self._others, cells), strict=True)
        return replace(table, notes=["\n".join(filter(None, pair)) for pair in notes])

    def _others(self, cell: CellResult) -> str:
        others = self.results[cell.serial][:-1]
        # What did not pass comes first, so that a long list never drops it.
        others = sorted(others, key=lambda other: other.verdict in ("PASS", "UNJUDGED"))
        words = listed((f"{other.verdict} on {day(other.measured_at)}" for other in others), 10)
        return words and f"Tested {len(others) + 1} times. Other results: {words}."


def _natural(serial: str) -> list[tuple[int, str]]:
    """A key that puts 9 before 10."""
    pieces = re.split(r"([0-9]+)", serial)
    return [(len(piece) if index % 2 else 0, piece) for index, piece in enumerate(pieces)]


def _precedence(cell: CellResult) -> tuple[bool, float, bool, str]:
    """Of two results with one time, a PASS is not the one that stands."""
    verdict = cell.verdict
    return verdict != "UNJUDGED", cell.measured_at.timestamp(), verdict != "PASS", verdict


def lots_of(records: Iterable[RunRecord]) -> dict[LotKey, Lot]:
    """The batches that these runs measured."""
    by_lot = defaultdict(list)
    for record in sorted(records, key=lambda record: record.run.started_at):
        cells = defaultdict(list)
        for cell in record.cells:
            cells[LotKey.of_cell(cell)].append(cell)
        for key, own in cells.items():
            by_lot[key].append(replace(record, cells=tuple(own)))
    return {key: Lot(key, tuple(own)) for key, own in by_lot.items()}
