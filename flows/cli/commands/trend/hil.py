"""The HIL tests' metrics by git commit, for people and for programs."""

from collections.abc import Sequence

from bench.errors import StoreError
from bench.history.views import connect
from bench.trends.frames import metric_rows
from bench.trends.metrics import (
    MetricTrend,
    chosen_metrics,
    rig_label,
)
from bench.trends.request import Charting
from flows.cli.commands.trend.outputs import Outputs
from flows.cli.output import print_notes, print_table


def show_metrics(
    store: str, rigs: Sequence[str], name: str | None, charting: Charting, outputs: Outputs
) -> int:
    """Write the trends, and give the exit code. Only the latest commit's signals set it."""
    with connect(store) as history:
        metrics = chosen_metrics(history, rigs, name, charting)
        complete = not history.damaged

    def page() -> str:
        from bench.reports.rig_page import render_metrics

        return render_metrics(metrics)

    outputs.write(
        {"complete": complete, "metrics": metrics},
        lambda: metric_rows(metrics),
        page,
        lambda: _print_commits(metrics) if name else _print_latest(metrics),
    )
    print_notes(note for metric in metrics for note in metric.notes)
    return int(any(m.commits[-1].signals for m in metrics)) if complete else StoreError.exit_code


def _print_latest(metrics: Sequence[MetricTrend]) -> None:
    print_table(
        ["Rig", "Test", "Metric", "Commits", "Latest", "Value", "LCL", "UCL", "Signals"],
        [
            [
                *(rig_label(m), m.test, m.name, len(m.commits), m.commits[-1].git_commit[:12]),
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
        print(f"{metric.name} of {metric.test} on {rig_label(metric)}{limits}")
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
        print(f"Shift on {shift.at:%Y-%m-%d}, {rig_label(metric)}, {metric.test}: {shift.summary}")
