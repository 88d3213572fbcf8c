"""A part's trend, for people and for programs."""

import math
from collections.abc import Iterator
from dataclasses import replace

from bench.errors import StoreError
from bench.history.views import connect
from bench.reports.wording import counted
from bench.trends import frozen
from bench.trends.frames import batch_rows
from bench.trends.request import Charting, Selection
from bench.trends.results import FEWEST_FOR_AN_INDEX, Capability, Trend
from bench.trends.selecting.reading import only_part
from bench.trends.spc.rules import MEANINGS
from bench.trends.trend import part_trend
from flows.cli.commands.trend.outputs import Outputs
from flows.cli.output import print_notes, print_table, remark

_MOST_BATCHES, _MOST_OUTLIERS = 50, 5
_MANY_LOOSE_FILES = 500


def show_part(
    store: str, selection: Selection, charting: Charting, freeze: bool, outputs: Outputs
) -> int:
    """Write the trend, and give the exit code."""
    with connect(store) as history:
        selection = replace(selection, part=selection.part or only_part(history))
        trend = part_trend(history, selection, charting)
        if freeze:
            frozen.freeze(history, selection, trend)
            remark("The baseline is frozen: later trends of these cells use it.")
            trend = part_trend(
                history, selection, replace(charting, baseline=None, baseline_from=None)
            )
        if (loose := history.loose_files) > _MANY_LOOSE_FILES:
            remark(f"This read {loose} small files; `capbench compact` will make it faster.")

    def page() -> str:
        from bench.reports.trend_page import render_trend

        return render_trend(trend)

    narrowed = bool(selection.batches or selection.since or selection.until)
    outputs.write(trend, lambda: batch_rows(trend), page, lambda: _print(trend, narrowed))
    print_notes(trend.notes)
    return int(trend.signals) if trend.complete else StoreError.exit_code


def _figure(trend: Trend, value: float | None) -> str:
    """To the place at which sigma has three figures."""
    if value is None or not trend.sigma:
        return "-" if value is None else f"{value:.7g}"
    return f"{value:.{max(2 - math.floor(math.log10(trend.sigma)), 0)}f}"


def _percent(fraction: float | None) -> str:
    """Rounded down, so that only a full yield reads 100."""
    return "-" if fraction is None else f"{math.floor(1000 * fraction + 1e-9) / 10:.1f}"


def _aligned(texts: list[str]) -> list[str]:
    width = max(map(len, texts), default=0)
    return [text.rjust(width) for text in texts]


def _print(trend: Trend, every_batch: bool) -> None:
    unit = f" in {trend.unit}" if trend.unit else ""
    print(f"{trend.part}: {trend.figure}{unit}{', SIMULATED' if trend.simulated else ''}")
    for setup in trend.setups:
        print(f"Setup {setup.id}: {setup.description}")
    listed = trend.batches if every_batch else trend.batches[-_MOST_BATCHES:]
    print()
    if hidden := len(trend.batches) - len(listed):
        print(f"({hidden} earlier batches are listed by --since, --csv and --json)")
    figures = [
        [_figure(trend, getattr(batch, name)) for batch in listed]
        for name in ("mean", "sd", "lcl", "ucl")
    ]
    figures.append([_percent(batch.yield_fraction) for batch in listed])
    print_table(
        ["Batch", "Date", "Cells", "Mean", "SD", "LCL", "UCL", "Yield %", "Signals"],
        [
            [
                batch.batch,
                f"{batch.measured_at:%Y-%m-%d}",
                batch.n,
                *texts,
                ", ".join(batch.signals),
            ]
            for batch, *texts in zip(listed, *map(_aligned, figures), strict=True)
        ],
    )
    print()
    for heading, text in (*_now(trend), *_findings(trend), *_basis(trend)):
        print(f"{heading:<10} {text}")


def _now(trend: Trend) -> Iterator[tuple[str, str]]:
    if recent := trend.recent:
        words = [f"mean {_figure(trend, recent.mean)}"]
        if recent.yield_fraction is not None:
            words.append(f"yield {_percent(recent.yield_fraction)} %")
        if recent.performance and recent.performance.is_telling:
            words.append(_indices(recent.performance, "Ppk"))
        span = f"the last {recent.batches} batches, from" if recent.batches > 1 else "batch"
        yield "Now", f"{', '.join(words)} in {span} {recent.first_batch}"


def _basis(trend: Trend) -> Iterator[tuple[str, str]]:
    baseline, counts = trend.baseline, trend.counts
    when = f", frozen on {baseline.frozen_at:%Y-%m-%d}" if baseline.frozen_at else ""
    span = " to ".join(dict.fromkeys((baseline.batches[0], baseline.batches[-1])))
    size = (
        f"{counted(len(baseline.batches), 'batch', 'batches')}, {counted(baseline.cells, 'cell')}"
    )
    yield "Baseline", f"{span}: {size}{when}"
    center, sigma, lcl, ucl = (
        _figure(trend, value) for value in (trend.center, trend.sigma, trend.lcl, trend.ucl)
    )
    usual = f"for a batch of {baseline.n}"
    limits = "no limits" if trend.lcl is None else f"limits {lcl} to {ucl} {usual}"
    yield "Control", f"centre {center}, sigma {sigma} ({baseline.sigma_kind}), {limits}"
    ends = [
        (word, end) for word, end in (("min", trend.lsl), ("max", trend.usl)) if end is not None
    ]
    if ends:
        yield "Spec", ", ".join(f"{word} {end:.12g}" for word, end in ends)
    if trend.capability and trend.capability.is_telling:
        yield "Capability", f"{_indices(trend.capability, 'Cp', 'Cpk')} in the baseline"
    elif trend.capability:
        yield "Capability", f"the baseline has too few cells; an index needs {FEWEST_FOR_AN_INDEX}"
    if trend.performance and trend.performance.is_telling:
        yield "", f"{_indices(trend.performance, 'Pp', 'Ppk')} in the batches shown"
    passed = "" if trend.yield_fraction is None else f", yield {_percent(trend.yield_fraction)} %"
    yield "Cells", f"{counts.cells}{passed}; of a retested cell, the {trend.retest} result counts"
    yield (
        "Left out",
        f"{counted(counts.retests, 'retest')}, {counts.error} ERROR, {counts.pending} PENDING, "
        f"{counts.no_value} without a value",
    )


def _indices(capability: Capability, *names: str) -> str:
    found = ((name, getattr(capability, name.lower())) for name in names)
    return ", ".join(f"{n} {i.value:.3f} ({i.low:.3f} to {i.high:.3f})" for n, i in found if i)


def _findings(trend: Trend) -> Iterator[tuple[str, str]]:
    if trend.outliers:
        latest = trend.outliers[-_MOST_OUTLIERS:]
        named = ", ".join(f"{o.serial} in {o.batch} ({o.score:+.1f} σ)" for o in latest)
        some = (
            "" if len(latest) == len(trend.outliers) else f"{len(trend.outliers)}; the latest are "
        )
        yield "Outliers", some + named
    for rule in trend.rules:
        if count := sum(rule in batch.signals for batch in trend.batches):
            yield "Signal", f"{rule}: {MEANINGS[rule]}, in {count} of {len(trend.batches)} batches"
    if not trend.signals:
        yield "Signal", "none"
    for change in trend.changes:
        yield "Change", f"{change.at:%Y-%m-%d}: {change.summary}"
