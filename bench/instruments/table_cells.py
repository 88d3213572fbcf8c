"""What one cell of an instrument's table may hold."""

import math
import re

from bench.tables.numbers import Mark, read_as

_MISSING = {"", "nan", "-nan", "n/a", "#n/a", "na", "null", "none", "-", "--", "---"}
_OVER_RANGE = re.compile(r"([+-]?)(inf|infinity|∞|over|ovld|overload|1\.#inf0*)", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:\d{1,4}(?:[-/.]\d\d?[-/.]|[-/ ][a-z]{3}[-/ ])\d{1,4}(?:,? +|[T_])"
    r"|(?P<d>\d{1,5})(?: ?d| days?,?|[-.])\s*)?"
    r"(?:(?P<h>\d{1,6}):|(?=\d\d?:\d\d[.,]))(?P<m>\d\d?):(?P<s>\d\d?)(?:[.,:](?P<part>\d{1,20}))?"
    r" ?(?P<half>[AP]M)?(?:Z|[+-]\d\d:?\d\d)?",
    re.ASCII | re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def read_cell(cell: str, mark: Mark) -> float | None:
    """A number, a clock's reading in seconds, or infinity for a reading that was over range."""
    value = read_as(cell, mark)
    if value is not None or not cell:
        return value
    if over := _OVER_RANGE.fullmatch(cell):
        return -math.inf if over[1] == "-" else math.inf
    return read_clock(cell)


def read_clock(cell: str) -> float | None:
    """The seconds in `1:02:03.5` or `2d 01:02:03`. A date in front is passed over."""
    clock = _CLOCK.fullmatch(cell) if ":" in cell else None
    if clock is None:
        return None
    hours = int(clock["h"] or 0)
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"].upper() == "PM" else 0)
    minutes = (int(clock["d"] or 0) * 24 + hours) * 60 + int(clock["m"])
    return minutes * 60 + float(f"{clock['s']}.{clock['part'] or 0}")
