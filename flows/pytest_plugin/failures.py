"""The files that a failed test leaves: what went over the wire, and plots."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from bench.core.disk import remove_file, write_whole
from bench.core.results import LoadCheck
from bench.reports.charts import Axis, Chart, Series
from bench.reports.loads import render_load_check
from bench.reports.notices import kind_notices
from bench.reports.page import Section, Verbatim, render_page, write_page

_REPLY = re.compile(r"^ *([\d.]+) < [0-9A-F]{4} OK (.*) #[0-9A-F]{8}$", re.MULTILINE)
_READING = re.compile(r"n=([1-9]\d*) i=(\d+) u=(\d+) ii=")
_SWITCHES = ("slot", "charge", "drain", "short")
_STATUS = re.compile(" ".join(rf"{name}=(\d+)" for name in _SWITCHES))
_NAME = re.compile(r".*-[0-9a-f]{8}\.(txt|html)")


def clear_failures(folder: Path) -> None:
    """Remove an earlier run's files, and no others."""
    for path in folder.glob("*"):
        if _NAME.fullmatch(path.name):
            remove_file(path)


def write_failure(
    folder: Path,
    test: str,
    message: str,
    transcript: str,
    checks: Sequence[LoadCheck],
    rig_kind: str,
) -> dict[str, Path]:
    """The plot is of the sweep that left its band, or else of all that the board reported."""
    readable = re.sub(r"[^\w.]+", "-", test.split("::", 1)[-1], flags=re.ASCII).strip("-")[:80]
    name = f"{readable}-{hashlib.sha256(test.encode()).hexdigest()[:8]}"
    files = {"transcript": folder / f"{name}.txt", "plot": folder / f"{name}.html"}
    if outside := [check for check in checks if check.points and not check.passed]:
        page = render_load_check(outside[-1], rig_kind, f"{test}\n\n{message}")
    else:
        sections = [Section("Failure", [Verbatim(message)]), _timeline(transcript)]
        page = render_page(
            "Failed HIL test", sections, subtitle=test, notices=kind_notices([rig_kind])
        )
    write_page(files["plot"], page)
    write_whole(
        files["transcript"], f"{test}\n\n{message}\n\n{transcript}".encode(errors="replace")
    )
    return files


def _timeline(transcript: str) -> Section:
    replies = [(float(t_s), text) for t_s, text in _REPLY.findall(transcript)]
    readings = [(t_s, found) for t_s, text in replies if (found := _READING.match(text))]
    states = [(t_s, found) for t_s, text in replies if (found := _STATUS.search(text))]
    levels = [
        Series(name, [t_s for t_s, _ in readings], [int(m[k]) / int(m[1]) for _, m in readings])
        for k, name in enumerate(("Current", "Voltage"), start=2)
    ]
    # Each switch has a lane of its own, and rises in it while it is closed.
    lanes = [
        Series(
            name, [t_s for t_s, _ in states], [k + (m[k] != "0") / 2 for _, m in states], "steps"
        )
        for k, name in enumerate(_SWITCHES, start=1)
    ]
    switch_axis = Axis("", span=(0.5, len(_SWITCHES) + 1), ticks=_SWITCHES)
    # One span, since the charts are read one above the other.
    span = (replies[0][0], replies[-1][0]) if replies else None
    time = Axis("Time since the port was opened (s)", span=span)
    charts = [Chart("Switches, raised while closed", time, switch_axis, lanes, wide=True)]
    if readings:
        charts.append(Chart("Readings", time, Axis("Mean (counts)"), levels, wide=True))
    return Section("What the board reported", charts)
