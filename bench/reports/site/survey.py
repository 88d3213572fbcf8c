"""What the site reads from the history: a line for each batch, and the runs that it shows."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from bench.core.results import Run, RunRecord
from bench.history.rows import to_cell, to_run
from bench.history.store import Store
from bench.history.views import History
from bench.reports.site.lots import Lot, LotKey, lots_of
from bench.trends.health import rig_health
from bench.trends.health_results import RigHealth
from bench.trends.metrics import MetricTrend, metric_trends
from bench.trends.results import Trend
from bench.trends.trend import all_trends

_NIGHT = timedelta(hours=18)
"""Long enough for a night's runs, and short enough to leave out those of the night before."""

_LOTS_AT_ONCE = 50
_KIND = "CASE WHEN rig_kind IN ('sim', 'emu') THEN rig_kind ELSE 'real' END"
# The order in `max` is that of `lots._precedence`.
_VERDICTS = f"""
    SELECT part, batch, kind, standing[4], count(*), max(last_at) FROM (
        SELECT part, batch, {_KIND} AS kind, max(measured_at) AS last_at,
               max((verdict <> 'UNJUDGED', measured_at, verdict <> 'PASS', verdict)) AS standing
        FROM results GROUP BY part, batch, kind, serial
    ) GROUP BY ALL"""
_SOURCES = f"""
    SELECT part, batch, {_KIND}, list(DISTINCT run_id), list(DISTINCT rig) FROM results
    GROUP BY ALL"""
# A resumed run belongs to the night of its last step. Simulated runs count only if none is real.
_LAST_NIGHT = """
    WITH steps AS (
        SELECT run_id, max(checked_at) AS last_at, bool_or(rig_kind IN ('sim', 'emu')) AS simulated
        FROM verifications GROUP BY run_id
    ), qa AS (
        SELECT run_id, greatest(started_at, last_at) AS last_at,
               rig IS NOT NULL AND simulated AS simulated
        FROM runs LEFT JOIN steps USING (run_id) WHERE kind = 'qa'
    )
    SELECT run_id FROM qa
    WHERE simulated IS NOT TRUE OR NOT EXISTS (FROM qa WHERE NOT simulated)
    QUALIFY last_at >= max(last_at) OVER () - ? ORDER BY last_at DESC"""
_OPEN_RUNS = "SELECT run_id FROM runs WHERE kind = 'qa' AND ended_at IS NULL"


@dataclass(frozen=True)
class LotSummary:
    """`verdicts` counts each cell once, by its final result."""

    key: LotKey
    last_at: datetime
    verdicts: Counter[str]
    run_ids: tuple[str, ...]
    rigs: tuple[str, ...]

    @property
    def judged(self) -> bool:
        return self.verdicts["UNJUDGED"] < self.verdicts.total()


@dataclass(frozen=True)
class Survey:
    """All that the site shows but the cells of its batches.

    `open_runs` are the QA runs that are still going, or that were cut short.
    """

    lots: Sequence[LotSummary]
    night: Sequence[RunRecord]
    open_runs: frozenset[str]
    trends: Sequence[Trend]
    rigs: Sequence[RigHealth]
    metrics: Sequence[MetricTrend]

    def metrics_of(self, rig: RigHealth) -> list[MetricTrend]:
        return [m for m in self.metrics if (m.rig, m.rig_kind) == (rig.rig, rig.rig_kind)]


def take_survey(history: History, store: Store, now: datetime) -> Survey:
    return Survey(
        _summarise_lots(history),
        store.load_runs(run_id for (run_id,) in history.query(_LAST_NIGHT, [_NIGHT]).rows),
        frozenset(run_id for (run_id,) in history.query(_OPEN_RUNS).rows),
        all_trends(history),
        rig_health(history, now=now),
        metric_trends(history),
    )


def _summarise_lots(history: History) -> list[LotSummary]:
    """Every batch, the latest first."""
    verdicts: dict[LotKey, Counter[str]] = defaultdict(Counter)
    times = defaultdict(list)
    for *names, verdict, count, last_at in history.query(_VERDICTS).rows:
        verdicts[LotKey(*names)][verdict] = count
        times[LotKey(*names)].append(last_at)
    summaries = []
    for *names, runs, rigs in history.query(_SOURCES).rows:
        if (key := LotKey(*names)) in verdicts:
            named = tuple(sorted(filter(None, rigs)))
            summaries.append(LotSummary(key, max(times[key]), verdicts[key], tuple(runs), named))
    return sorted(summaries, key=lambda lot: (lot.last_at, lot.key), reverse=True)


def load_lots(history: History, store: Store, wanted: Sequence[LotSummary]) -> Iterator[Lot]:
    """These batches in full, a few at a time so that memory does not grow with their number."""
    imports = history.query("SELECT * FROM runs WHERE kind = 'import'").records()
    imported = {row["run_id"]: to_run(row) for row in imports}
    for start in range(0, len(wanted), _LOTS_AT_ONCE):
        some = wanted[start : start + _LOTS_AT_ONCE]
        run_ids = {run_id for lot in some for run_id in lot.run_ids}
        records = store.load_runs(sorted(run_ids - imported.keys()))
        if rest := run_ids - {record.run.run_id for record in records}:
            batches = [lot.key.batch for lot in some]
            records += _from_results(history, sorted(rest), batches, imported)
        lots = lots_of(records)
        yield from (lots.get(lot.key, Lot(lot.key, ())) for lot in some)


def _from_results(
    history: History, run_ids: list[str], batches: list[str], runs: dict[str, Run]
) -> list[RunRecord]:
    """Some batches of runs that are not loaded whole.

    An import may hold years of batches. And a run whose own file is lost must still count, or an
    earlier PASS would stand in place of its verdict.
    """
    rows = history.query(
        "SELECT * FROM results WHERE run_id IN ? AND batch IN ?", [run_ids, batches]
    ).records()
    cells = defaultdict(list)
    for row in rows:
        cells[row["run_id"]].append(to_cell(row, (), ()))
    return [
        RunRecord(
            runs.get(run_id)
            or Run(run_id, "qa", own[0].measured_at, "unknown", "unknown", "unknown"),
            (),
            tuple(own),
        )
        for run_id, own in cells.items()
    ]
