"""The site's first page: what needs attention, the latest runs, and each part and rig."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from bench.core.results import CellResult, RunRecord, Verdict
from bench.reports.batch import rig_check
from bench.reports.cells import audit_text, outcome_badge, verdict_badge, verdict_facts
from bench.reports.notices import kind_badge, run_notices
from bench.reports.page import Badge, Block, Facts, Folded, Link, Notice, NumberText, Section, Table
from bench.reports.rig_page import calibration_due, metric_alerts, rig_state
from bench.reports.site.audit_pages import latest_actions
from bench.reports.site.batch_list import lot_table
from bench.reports.site.batch_page import run_rig
from bench.reports.site.frame import BATCHES, Frame, trend_page_name
from bench.reports.site.lots import LotKey
from bench.reports.site.survey import Survey
from bench.reports.trend_charts import ControlCharts, signal_text
from bench.reports.trend_page import RECENT, latest_state, recent_facts
from bench.reports.wording import counted, day, listed, moment, sentence
from bench.trends.health_results import UNCALIBRATED
from bench.trends.results import Trend

_STALE = timedelta(hours=36)
_GIVEN_UP = timedelta(days=7)
"""After its part has gone on so long without it, a setup's last signal needs no attention."""
_LATEST_BATCHES = 8
_MOST_CHARTS = 4
_CHARTED = 150
_OPEN_ROWS = 12
_UNFINISHED = Badge("UNFINISHED", "warn")


def overview_page(survey: Survey, frame: Frame, now: datetime) -> str:
    notices = survey.notices
    latest = survey.lots[:_LATEST_BATCHES]
    return frame.render(
        "Bench overview",
        [
            Section("Needs attention", list(_attention(survey))),
            Section("Latest runs", _night(survey, frame, now, notices)),
            Section("Audit trail", latest_actions(survey.actions, survey.certificates, now)),
            Section("Parts", _parts(survey.trends, frame)),
            Section("Rigs", _rigs(survey, frame)),
            Section(
                "Latest batches",
                [lot_table(latest, frame), Link("All batches", BATCHES)] if latest else [],
            ),
        ],
        subtitle=f"As of {moment(now)}",
        notices=notices,
    )


def _attention(survey: Survey) -> Iterator[Notice]:
    """The parts whose latest batch signals, and the rigs with a finding. Real ones come first."""
    for trend in sorted(survey.trends, key=lambda trend: trend.simulated):
        alike = (t for t in survey.trends if (t.part, t.simulated) == (trend.part, trend.simulated))
        in_use = max(t.setups[0].last_at for t in alike) - trend.setups[0].last_at < _GIVEN_UP
        if in_use and trend.batches and (batch := trend.batches[-1]).signals:
            text = f"Batch {batch.batch} of {day(batch.measured_at)} signals: {signal_text(batch)}."
            title = f"Part {_marked(trend.part, trend.simulated)} is out of control"
            yield Notice(title, f"{text} {_last_change(trend)}".strip(), "bad")
    for rig in sorted(survey.rigs, key=lambda rig: rig.simulated):
        lines = [f"{sentence(finding.message)}." for finding in rig.findings]
        lines += metric_alerts(survey.metrics_of(rig))
        lines += [UNCALIBRATED] if rig.calibration_id is None else []
        if lines:
            tone = "bad" if rig.last_check_passed is False else "warn"
            yield Notice(f"Rig {_marked(rig.rig, rig.simulated)}", "\n".join(lines), tone)


def _marked(name: str, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else name


def _last_change(trend: Trend) -> str:
    if not trend.changes:
        return ""
    return f"Last change, on {day(trend.changes[-1].at)}: {trend.changes[-1].summary}"


def _last_step(record: RunRecord) -> datetime:
    checks = (check.checked_at for check in record.verifications)
    return max([record.run.started_at, *checks, *(cell.measured_at for cell in record.cells)])


def _night(survey: Survey, frame: Frame, now: datetime, said: Sequence[Notice]) -> list[Block]:
    if not survey.night:
        return ["No QA run is stored yet."]
    records = survey.night
    cells = [cell for record in records for cell in record.cells]
    blocks: list[Block] = [notice for notice in run_notices(records) if notice not in said]
    last = max(map(_last_step, records))
    if now - last > _STALE:
        age = counted((now - last).days, "day")
        blocks.append(Notice("No recent run", f"The latest was on {day(last)}, {age} ago."))
    headline = verdict_facts(cells)
    # Cells that a run never reached have no verdict to count, so the counts alone may be green.
    if unfinished := sum(r.run.run_id in survey.open_runs or not r.cells for r in records):
        headline.append(("Runs unfinished", unfinished))
        if all(cell.status == Verdict.PASS for cell in cells):
            headline[0] = ("Outcome", _UNFINISHED)
    blocks += [Facts(headline, large=True), _runs(survey, frame)]
    if others := [cell for cell in cells if cell.status != Verdict.PASS]:
        title = f"{counted(len(others), 'result')} without a PASS"
        blocks.append(Folded(title, [_cells(others, frame)], len(others) <= _OPEN_ROWS))
    if waiting := [lot.key.batch for lot in survey.lots if lot.verdicts["PENDING"]]:
        text = f"Cells of {listed(waiting)} are PENDING: their closing check is still to come."
        blocks.append(Notice("Awaiting a verdict", text))
    return blocks


def _runs(survey: Survey, frame: Frame) -> Table:
    rows, notes = [], []
    for record in survey.night:
        keys = list(dict.fromkeys(map(LotKey.of_cell, record.cells)))
        counts = Counter(cell.status for cell in record.cells)
        rows.append(
            [
                frame.batch(keys[0]) if len(keys) == 1 else listed(k.batch for k in keys) or None,
                _UNFINISHED if record.run.run_id in survey.open_runs else outcome_badge(counts),
                NumberText(f"{counts['PASS']} of {counts.total()}"),
                record.run.part,
                run_rig(record, frame),
                rig_check(record),
                moment(record.run.started_at),
            ]
        )
        findings = (finding.message for c in record.verifications for finding in c.findings)
        notes.append("\n".join(dict.fromkeys(findings)))
    headings = ["Batch", "Outcome", "PASS", "Part", "Rig", "Reference checks", "Started"]
    return Table(headings, rows, notes=notes)


def _cells(cells: Sequence[CellResult], frame: Frame) -> Table:
    return Table.of(
        {
            "Serial": [cell.serial for cell in cells],
            "Verdict": [verdict_badge(cell.status) for cell in cells],
            "Batch": [frame.batch(LotKey.of_cell(cell)) for cell in cells],
            "Slot": [cell.slot for cell in cells],
            "Why": ["; ".join(cell.reasons) for cell in cells],
        },
        notes=list(map(audit_text, cells)),
    )


def _parts(trends: Sequence[Trend], frame: Frame) -> list[Block]:
    if not trends:
        return []
    trends = sorted(trends, key=lambda trend: trend.setups[0].last_at, reverse=True)
    recent = list(map(recent_facts, trends))
    setups = Counter(trend.part for trend in trends)
    table = Table.of(
        {
            "Part": [frame.link(trend.part, trend_page_name(trend)) for trend in trends],
            "Latest batch": [latest_state(trend) for trend in trends],
            "Source": [kind_badge(trend.setups[0].rig_kind) for trend in trends],
            "Setup": [t.setups[0].description if setups[t.part] > 1 else None for t in trends],
            "Last tested": [day(trend.setups[0].last_at) for trend in trends],
            **{heading: [own[heading] for own in recent] for heading in recent[0]},
        },
        RECENT,
        list(map(_last_change, trends)),
    )
    charted = [replace(t, batches=t.batches[-_CHARTED:]) for t in trends if len(t.batches) > 1]
    charted.sort(key=lambda trend: trend.simulated)
    return [table] + [
        ControlCharts(trend).mean(_marked(trend.part, trend.simulated), 240)
        for trend in charted[:_MOST_CHARTS]
    ]


def _rigs(survey: Survey, frame: Frame) -> list[Block]:
    rigs = survey.rigs
    table = Table.of(
        {
            "Rig": [frame.rig(rig.rig, rig.rig_kind) for rig in rigs],
            "State": [rig_state(rig, survey.metrics_of(rig)) for rig in rigs],
            "Source": [kind_badge(rig.rig_kind) for rig in rigs],
            "Last check": [moment(r.last_checked_at) if r.last_checked_at else None for r in rigs],
            "Calibration due": [calibration_due(rig) for rig in rigs],
            "Firmware": [rig.firmware for rig in rigs],
        },
    )
    return [table] if rigs else []
