"""A record serves one cell, and keeps the time at which it was first judged."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from bench.core.results import SAMPLES, CellResult
from bench.history.store import Store
from bench.history.views import connect
from bench.quality.trust import reused_records
from flows.procedures.files.reading import in_error
from flows.procedures.qa.past import TICK, Past


class Earlier(NamedTuple):
    """A result of another run. One that is an ERROR has used no `samples`."""

    serial: str
    run_id: str
    measured_at: datetime
    samples: str | None


def earlier_results(store: Store, cells: Sequence[CellResult]) -> list[Earlier]:
    """Those of these serials, and of these readings, oldest first."""
    serials, samples = [c.serial for c in cells], [c.extra.get(SAMPLES, "-") for c in cells]
    with connect(store.path) as history:
        rows = history.query(
            f"SELECT serial, run_id, measured_at, if(verdict = 'ERROR', NULL, extra['{SAMPLES}']) "
            f"FROM results WHERE run_id <> ? AND (lower(serial) IN (SELECT lower(unnest(?))) "
            f"OR extra['{SAMPLES}'] IN (SELECT unnest(?))) ORDER BY measured_at",
            [cells[0].run_id, serials, samples],
        ).rows
        history.require_complete()
    return [Earlier(*row) for row in rows]


def without_reuse(cells: Sequence[CellResult], earlier: Sequence[Earlier]) -> list[CellResult]:
    reused = reused_records(cells, ((own.serial, own.run_id, own.samples) for own in earlier))
    return [in_error(c, "used_twice", reused[c.serial]) if c.serial in reused else c for c in cells]


def in_order(
    cells: Sequence[CellResult], earlier: Sequence[Earlier], past: Past
) -> list[CellResult]:
    """An old record that is handed in again must not outrank a newer one.

    Of two verdicts on one record, the later one stands.
    """
    first_at = {
        (r.serial.lower(), r.samples): r.measured_at for r in reversed(earlier) if r.samples
    }
    taken = {(result.serial.lower(), result.measured_at) for result in earlier}

    def timed(cell: CellResult) -> CellResult:
        serial, at = cell.serial.lower(), cell.measured_at
        if not cell.extra.get("measured_at"):
            if (serial, samples := cell.extra.get(SAMPLES, "")) not in first_at:
                return past.after_its_last(cell)
            at = first_at[serial, samples]
        while (serial, at) in taken:
            at += TICK
        return replace(cell, measured_at=at)

    return list(map(timed, cells))
