"""The HIL tests' metrics by git commit, for people and for programs."""

from collections.abc import Sequence

from bench.errors import StoreError
from bench.history.views import connect
from bench.trends.frames import metric_rows
from bench.trends.metrics import DEFAULT_BASELINE, MetricTrend, metric_trends
from bench.trends.request import Charting
from bench.trends.selecting.reading import refusal, some_of
from flows.cli.commands.trend.outputs import Outputs
from flows.cli.output import print_notes, print_table


def show_metrics(
    store: str, rigs: Sequence[str], name: str | None, charting: Charting, outputs: Outputs
) -> int:
    """Write the trends, and give the exit code. Only the latest commit's signals set it."""
    limits = (charting.baseline or DEFAULT_BASELINE, charting.baseline_from)
    with connect(store) as history:
        metrics = []
        for rig in dict.fromkeys(rigs) or (None,):
            own = metric_trends(history, rig, name, *limits)
            if not own:
                stored = history.query("SELECT DISTINCT name || ' on ' || rig FROM metrics").rows
                known = some_of(sorted(row[0] for row in stored)) or "none; run the HIL suite"
                raise refusal(history, f"no HIL metric matches; the history has {known}")
            metrics += own
        complete = not history.damaged
    outputs.write(
        {"complete": complete, "metrics": metrics},
        lambda: metric_rows(metrics),
        lambda: _page(metrics),
        lambda: _print_commits(metrics) if name else _print_latest(metrics),
    )
    print_notes(note for metric in metrics for note in metric.notes)
    return int(any(m.commits[-1].signals for m in metrics)) if complete else StoreError.exit_code


def _rig(metric: MetricTrend) -> str:
    return f"{metric.rig} ({metric.rig_kind})" if metric.simulated else metric.rig


def _page(metrics: Sequence[MetricTrend]) -> str:
    from dataclasses import replace

    from bench.reports.notices import kind_notices
    from bench.reports.page import render_page
    from bench.reports.rig_page import metric_section

    sections = [
        replace(metric_section([m for m in metrics if _rig(m) == rig]), title=rig)
        for rig in dict.fromkeys(map(_rig, metrics))
    ]
    notices = kind_notices(metric.rig_kind for metric in metrics)
    return render_page("HIL metrics by commit", sections, notices=notices)


def _print_latest(metrics: Sequence[MetricTrend]) -> None:
    print_table(
        ["Rig", "Test", "Metric", "Commits", "Latest", "Value", "LCL", "UCL", "Signals"],
        [
            [
                *(_rig(m), m.test, m.name, len(m.commits), m.commits[-1].git_commit[:12]),
                *(m.commits[-1].mean, m.lcl, m.ucl, ", ".join(m.commits[-1].signals)),
            ]
            for m in metrics
        ],
    )
    for metric in metrics:
        _print_shifts(metric)


def _print_commits(metrics: Sequence[MetricTrend]) -> None:
    for metric in metrics:
        limits = "" if metric.lcl is None else f", limits {metric.lcl:.5g} to {metric.ucl:.5g}"
        print(f"{metric.name} of {metric.test} on {_rig(metric)}{limits}")
        print_table(
            ["Commit", "Firmware", "Date", "Runs", "Mean", "Min", "Max", "Signals"],
            [
                [
                    *(c.git_commit[:12], c.firmware, f"{c.measured_at:%Y-%m-%d}"),
                    *(c.n, c.mean, c.min, c.max, ", ".join(c.signals)),
                ]
                for c in metric.commits
            ],
        )
        _print_shifts(metric)
        print()


def _print_shifts(metric: MetricTrend) -> None:
    for shift in metric.shifts:
        print(f"Shift on {shift.at:%Y-%m-%d}, {_rig(metric)}, {metric.test}: {shift.summary}")
