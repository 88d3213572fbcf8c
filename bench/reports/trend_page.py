"""A trend as a page: what changed, the control charts, capability, and the batches."""

from collections.abc import Callable, Sequence

from bench.core.figures import labelled
from bench.reports.notices import FROM_FILES, INCOMPLETE, kind_notices
from bench.reports.page import (
    Badge,
    Block,
    Facts,
    Folded,
    Notice,
    NumberText,
    Section,
    Table,
    Value,
    render_page,
)
from bench.reports.trend_charts import ControlCharts, signal_text
from bench.reports.wording import DASH, counted, day, rounded, sentence, yield_percent
from bench.trends.results import FEWEST_FOR_AN_INDEX, BatchPoint, Estimate, Trend

_LATEST_CHANGES = 4
_LATEST_ROWS = 10
_MOST_ROWS = 2000
_SIGMAS = {
    "within": "within batches",
    "between": "between and within batches",
    "individuals": "from batch to batch",
}

RECENT = (
    "Recent cells are those of the last 25 batches, or since the last change if that is later. "
    "Ppk is the room between their mean and the nearer specification limit, in units of three "
    f"standard deviations. It needs {FEWEST_FOR_AN_INDEX} cells; 1.33 or more is usually asked for."
)

BatchName = Callable[[str], Value]
"""How a batch is shown: by its name, or in a site as a link."""


def render_trend(trend: Trend) -> str:
    """A self-contained page of one trend."""
    return trend_page(trend, render_page, str)


def trend_page(trend: Trend, render: Callable[..., str], batch_name: BatchName) -> str:
    """`render` is `render_page`, or in a site its frame's."""
    words = [setup.description for setup in trend.setups]
    if trend.batches:
        first, last = trend.batches[0], trend.batches[-1]
        words.insert(0, f"{day(first.measured_at)} to {day(last.measured_at)}")
    return render(
        f"Part {trend.part}: {trend.label}",
        _sections(trend, batch_name),
        subtitle=" · ".join(words),
        notices=_notices(trend),
    )


def _notices(trend: Trend) -> list[Notice]:
    notices = kind_notices(setup.rig_kind for setup in trend.setups)
    if any(setup.rig_kind == "none" and setup.method != "import" for setup in trend.setups):
        notices.append(FROM_FILES)
    return notices if trend.complete else [*notices, INCOMPLETE]


def latest_state(trend: Trend) -> Badge:
    """How the latest batch stands. It is in control only by limits that others have set."""
    if trend.batches and trend.batches[-1].signals:
        return Badge("OUT OF CONTROL", "bad")
    if not trend.batches or trend.batches[-1].ucl is None:
        return Badge("NO LIMITS")
    return Badge("SETTING LIMITS") if trend.batches[-1].in_baseline else Badge("IN CONTROL", "good")


def recent_facts(trend: Trend) -> dict[str, Value]:
    """How the process stands now, by heading."""
    if not (recent := trend.recent):
        return {}
    index: Value = None
    if (own := recent.performance) and own.ppk:
        index = index_text(own.ppk.value) if own.is_telling else NumberText("too few cells")
    return {
        "Recent cells": recent.cells,
        "Their mean": NumberText(_with_unit(trend, recent.mean)),
        "Their yield (%)": NumberText(yield_percent(recent.yield_fraction)),
        "Their Ppk": index,
    }


def _changes(trend: Trend) -> list[Block]:
    notices: list[Block] = [
        Notice(f"Change on {day(c.at)}", sentence(c.summary)) for c in reversed(trend.changes)
    ]
    if earlier := notices[_LATEST_CHANGES:]:
        notices[_LATEST_CHANGES:] = [Folded(counted(len(earlier), "earlier change"), earlier)]
    return notices


def index_text(index: float | None) -> NumberText:
    return NumberText(DASH if index is None else f"{index:.2f}".replace("-", "−"))


def _sections(trend: Trend, batch_name: BatchName) -> list[Section]:
    headline = Facts([("Latest batch", latest_state(trend)), *recent_facts(trend).items()], True)
    charts = ControlCharts(trend)
    return [
        Section("", [headline, RECENT, *_changes(trend), *map(sentence, trend.notes)]),
        Section("Control charts", [charts.mean(), *charts.others()] if trend.batches else []),
        Section("Capability", _capability(trend)),
        Section("Batches", _batches(trend, batch_name)),
        Section("Outliers within their batch", _outliers(trend, batch_name)),
        Section("Basis", [_basis(trend)]),
    ]


def _number(trend: Trend, value: float | None) -> NumberText:
    """To the place that the process's own scatter makes meaningful."""
    return NumberText(rounded(value, trend.sigma and trend.sigma / 3))


def _with_unit(trend: Trend, value: float | None) -> str:
    return DASH if value is None else f"{_number(trend, value)} {trend.unit}".strip()


def _interval(estimate: Estimate | None) -> NumberText:
    if estimate is None:
        return NumberText(DASH)
    value, low, high = map(index_text, (estimate.value, estimate.low, estimate.high))
    return NumberText(f"{value} ({low} to {high})")


def _capability(trend: Trend) -> list[Block]:
    spans = {
        "Recent cells": trend.recent.performance if trend.recent else None,
        "All batches shown": trend.performance,
        "Baseline batches": trend.capability,
    }
    rows: list[list[Value]] = [
        [name, c.cells, *map(_interval, (c.cp, c.cpk, c.pp, c.ppk))]
        for name, c in spans.items()
        if c and c.is_telling
    ]
    if not rows:
        few = f"There are too few cells: a capability index needs {FEWEST_FOR_AN_INDEX}."
        return [few] if any(spans.values()) else []
    caption = "With 95 % intervals. Cp and Cpk use the chart's sigma; Pp and Ppk that of all cells."
    return [Table(["", "Cells", "Cp", "Cpk", "Pp", "Ppk"], rows, caption)]


def _batch_table(trend: Trend, batches: Sequence[BatchPoint], batch_name: BatchName) -> Table:
    return Table(
        ["Batch", "Date", "Rig", "Cells", "Mean", "SD", "Min", "Max", "Yield (%)", "Signal"],
        [
            [
                batch_name(batch.batch),
                day(batch.measured_at),
                ", ".join(batch.rigs) or None,
                batch.n,
                *(_number(trend, value) for value in (batch.mean, batch.sd, batch.min, batch.max)),
                NumberText(yield_percent(batch.yield_fraction)),
                signal_text(batch),
            ]
            for batch in batches
        ],
        trend.unit and f"Mean, SD, min and max are in {trend.unit}.",
    )


def _batches(trend: Trend, batch_name: BatchName) -> list[Block]:
    newest = trend.batches[::-1]
    if not newest:
        return ["No batch was selected."]
    blocks: list[Block] = [_batch_table(trend, newest[:_LATEST_ROWS], batch_name)]
    if earlier := newest[_LATEST_ROWS:_MOST_ROWS]:
        title = counted(len(earlier), "earlier batch", "earlier batches")
        blocks.append(Folded(title, [_batch_table(trend, earlier, batch_name)]))
    if len(newest) > _MOST_ROWS:
        blocks.append(f"Only the latest {_MOST_ROWS} are listed; capbench trend lists them all.")
    return blocks


def _outliers(trend: Trend, batch_name: BatchName) -> list[Block]:
    if not trend.outliers:
        return []
    shown = trend.outliers[::-1][:_MOST_ROWS]
    value_heading = labelled("Value", trend.unit)
    table = Table(
        ["Serial", "Batch", "Rig", "Slot", value_heading, "Sigmas from the median"],
        [
            [
                outlier.serial,
                batch_name(outlier.batch),
                outlier.rig,
                outlier.slot,
                _number(trend, outlier.value),
                NumberText(rounded(outlier.score, 1.0)),
            ]
            for outlier in shown
        ],
        notes=["\n".join(map(str, outlier.trail)) for outlier in shown],
    )
    title = counted(len(trend.outliers), "cell")
    if len(shown) < len(trend.outliers):
        title = f"The latest {len(shown)} of {title}"
    return [table if len(shown) <= _LATEST_ROWS else Folded(title, [table])]


def _basis(trend: Trend) -> Facts:
    baseline, counts = trend.baseline, trend.counts
    size = f"{counted(len(baseline.batches), 'batch', 'batches')}, {baseline.cells} cells"
    frozen = f", frozen on {day(baseline.frozen_at)}" if baseline.frozen_at else ""
    limits = f"{_number(trend, trend.lcl)} to {_with_unit(trend, trend.ucl)}"
    signalling = sum(bool(batch.signals) for batch in trend.batches)
    return Facts(
        [
            ("Baseline", size + frozen),
            ("Centre line", _with_unit(trend, trend.center)),
            (f"Control limits for a batch of {baseline.n}", None if trend.ucl is None else limits),
            ("Sigma", f"{_with_unit(trend, trend.sigma)}, {_SIGMAS[baseline.sigma_kind]}"),
            ("Batches that signal", f"{signalling} of {len(trend.batches)}"),
            ("Yield of all batches shown (%)", yield_percent(trend.yield_fraction)),
            ("Rules", ", ".join(trend.rules)),
            ("Cells in the statistics", counts.cells),
            ("Of a retested cell", f"the {trend.retest} valid result counts"),
            (
                "Results left out",
                f"{counted(counts.retests, 'retest')}, {counts.error} ERROR, "
                f"{counts.pending} PENDING, {counts.no_value} without a value",
            ),
            ("Setup", ", ".join(setup.id for setup in trend.setups)),
        ]
    )
