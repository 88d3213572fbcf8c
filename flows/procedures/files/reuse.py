"""A record serves one cell, and keeps the time at which it was first judged."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from bench.core.results import CellResult
from bench.errors import StoreError
from bench.history.store import Store
from bench.history.views import connect, incomplete
from flows.procedures.files.reading import KEPT_AS, SAMPLES, in_error

_TICK = timedelta(microseconds=1)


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
            f"FROM results WHERE run_id <> ? AND (serial IN (SELECT unnest(?)) "
            f"OR extra['{SAMPLES}'] IN (SELECT unnest(?))) ORDER BY measured_at",
            [cells[0].run_id, serials, samples],
        ).rows
        if history.damaged:
            raise StoreError(incomplete(history.damaged))
    return [Earlier(*row) for row in rows]


def without_reuse(cells: Sequence[CellResult], earlier: Sequence[Earlier]) -> list[CellResult]:
    """Each cell whose record is also another's is an ERROR: nothing shows whose it is."""
    users: dict[str | None, dict[str, str]] = defaultdict(dict)
    for result in earlier:
        users[result.samples][result.serial] = f"{result.serial} in run {result.run_id}"
    for cell in cells:
        for key in _identities(cell):
            users[key][cell.serial] = cell.serial

    def checked(cell: CellResult) -> CellResult:
        for key in _identities(cell):
            for serial, other in users[key].items():
                if serial != cell.serial:
                    return in_error(cell, "used_twice", f"the same record is given for {other}")
        return cell

    return list(map(checked, cells))


def _identities(cell: CellResult) -> list[str]:
    """A capture's files count one by one. Another kind of file may hold several cells."""
    kept = cell.extra.get(KEPT_AS, "").split() if cell.method == "capture" else []
    return [*kept, *filter(None, [cell.extra.get(SAMPLES)])]


def in_order(cells: Sequence[CellResult], earlier: Sequence[Earlier]) -> list[CellResult]:
    """An old record that is handed in again must not outrank a newer one.

    Of two verdicts on one record, the later one stands.
    """
    first_at = {(r.serial, r.samples): r.measured_at for r in reversed(earlier) if r.samples}
    taken = {(result.serial, result.measured_at) for result in earlier}

    def timed(cell: CellResult) -> CellResult:
        at = cell.measured_at
        if not cell.extra.get("measured_at"):
            at = first_at.get((cell.serial, cell.extra.get(SAMPLES, "")), at)
        while (cell.serial, at) in taken:
            at += _TICK
        return replace(cell, measured_at=at)

    return list(map(timed, cells))
