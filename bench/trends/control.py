"""Every batch on every control chart, and the rules that each breaks."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bench.core.arrays import Array
from bench.trends.baseline import spread_kind, standard_errors
from bench.trends.request import Sigma
from bench.trends.results import Baseline, ChartPoint
from bench.trends.spc import charts
from bench.trends.spc.charts import Chart
from bench.trends.spc.rules import patterns
from bench.trends.spc.subgroups import Subgroups


class BatchCharts:
    """The charts of the batches from `start` on, where the baseline begins.

    A new baseline follows a change that was accepted. The batches before it had another level, and
    would signal for ever if they were judged by it.
    """

    def __init__(self, groups: Subgroups, baseline: Baseline, start: int) -> None:
        self._start, groups = start, groups[start:]
        center, error = baseline.center, standard_errors(baseline, groups.n)
        self._means = charts.shewhart(groups.mean, center, error)
        self.spread_kind: Literal["range", "sd", "moving range"]
        if baseline.sigma_kind == Sigma.INDIVIDUALS:
            self.spread_kind = "moving range"
            self._spread = charts.moving_range(groups.mean, float(error[0]))
        else:
            self.spread_kind = kind = spread_kind(baseline.n)
            self._spread = charts.spread(groups, baseline.sigma_within or np.nan, kind)
        z = (groups.mean - center) / error
        self._ewma = charts.ewma(groups.mean, center, error)
        self._cusums = charts.cusum(z)
        self._broken = patterns(z) | {
            "limits": self._means.outside,
            "spread": self._spread.above,
            "ewma": self._ewma.outside,
            "cusum": np.maximum(*self._cusums) > charts.CUSUM_LIMIT,
        }

    def columns(self, rules: Sequence[str]) -> dict[str, list[object]]:
        """These fields of each `BatchPoint`. Its signals are those of the rules that it breaks."""
        signals: list[tuple[str, ...]] = [()] * len(self._means.value)
        for rule in rules:
            for batch in np.flatnonzero(self._broken[rule]).tolist():
                signals[batch] += (rule,)
        charted: dict[str, Sequence[object]] = {
            "lcl": none_for_nan(self._means.lcl),
            "ucl": none_for_nan(self._means.ucl),
            "spread": _points(self._spread),
            "ewma": _points(self._ewma),
            "cusum_high": none_for_nan(self._cusums[0]),
            "cusum_low": none_for_nan(self._cusums[1]),
        }
        columns = {name: [*[None] * self._start, *own] for name, own in charted.items()}
        return columns | {"signals": [*[()] * self._start, *signals]}


def none_for_nan(values: Array) -> list[float | None]:
    """The values, with None for NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]


def _points(chart: Chart) -> list[ChartPoint | None]:
    rows = np.column_stack([chart.value, chart.center, chart.lcl, chart.ucl])
    return [None if math.isnan(sum(row)) else ChartPoint(*row) for row in rows.tolist()]
