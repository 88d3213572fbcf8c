"""Which rows of a table a history already has, which are new, and which correct it.

A result is known by its part, batch, serial and time, to the second. Where a table has only dates,
a cell that was retested on one day has several results under that key, told apart by value.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from bench.core.results import Verdict
from bench.errors import InputError
from bench.history.imports.older import OlderResult, OlderTable
from bench.history.sql.standings import VOID_RUNS
from bench.history.views import History

Key = tuple[str, str, str, datetime]

_SPREADSHEET_PRECISION = 1e-9


@dataclass(frozen=True, slots=True)
class Stored:
    run_id: str
    revision: int
    method: str
    verdict: str
    void: bool
    figures: Sequence[float | None]


@dataclass
class Matches:
    """`revised` pairs each correction with the latest revision of what it corrects."""

    new: list[OlderResult] = field(default_factory=list)
    revised: list[tuple[OlderResult, Stored]] = field(default_factory=list)


def stored_results(history: History, table: OlderTable) -> dict[Key, list[Stored]]:
    """Every revision of what the history has for this table's parts and dates, oldest first.

    A voided import may be made again. A single result that was voided stays known, and so void.
    """
    times = [at for result in table.results for at in (result.day, _key(result)[-1])]
    answer = history.query(
        f"""SELECT part, batch, serial, date_trunc('second', measured_at) AS second,
                   run_id, revision, method, verdict, void_id IS NOT NULL,
                   [{", ".join(table.figures)}]
            FROM revisions WHERE part IN ? AND second BETWEEN ? AND ?
            AND run_id NOT IN ({VOID_RUNS}) ORDER BY revision""",
        [sorted({result.part for result in table.results}), min(times), max(times)],
    )
    stored = defaultdict(list)
    for row in answer.rows:
        stored[row[:4]].append(Stored(*row[4:]))
    return stored


def at_other_times(
    history: History, table: OlderTable, new: Sequence[OlderResult]
) -> list[OlderResult]:
    """The new rows that an earlier import has too but for the time, as after a change of zone."""
    listed = set(map(_key, table.results))
    stored = {
        (*row[:3], tuple(row[4]))
        for row in history.query(
            f"""SELECT part, batch, serial, date_trunc('second', measured_at),
                       [{", ".join(table.figures)}]
                FROM results
                WHERE method = 'import' AND batch IN (SELECT unnest(?::VARCHAR[]))""",
            [sorted({row.batch for row in new})],
        ).rows
        if row[:4] not in listed and any(row[4])
    }
    return [row for row in new if (row.part, row.batch, row.serial, row.figures) in stored]


def match(table: OlderTable, stored: dict[Key, list[Stored]], revise: bool) -> Matches:
    """Sort the rows. One that contradicts the history is refused, unless it may `revise` it."""
    by_key: dict[Key, dict[object, OlderResult]] = defaultdict(dict)
    for row in table.results:
        # The first release passed over a time of day that had a column of its own.
        undated = stored.get((*_key(row)[:3], row.day), []) if row.day != row.measured_at else []
        if any(_agree(row, state) for state in undated):
            continue
        values = (row.measured_at, row.figures, row.verdict, row.rig, row.slot, *row.extra.values())
        by_key[_key(row)].setdefault(values, row)
    matches = Matches()
    for key, distinct in by_key.items():
        rows, states = list(distinct.values()), stored.get(key, [])
        latest = {state.run_id: state for state in states}
        known = list(latest.values()) if revise else states
        new = [row for row in rows if not any(_agree(row, state) for state in known)]
        listed = {state.run_id for state in known if any(_agree(row, state) for row in rows)}
        others = [state for run_id, state in latest.items() if not (run_id in listed or state.void)]
        if not new or not others:
            matches.new += new
        elif problem := _obstacle(new, others, revise):
            stated = f"serial {new[0].serial} of {new[0].measured_at:%Y-%m-%d %H:%M} UTC"
            message = f"{stated} is already in the history with other values; {problem}"
            raise InputError.at(table.path, message, new[0].line)
        else:
            matches.revised.append((new[0], others[0]))
    return matches


def _key(row: OlderResult) -> Key:
    return row.part, row.batch, row.serial, row.measured_at.replace(microsecond=0)


def _obstacle(new: Sequence[OlderResult], others: Sequence[Stored], revise: bool) -> str | None:
    if any(state.method != "import" for state in others):
        return "it was measured here, and an import cannot change it; delete the row"
    if len(new) + len(others) > 2:
        return "it has several results at that time; give the row a time of its own"
    return None if revise else "for a correction give --revise; for a retest, add the time of day"


def _agree(row: OlderResult, state: Stored) -> bool:
    return row.verdict in (state.verdict, Verdict.UNJUDGED) and all(
        given is None
        or (kept is not None and math.isclose(given, kept, rel_tol=_SPREADSHEET_PRECISION))
        for given, kept in zip(row.figures, state.figures, strict=True)
    )
