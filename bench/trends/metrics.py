"""A figure that a HIL test measures, from one git commit to the next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bench.core.results import SIMULATED_KINDS
from bench.history.views import History
from bench.trends.request import Charting
from bench.trends.selecting.reading import damage_notes, refusal, some_of
from bench.trends.spc.steps import Series

DEFAULT_BASELINE = 10
_FEWEST_RUNS = 3
_FALSE_ALARMS = 1e-4
"""For one metric at one commit. A suite records hundreds, so 3 sigma would signal most days."""
_FALSE_SHIFTS = 1e-3
_ROUNDING = 1e-9

_COMMITS = """
    SELECT rig, rig_kind, test, name, git_commit, firmware, epoch_us(min(first_at)) AS at_us,
           coalesce(list(value ORDER BY first_at) FILTER (value IS NOT NULL), []) AS runs,
           bool_and(passed) AS passed
    FROM (
        SELECT rig, rig_kind, test, name, coalesce(git_commit, 'unknown') AS git_commit, firmware,
               run_id, min(measured_at) AS first_at, bool_and(passed) AS passed,
               avg(value) FILTER (isfinite(value)) AS value
        FROM metrics WHERE rig = coalesce(?, rig) AND name = coalesce(?, name) GROUP BY ALL
    ) GROUP BY ALL ORDER BY rig, rig_kind, test, name, at_us, git_commit
"""


@dataclass(frozen=True)
class CommitPoint:
    """The `n` runs of one commit with one firmware that gave a value; the figures are NaN if none.

    `signals` holds `limits`, `failed` or `no-value`.
    """

    git_commit: str
    firmware: str
    measured_at: datetime
    n: int
    mean: float
    min: float
    max: float
    signals: tuple[str, ...]


@dataclass(frozen=True)
class MetricShift:
    """A lasting step. `git_commit` is the first commit after it."""

    git_commit: str
    at: datetime
    before: float
    after: float
    summary: str


@dataclass(frozen=True)
class MetricTrend:
    """One metric of one test on one rig. The limits come from the first `baseline` commits."""

    name: str
    test: str
    rig: str
    rig_kind: str
    simulated: bool
    baseline: int
    center: float
    sigma: float | None
    lcl: float | None
    ucl: float | None
    commits: tuple[CommitPoint, ...]
    shifts: tuple[MetricShift, ...]
    notes: tuple[str, ...]

    @property
    def signals(self) -> bool:
        return any(commit.signals for commit in self.commits)


def metric_trends(
    history: History,
    rig: str | None = None,
    name: str | None = None,
    baseline: int = DEFAULT_BASELINE,
    baseline_from: datetime | None = None,
) -> list[MetricTrend]:
    """The trend of each metric on each rig, from `baseline_from` on. Rig kinds are kept apart."""
    rows = history.query(_COMMITS, [rig, name]).records()
    if baseline_from:
        rows = [row for row in rows if row["at_us"] / 1e6 >= baseline_from.timestamp()]
    notes = damage_notes(history)
    metrics = groupby(rows, lambda row: (row["rig"], row["rig_kind"], row["test"], row["name"]))
    return [_trend(list(own), baseline, notes) for _, own in metrics]


def _trend(rows: Sequence[dict[str, Any]], baseline: int, notes: list[str]) -> MetricTrend:
    """The limits predict one more run, by Student's t. The latest commit never sets its own."""
    count = max(min(baseline, len(rows) - 1), 1)
    runs = np.concatenate([row["runs"] for row in rows[:count]])
    center, sigma, half = float(runs.mean()) if len(runs) else math.nan, None, None
    if len(runs) >= _FEWEST_RUNS:
        sigma = float(runs.std(ddof=1))
        reach = -float(stdtrit(len(runs) - 1, _FALSE_ALARMS / 2)) * math.sqrt(1 + 1 / len(runs))
        half = max(reach * sigma, _ROUNDING * abs(center))
    else:
        notes = [f"there are no limits until the baseline has {_FEWEST_RUNS} runs", *notes]
    commits = tuple(_commit(row, center, half) for row in rows)
    first = rows[0]
    return MetricTrend(
        name=first["name"],
        test=first["test"],
        rig=first["rig"],
        rig_kind=first["rig_kind"],
        simulated=first["rig_kind"] in SIMULATED_KINDS,
        baseline=count,
        center=center,
        sigma=sigma,
        lcl=None if half is None else center - half,
        ucl=None if half is None else center + half,
        commits=commits,
        shifts=tuple(_shifts(first["name"], [commit for commit in commits if commit.n])),
        notes=tuple(notes),
    )


def _commit(row: dict[str, Any], center: float, half: float | None) -> CommitPoint:
    runs = row["runs"]
    mean = math.fsum(runs) / len(runs) if runs else math.nan
    broken = {
        "limits": half is not None and abs(mean - center) > half,
        "failed": not row["passed"],
        "no-value": not runs,
    }
    return CommitPoint(
        git_commit=row["git_commit"],
        firmware=row["firmware"],
        measured_at=datetime.fromtimestamp(row["at_us"] / 1e6, UTC),
        n=len(runs),
        mean=mean,
        min=min(runs, default=math.nan),
        max=max(runs, default=math.nan),
        signals=tuple(signal for signal, broke in broken.items() if broke),
    )


def _shifts(name: str, commits: Sequence[CommitPoint]) -> Iterator[MetricShift]:
    means = np.array([commit.mean for commit in commits])
    for step in Series(means, _FALSE_SHIFTS).steps if commits else ():
        old, new = commits[step.index - 1 : step.index + 1]
        summary = (
            f"{name} {'up' if step.size > 0 else 'down'} from {step.before:.4g} to "
            f"{step.after:.4g} since commit {new.git_commit[:12]}"
        )
        if old.firmware != new.firmware:
            summary += f"; firmware {old.firmware} became {new.firmware}"
        yield MetricShift(new.git_commit, new.measured_at, step.before, step.after, summary)


def chosen_metrics(
    history: History, rigs: Sequence[str], name: str | None, charting: Charting
) -> list[MetricTrend]:
    """Those of these rigs, or of all. Each rig that is named must have some."""
    limits, metrics = (charting.baseline or DEFAULT_BASELINE, charting.baseline_from), []
    for rig in dict.fromkeys(rigs) or (None,):
        if not (own := metric_trends(history, rig, name, *limits)):
            stored = history.query("SELECT DISTINCT name || ' on ' || rig FROM metrics").rows
            known = some_of(sorted(row[0] for row in stored)) or "none; run the HIL suite"
            raise refusal(history, f"no HIL metric matches; the history has {known}")
        metrics += own
    return metrics


def rig_label(metric: MetricTrend) -> str:
    return f"{metric.rig} ({metric.rig_kind})" if metric.simulated else metric.rig
