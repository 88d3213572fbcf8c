"""A rig's page: its dummy loads and slots over time, and its HIL metrics by commit."""

from collections.abc import Sequence
from dataclasses import replace

from bench.core.figures import FIGURES, LOAD_RESIDUALS, MILLIOHMS, Figure, unit_of
from bench.reports.charts import BLUE, GREY, PALETTE, RED, Axis, Chart, Rule, Series
from bench.reports.loads import check_badge, load_name
from bench.reports.notices import calibration_notices, kind_notices
from bench.reports.page import (
    Badge,
    Block,
    Facts,
    Folded,
    Notice,
    NumberText,
    Section,
    Table,
    render_page,
)
from bench.reports.wording import counted, day, listed, moment, rounded, sentence
from bench.trends.health_results import RigHealth, SlotHealth
from bench.trends.metrics import MetricTrend, rig_label

_DATES = Axis("", "date")
_MOST_TICKS = 16


def metric_alerts(metrics: Sequence[MetricTrend]) -> list[str]:
    """A sentence about the metrics that signal now, if there are any."""
    names = listed(m.name for m in metrics if m.commits and m.commits[-1].signals)
    return [f"HIL metrics signal at the latest commit: {names}."] if names else []


def rig_state(health: RigHealth, metrics: Sequence[MetricTrend]) -> Badge:
    if health.last_check_passed is False:
        return Badge("CHECK FAILED", "bad")
    if health.findings or metric_alerts(metrics):
        return Badge("ATTENTION", "warn")
    if health.calibration_id is None:
        return Badge("NOT CALIBRATED", "warn")
    return Badge("CHECK PASSED", "good") if health.last_check_passed else Badge("NOT CHECKED")


def calibration_due(health: RigHealth) -> str:
    if health.calibration_id is None:
        return "uncalibrated"
    return day(health.calibration_expires_at) if health.calibration_expires_at else "no date"


def rig_notices(health: RigHealth) -> list[Notice]:
    uncalibrated = [health.rig] if health.calibration_id is None else []
    return kind_notices([health.rig_kind]) + calibration_notices(uncalibrated, [])


def rig_sections(health: RigHealth, metrics: Sequence[MetricTrend]) -> list[Section]:
    passed = health.last_check_passed
    headline = Facts(
        [
            ("State", rig_state(health, metrics)),
            ("Last check", None if passed is None else check_badge(passed)),
            ("Checks failed", f"{health.failed_checks} of {health.checks}"),
            ("Calibration due", calibration_due(health)),
            ("Firmware", health.firmware),
        ],
        large=True,
    )
    findings = [Notice("Attention", sentence(finding.message)) for finding in health.findings]
    findings += [Notice("Attention", alert) for alert in metric_alerts(metrics)]
    events = Table(
        ["First used", "What", "Before", "After"],
        [[moment(e.at), sentence(e.kind), e.before, e.after] for e in reversed(health.events)],
    )
    residuals = [_residual_chart(health, figure) for figure in LOAD_RESIDUALS]
    return [
        Section("", [headline, *findings, *map(sentence, health.notes)]),
        Section("Dummy loads: measured against expected", residuals if health.loads else []),
        Section("Slots", _slots(health.slots)),
        Section("Firmware and calibration", [events] if health.events else []),
        metric_section(metrics),
    ]


def _residual_chart(health: RigHealth, figure: Figure) -> Chart:
    name, unit = figure.name, unit_of(figure.name)
    series = [
        Series(
            load_name(load),
            [residual.checked_at for residual in load.residuals],
            [unit.scaled(getattr(residual, name)) for residual in load.residuals],
            "markers",
            size=4,
            opacity=0.75,
        )
        for load in health.loads
    ]
    if failed := [r for load in health.loads for r in load.residuals if not r.passed]:
        values = [unit.scaled(getattr(residual, name)) for residual in failed]
        series.append(Series("Failed", [r.checked_at for r in failed], values, "markers", RED, "x"))
    # Only the latest of each kind is labelled, or the labels of years would overlap.
    latest = {event.kind: event for event in health.events}
    rules = [Rule("x", e.at, e.kind if latest[e.kind] is e else "") for e in health.events]
    y = Axis(figure.heading_with_unit)
    return Chart(figure.heading, _DATES, y, series, [Rule("y", 0), *rules])


def _loop_chart(slots: Sequence[SlotHealth]) -> Chart:
    """Thirty-two colours cannot be told apart, so only the slots that rose most have one."""
    loop = FIGURES["loop_ohm"]
    risen = sorted(slots, key=lambda slot: -(slot.loop_rise_ohm or 0))[:3]
    colours = {slot.slot: colour for slot, colour in zip(risen, PALETTE, strict=False)}
    series = [
        Series(
            f"Slot {slot.slot}" if slot.slot in colours else "Other slots",
            [entry.day.isoformat() for entry in slot.days],
            [unit_of(loop.name).scaled(entry.loop_ohm) for entry in slot.days],
            "line" if len(slot.days) > 1 else "markers",
            colours.get(slot.slot, GREY),
            labels=f"Slot {slot.slot}",
            opacity=1.0 if slot.slot in colours else 0.4,
        )
        for slot in sorted(slots, key=lambda slot: slot.slot in colours)
    ]
    caption = "Daily medians. The slots that have risen most are in colour."
    y = Axis(loop.heading_with_unit)
    return Chart(loop.heading, _DATES, y, series, caption=caption, wide=True)


def _slots(slots: Sequence[SlotHealth]) -> list[Block]:
    if not slots:
        return []

    def loop(value_ohm: float | None) -> NumberText:
        return NumberText(rounded(MILLIOHMS.scaled(value_ohm), 0.1))

    unit = MILLIOHMS.shown
    table = Table(
        ["Slot", f"Loop now ({unit})", f"Rise ({unit})", "Relay operations", "ERROR results"],
        [
            [s.slot, loop(s.loop_ohm), loop(s.loop_rise_ohm), s.relay_operations, s.errors]
            for s in slots
        ],
    )
    measured = [slot for slot in slots if slot.days]
    return [_loop_chart(measured), table] if measured else [table]


def _metric_chart(metric: MetricTrend) -> Chart:
    commits = metric.commits
    x = list(range(1, len(commits) + 1))
    labels = [
        f"{c.git_commit[:12]}, {day(c.measured_at)}\nfirmware {c.firmware}\n{', '.join(c.signals)}"
        for c in commits
    ]
    series = [Series("", x, [c.mean for c in commits], colour=BLUE, size=5, labels=labels)]
    if metric.signals:
        marked = [commit.mean if commit.signals else None for commit in commits]
        series.append(Series("Signal", x, marked, "markers", RED, "diamond", 8, labels))
    ends = (("LCL", metric.lcl), ("UCL", metric.ucl))
    ticks = [commit.git_commit[:7] for commit in commits] if len(commits) <= _MOST_TICKS else []
    return Chart(
        metric.name,
        Axis("Commit" if ticks else "Commit, in order of time", ticks=ticks),
        Axis(""),
        series,
        [Rule("y", end, word) for word, end in ends if end is not None],
        caption=" ".join([metric.test, *map(sentence, metric.notes)]),
        height_px=210,
    )


def metric_section(metrics: Sequence[MetricTrend]) -> Section:
    """Metrics that moved are charted at once; the charts of the steady ones are folded."""
    moved = [metric for metric in metrics if metric.signals or metric.shifts]
    steady = [metric for metric in metrics if not (metric.signals or metric.shifts)]
    blocks: list[Block] = [
        Notice(f"Shift on {day(shift.at)}", shift.summary)
        for metric in moved
        for shift in metric.shifts
    ]
    blocks += map(_metric_chart, moved)
    if steady:
        title = f"{counted(len(steady), 'metric')} without a signal"
        blocks.append(Folded(title, [_metric_chart(metric) for metric in steady]))
    return Section("HIL metrics by commit", blocks)


def render_metrics(metrics: Sequence[MetricTrend]) -> str:
    sections = [
        replace(metric_section([m for m in metrics if rig_label(m) == rig]), title=rig)
        for rig in dict.fromkeys(map(rig_label, metrics))
    ]
    notices = kind_notices(metric.rig_kind for metric in metrics)
    return render_page("HIL metrics by commit", sections, notices=notices)
