"""The control charts of a trend."""

from collections.abc import Sequence
from datetime import datetime

from bench.core.figures import labelled
from bench.reports.charts import (
    AMBER,
    BLUE,
    GREY,
    PALETTE,
    RED,
    Axis,
    Band,
    Chart,
    Rule,
    Series,
    Style,
    limit_rules,
)
from bench.reports.wording import counted, sentence
from bench.trends.results import BatchPoint, ChartPoint, Trend
from bench.trends.spc.rules import MEANINGS

_MOST_TICKS = 12
_MOST_LABELS = 4
_OWN_CHART = ("spread", "ewma", "cusum")
_SPREADS = {"range": "Range", "sd": "Standard deviation", "moving range": "Moving range"}


def signal_text(batch: BatchPoint) -> str:
    return "; ".join(MEANINGS.get(signal, signal) for signal in batch.signals)


class ControlCharts:
    """The charts of one trend, on one axis of batches."""

    def __init__(self, trend: Trend) -> None:
        self._trend = trend
        self._batches = batches = trend.batches
        self._x: list[float | datetime] = [batch.measured_at for batch in batches]
        self._axis = Axis("", "date")
        # Dates cannot part batches that share one, as imported batches may.
        if len(batches) <= _MOST_TICKS or len(set(self._x)) < len(batches):
            names = [batch.batch for batch in batches] if len(batches) <= _MOST_TICKS else []
            self._x = list(range(1, len(batches) + 1))
            self._axis = Axis("" if names else "Batch, in order of time", ticks=names)
        self._size = 5 if len(batches) <= 150 else 3
        self._y = Axis(labelled(sentence(trend.label), trend.unit))

    def mean(self, title: str = "Batch means", height_px: int = 330) -> Chart:
        batches = self._batches
        rules = [Rule("y", self._trend.center)]
        places = {batch.batch: x for batch, x in zip(batches, self._x, strict=True)}
        baseline = [places[batch.batch] for batch in batches if batch.in_baseline]
        if baseline and not batches[-1].in_baseline:
            rules.append(Rule("x", baseline[-1], "baseline ends"))
        changes = [change for change in self._trend.changes if change.batch in places]
        rules += [
            Rule("x", places[c.batch], "change" if c in changes[-_MOST_LABELS:] else "", AMBER)
            for c in changes
        ]
        means = [batch.mean for batch in batches]
        signals = [any(s not in _OWN_CHART for s in batch.signals) for batch in batches]
        series = [
            self._line("Batch mean", means),
            *self._limits([batch.lcl for batch in batches], [batch.ucl for batch in batches]),
            *self._marks(means, signals),
        ]
        return Chart(title, self._axis, self._y, series, rules, wide=True, height_px=height_px)

    def others(self) -> list[Chart]:
        """The specification, spread, EWMA and CUSUM charts, where the trend has them."""
        spread = _SPREADS[self._trend.spread_kind]
        return [
            self._specification(),
            *self._control("spread", spread, Axis(labelled(spread, self._trend.unit))),
            *self._control("ewma", "EWMA", self._y),
            *self._cusum(),
        ]

    def _line(self, name: str, y: Sequence[float | None], colour: str = BLUE) -> Series:
        labels = [
            f"{batch.batch}, {counted(batch.n, 'cell')}\n{signal_text(batch)}".strip()
            for batch in self._batches
        ]
        return Series(name, self._x, y, colour=colour, size=self._size, labels=labels)

    def _limits(self, *sides: Sequence[float | None]) -> list[Series]:
        style: Style = "steps" if len(self._x) > 1 else "markers"
        return [
            Series("Control limits", self._x, side, style, GREY, "line-ew-open", size=24)
            for side in sides
            if any(value is not None for value in side)
        ]

    def _marks(self, y: Sequence[float | None], marked: Sequence[bool]) -> list[Series]:
        if not any(marked):
            return []
        shown = [value if mark else None for value, mark in zip(y, marked, strict=True)]
        labels = [f"{batch.batch}\n{signal_text(batch)}" for batch in self._batches]
        return [Series("Signal", self._x, shown, "markers", RED, "diamond", self._size + 3, labels)]

    def _signalled(self, rule: str) -> list[bool]:
        return [rule in batch.signals for batch in self._batches]

    def _specification(self) -> Chart:
        batches = self._batches
        rules = limit_rules(self._trend.lsl, self._trend.usl)
        cells = Band("Cells", self._x, [b.min for b in batches], [b.max for b in batches])
        title = "Cells against the specification" if rules else "Lowest and highest cells"
        series: list[Series | Band] = [
            cells,
            self._line("Batch mean", [batch.mean for batch in batches]),
        ]
        return Chart(title, self._axis, self._y, series, rules, height_px=240)

    def _control(self, rule: str, title: str, y: Axis) -> list[Chart]:
        points: list[ChartPoint | None] = [getattr(batch, rule) for batch in self._batches]
        if not any(points):
            return []

        def column(name: str) -> list[float | None]:
            return [getattr(point, name, None) for point in points]

        series = [
            self._line(title, column("value")),
            Series("", self._x, column("center"), "dashed", GREY),
            *self._limits(column("lcl"), column("ucl")),
            *self._marks(column("value"), self._signalled(rule)),
        ]
        return [Chart(title, self._axis, y, series, height_px=240)]

    def _cusum(self) -> list[Chart]:
        high = [batch.cusum_high for batch in self._batches]
        low = [batch.cusum_low for batch in self._batches]
        if all(value is None for value in high):
            return []
        larger = [max(up or 0, down or 0) for up, down in zip(high, low, strict=True)]
        series = [
            self._line("Upward", high),
            self._line("Downward", low, PALETTE[1]),
            *self._marks(larger, self._signalled("cusum")),
        ]
        limit = Rule("y", self._trend.cusum_limit, "limit")
        return [Chart("CUSUM", self._axis, Axis("Standard errors"), series, [limit], height_px=240)]
