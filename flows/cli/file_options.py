"""Options of the commands that read instruments' files."""

import math
import os
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import InputError
from flows.cli.options import DEFAULT_STORE
from flows.cli.output import remark

if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    from bench.core.measurement import Sweep
    from bench.core.points import Finding
    from bench.specs.part import Part
    from flows.procedures.files.filing import Filing
    from flows.procedures.files.judging import Outcome

_READING, _STORING = "Reading the file", "Storing the result"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="Headings to replace the file's, in order: f,re,-im or time/ms,skip,cell,shunt.",
        rich_help_panel=_READING,
    ),
]
Decimal = Annotated[
    DecimalMark | None,
    typer.Option("--decimal", help="The decimal mark, if in doubt.", rich_help_panel=_READING),
]
SweepNumber = Annotated[
    int | None,
    typer.Option(
        "--sweep", min=1, metavar="N", help="Which of several sweeps.", rich_help_panel=_READING
    ),
]
SampleRate = Annotated[
    float | None,
    typer.Option("--sample-rate-hz", help="For a file without times.", rich_help_panel=_READING),
]
Serial = Annotated[
    str | None,
    typer.Option("--serial", help="Store the result as this cell's.", rich_help_panel=_STORING),
]
BatchName = Annotated[
    str | None, typer.Option("--batch", help="The cell's batch.", rich_help_panel=_STORING)
]
PartName = Annotated[
    str | None,
    typer.Option("--part-name", help="The part, if there is no --part.", rich_help_panel=_STORING),
]
MeasuredAt = Annotated[
    str | None,
    typer.Option(
        "--measured-at",
        metavar="TIME",
        help="As 2026-03-31T14:05, in UTC unless it says otherwise. Default: the file's own time.",
        rich_help_panel=_STORING,
    ),
]
Store = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="DIR",
        help="The history's folder. Default: $CAPBENCH_STORE, or history.",
        rich_help_panel=_STORING,
    ),
]
Window = Annotated[
    str | None,
    typer.Option("--window-s", metavar="FROM,TO", help="The τ that the slope is fitted over."),
]


def _a_fraction(value: float) -> float:
    if not 0 <= value <= 0.2:
        raise InputError(f"--u-scale is a fraction from 0 to 0.2, such as 0.01, not {value:g}")
    return value


ScaleUncertainty = Annotated[
    float,
    typer.Option(
        "--u-scale",
        metavar="X",
        callback=_a_fraction,
        help="Relative standard uncertainty of current over voltage.",
    ),
]
Report = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Write an HTML page with plots.")
]


def filing_of(
    serial: str | None, batch: str | None, part: str | None, store: str | None, at: str | None
) -> "Filing | None":
    """Where the result goes, or None if no option asks for it to be stored."""
    if serial is None and batch is None and store is None and at is None:
        return None
    from bench.tables.table import tidy_name
    from flows.procedures.files.filing import Filing

    if serial is None or batch is None or part is None:
        given = {"--serial": serial, "--batch": batch, "--part-name": part}
        missing = " and ".join(option for option, value in given.items() if value is None)
        raise InputError(f"to store the result, give {missing} too")
    try:
        moment = None if at is None else datetime.fromisoformat(at)
    except ValueError:
        moment = datetime.min.replace(tzinfo=UTC)
    if moment and not 1970 < moment.year < 2200:
        raise InputError(f"--measured-at {at!r} is not a time; write it as 2026-03-31T14:05")
    if moment and moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    store = store or os.environ.get("CAPBENCH_STORE") or DEFAULT_STORE
    return Filing(store, tidy_name(serial), tidy_name(batch), tidy_name(part), moment)


def check_positive(**options: float | None) -> None:
    """Refuse any of these options that was given as zero, negative or absurd."""
    for name, value in options.items():
        if value is not None and not 1e-12 <= value <= 1e12:
            raise InputError(f"--{name.replace('_', '-')} must be above zero, not {value:g}")


def numbers_of(option: str, text: str | None, example: str) -> tuple[float, ...]:
    """The different positive numbers in a list such as 0.01,0.1,1, in rising order."""
    if text is None:
        return ()
    try:
        numbers = sorted({float(word) for word in text.split(",")})
    except ValueError:
        numbers = [math.nan]
    if not all(0 < number < math.inf for number in numbers):
        raise InputError(f"{option} takes numbers above zero, as in {example}, not {text!r}")
    return tuple(numbers)


def range_of(option: str, text: str | None, example: str) -> tuple[float, float] | None:
    ends = numbers_of(option, text, example)
    if text is not None and len(ends) != 2:
        raise InputError(f"{option} takes the two ends of a range, as in {example}, not {text!r}")
    return (ends[0], ends[1]) if ends else None


def part_of(path: Path | None, **settled: object) -> "Part | None":
    """The part, if one is named. It settles these options, so they cannot be given with it."""
    if path is None:
        return None
    from bench.specs.part import read_part

    for name in (name for name, value in settled.items() if value is not None):
        raise InputError(f"--part settles --{name.replace('_', '-')}; give only one of the two")
    return read_part(path)


def remark_on(flags: "Iterable[Finding]", run_id: str | None) -> None:
    """Tell the person what was noticed, and that the result was stored."""
    for flag in flags:
        remark(f"Note: {flag.message}")
    if run_id:
        remark(f"Stored as run {run_id}")


def write_sweep(report: Path | None, sweep: "Sweep | None", title: str) -> None:
    if report and sweep:
        from bench.reports.page import write_page
        from bench.reports.sweep import render_sweep

        write_page(report, render_sweep(sweep, title))


def store_if_asked(
    outcome: "Outcome", filing: "Filing | None", paths: "Sequence[Path]", part: "Part | None"
) -> str | None:
    from flows.procedures.files.filing import store_outcome

    return store_outcome(outcome, filing, paths, part) if filing else None


def verdict_json(outcome: "Outcome", run_id: str | None) -> dict[str, object]:
    return {"verdict": outcome.verdict, "reasons": outcome.reasons, "run_id": run_id}


def print_verdict(outcome: "Outcome") -> None:
    if outcome.reasons or outcome.limits:
        print("\n" + "; ".join((outcome.verdict, *outcome.reasons)).replace(";", ":", 1))


def exit_unless_passed(outcome: "Outcome") -> None:
    """A file that there were no limits for is no failure."""
    if outcome.reasons or outcome.verdict not in ("PASS", "UNJUDGED"):
        raise typer.Exit(1)
