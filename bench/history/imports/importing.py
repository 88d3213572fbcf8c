"""Storing a table of older results, exactly once."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from bench.core.runs import new_run
from bench.errors import StoreError
from bench.history.format import layout
from bench.history.imports.matching import Key, Stored, match, stored_results
from bench.history.imports.older import OlderResult, OlderTable
from bench.history.store import Store
from bench.history.views import connect, incomplete

_COLUMNS = ("serial", "batch", "part", "measured_at", "verdict", "rig", "rig_kind", "slot")


@dataclass(frozen=True)
class Imported:
    """`rows` is the sum of `added`, `revised` and `known`: those stored before, or repeated."""

    rows: int
    added: int
    revised: int
    known: int
    first_measured_at: datetime
    last_measured_at: datetime
    figures: tuple[str, ...]
    extra: tuple[str, ...]


def import_results(
    table: OlderTable, place: Path | str, *, revise: bool = False, dry_run: bool = False
) -> Imported:
    """Store what is new. If this is cut short, running it again stores the rest."""
    store = Store(place)
    if not dry_run:
        store.check_writable()
    matches = match(table, _stored(store, table), revise)
    if not dry_run:
        for results in _runs(matches.new):
            _add_run(store, table, results)
        _add_revisions(store, table, matches.revised)
    rows, added, revised = len(table.results), len(matches.new), len(matches.revised)
    times = [result.measured_at for result in table.results]
    extra = tuple(table.results[0].extra)
    known = rows - added - revised
    return Imported(rows, added, revised, known, min(times), max(times), table.figures, extra)


def _stored(store: Store, table: OlderTable) -> dict[Key, list[Stored]]:
    if not layout.is_remote(store.place) and not store.path.exists():
        return {}
    with connect(store.place, thorough=True) as history:
        stored = stored_results(history, table)
        if damaged := history.damaged:
            raise StoreError(f"nothing was imported, as it might be doubled. {incomplete(damaged)}")
    return stored


def _runs(results: Sequence[OlderResult]) -> list[list[OlderResult]]:
    """A run for each part and month. A serial is in a run once, so retests go into further ones."""
    runs = defaultdict(list)
    seen: Counter[object] = Counter()
    for result in sorted(results, key=lambda r: (r.measured_at, r.batch, r.serial)):
        month = (result.part, result.measured_at.year, result.measured_at.month)
        seen[month, result.serial] += 1
        runs[month, seen[month, result.serial]].append(result)
    return list(runs.values())


def _add_run(store: Store, table: OlderTable, results: Sequence[OlderResult]) -> None:
    # The id follows from the rows, so two PCs that import one file make one run between them.
    columns, first = _columns(table, results), results[0]
    run_id = f"{first.measured_at:%Y%m%dT%H%M%SZ}-{layout.fingerprint(ascii(columns))}"
    if not store.load_runs([run_id]):
        run = new_run("import", part=first.part, inputs={"source": table.path.name})
        store.add_run(replace(run, run_id=run_id, started_at=first.measured_at))
    store.add_result_columns(run_id, columns)
    store.close_run(run_id)


def _add_revisions(
    store: Store, table: OlderTable, revised: Sequence[tuple[OlderResult, Stored]]
) -> None:
    by_run: dict[tuple[str, int], list[OlderResult]] = defaultdict(list)
    for result, before in revised:
        by_run[before.run_id, before.revision + 1].append(result)
    for (run_id, revision), results in by_run.items():
        store.add_result_columns(run_id, _columns(table, results) | {"revision": revision})


def _columns(table: OlderTable, results: Sequence[OlderResult]) -> dict[str, Any]:
    return {
        **{name: [getattr(result, name) for result in results] for name in _COLUMNS},
        **{name: [r.figures[i] for r in results] for i, name in enumerate(table.figures)},
        "extra": {name: [r.extra[name] for r in results] for name in sorted(results[0].extra)},
        "method": "import",
    }
