"""Synthetic records to report, made from the example circuits' twins, and a reader of pages."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

from bench.core.measurement import Sweep
from bench.core.points import Finding
from bench.core.raw import Scale
from bench.core.results import (
    CellResult,
    CheckedPoint,
    Limit,
    LoadCheck,
    Run,
    RunRecord,
    Station,
    Verdict,
    Verification,
)
from bench.history.store import Store
from bench.networks.netlist import read_circuit
from bench.networks.twin import short_circuit

EXAMPLES = Path(__file__).parents[2] / "data" / "examples"
NIGHT = datetime(2026, 3, 2, 22, 0, tzinfo=UTC)
TAUS_S = tuple(np.logspace(-2, 1, 13).tolist())
LIMITS = (Limit("slope_f_per_ohm", 100, 145), Limit("r1_ohm", None, 0.045))
SCALE = Scale(0.001, (0.02,), (0.001,), 0.001)
REAL = Station("bench-1", "hardware", "B0A7", "1.0.0", SCALE, "cal-7", NIGHT + timedelta(days=90))
SIMULATED = Station("bench-1", "sim", "SIM", "1.0.0", SCALE)
HOSTILE = '</script><!--<img src=x onerror="window.hit=1"><a href="//x.invalid"><b>&lt;%{x}{{7*7}}'


@cache
def twin(name):
    return short_circuit(read_circuit(EXAMPLES / f"{name}.cir"), TAUS_S, 0.02, 2.5)


def sweep(name="good_a", gain=1.0):
    curve = twin(name)
    points = tuple(replace(p, c_f=p.c_f * gain, u_c_f=0.004, u_r_ohm=5e-5) for p in curve.points)
    slope, intercept = np.polyfit([p.r_ohm for p in points], [p.c_f for p in points], 1).tolist()
    return Sweep(
        points,
        *(slope, 0.8, intercept, None, None, None, (0.01, 10.0)),
        *(points[-1].c_f, 0.012, curve.r1_ohm, 1e-4, 0.02, 5e-5),
    )


def cell(serial="0001", verdict="PASS", **changes):
    usual = CellResult("run-1", serial, "L1", "cell-5f", NIGHT, "stepped", Verdict(verdict))
    filled = {"slot": 3, "station": REAL, "taus_s": TAUS_S, "limits": LIMITS, "sweep": sweep()}
    return replace(usual, **filled | changes)


def load(gain=1.001):
    points = tuple(
        CheckedPoint(p.tau_s, p.c_f * gain, p.c_f, p.c_f / 100, p.r_ohm, p.r_ohm, p.r_ohm / 50)
        for p in twin("ref_ladder").points
    )
    return LoadCheck(2, "ref_ladder", all(p.passed for p in points), 0, points, gain - 1, 0.0, 0.02)


def check(stage="opening", gain=1.001, **changes):
    loads = (load(gain),)
    findings = () if loads[0].passed else (Finding("gain", "the current channel reads high", 2),)
    usual = Verification(
        f"run-1-{stage}", "run-1", stage, NIGHT, REAL, not findings, loads, findings
    )
    return replace(usual, **changes)


def record(cells, checks=None, night=0, station=None, **run_changes):
    """A run `night` days after the first, with `station` in place of the usual one."""
    at = NIGHT + timedelta(days=night)
    run = Run(f"run-{night + 1}", "qa", at, "0.1.0", "qa", "bench-pc", "bench-1", "cell-5f")
    own = {"run_id": run.run_id} | ({"station": station} if station else {})
    checks = [check("opening"), check("closing")] if checks is None else checks
    return RunRecord(
        replace(run, **run_changes),
        tuple(
            replace(
                c, verification_id=f"{run.run_id}-{i}", checked_at=at + timedelta(hours=i), **own
            )
            for i, c in enumerate(checks)
        ),
        tuple(replace(c, measured_at=at + timedelta(minutes=1), **own) for c in cells),
    )


def stored(path, *records, ended=True):
    """Add runs to the store at `path`, and return that path."""
    store = Store(path)
    for one in records:
        store.add_run(one.run)
        for verification in one.verifications:
            store.add_verification(verification)
        for waiting in (c for c in one.cells if c.verdict == Verdict.PENDING):
            store.add_measurement(waiting)
        store.add_results(c for c in one.cells if c.verdict != Verdict.PENDING)
        if ended:
            store.close_run(one.run.run_id)
    return path


def mixed_cells():
    return [
        cell("0001"),
        cell("0002", "MARGINAL", sweep=sweep("good_b"), reasons=("slope is near its limit",)),
        cell("0003", "FAIL", sweep=sweep("clogged_pores"), reasons=("slope is below 100",)),
        cell("0004", "ERROR", sweep=None, fault=Finding("empty", "the slot is empty")),
        cell("0005", "PENDING"),
    ]


def hostile_record(text=HOSTILE):
    """A run with `text` in every place that a user or a board fills."""
    station = replace(REAL, rig=text, board_id=text, firmware=text, calibration_id=text)
    finding = Finding("gain", text)
    loads = (replace(load(1.04), load=text),)
    named = {"batch": text, "part": text, "extra": {text: text}}
    return record(
        [cell(text, **named), cell(f"2{text}", "FAIL", reasons=(text,), **named)],
        [check(passed=False, loads=loads, findings=(finding,), notes=(finding,))],
        station=station,
        **dict.fromkeys(("rig", "part", "operator", "host", "git_commit"), text),
        inputs={text: text},
    )


def page_of(folder, pattern):
    [path] = folder.glob(pattern)
    return Page(path.read_text(encoding="utf-8"))


class Page(HTMLParser):
    """What a page says: its text, each section's rows, its charts, links and badges' tones."""

    def __init__(self, html):
        super().__init__()
        self.text, self.rows, self.charts, self.links, self.tags = "", {}, {}, [], set()
        self._open, self._section, self._title, self._in_cell = None, "", "", False
        self.badges, self._tone = {}, None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        classes = attrs.get("class", "").split()
        self._tone = classes[1] if "badge" in classes else None
        self._open = "json" if attrs.get("type") == "application/json" else tag
        self.links += [attrs[name] for name in ("href", "src") if name in attrs]
        if tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._open = self._tone = None
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        if self._open == "json":
            self.charts[self._title] = json.loads(data)
        elif self._open not in ("script", "style") and data.strip():
            self.text += data.strip() + " "
            if self._tone:
                self.badges[data] = self._tone
            self._section = data if self._open == "h2" else self._section
            self._title = data if self._open == "h3" else self._title
            if self._in_cell:
                self.rows[self._section][-1][-1] += data
