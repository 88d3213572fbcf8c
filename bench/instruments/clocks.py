"""The time of each row: which column holds it, and in which unit."""

import re
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding
from bench.errors import InputError
from bench.instruments.columns import Column
from bench.instruments.readings import Readings
from bench.instruments.time_checks import (
    SPREADSHEET_DAYS,
    UNIX_MILLISECONDS,
    WALL_CLOCK,
    TimeCheck,
    charge_counter,
    mostly_rises,
    other_clocks,
)

_DAY_S = 86_400.0
_LONGEST_S = 10_000.0
_UNITS = {1e-6: "µs", 1e-3: "ms", 1.0: "seconds", 60.0: "minutes", 3600.0: "hours", _DAY_S: "days"}
_RESTARTS = re.compile("step|rel", re.IGNORECASE)
_GIVE_UNIT = "give the unit, as in --columns time/ms,cell,shunt (or time/us, time/s, time/day)"


@dataclass(frozen=True, eq=False)
class Clock:
    """`column` is None for a stated interval. If `assumed`, nothing shows that it is in seconds."""

    time_s: Array
    column: Column | None = None
    assumed: bool = False
    flags: tuple[Finding, ...] = ()

    @property
    def by_step(self) -> bool:
        """Whether the heading says that it starts again with each step."""
        return self.column is not None and _is_by_step(self.column)


def clock_of(table: Readings, rate_hz: float | None = None, current: Column | None = None) -> Clock:
    """From a column of times, checked by whatever else tells the time, or else from the interval.

    With a `current` in amperes, a counter of charge tells the time too.
    """
    column = time_column(table)
    interval_s = 1 / rate_hz if rate_hz else table.interval_s
    if column is not None and not rate_hz and not counts_rows(column):
        time = _times(table, column)
        counter = charge_counter(table, current, time) if current else None
        checks = [*other_clocks(table, column, time), *filter(None, [counter])]
        return _checked(table, column, time, checks)
    if interval_s is None:
        fix = "give --sample-rate-hz, or name a column of times, as in --columns time/ms,cell,shunt"
        problem = f"{column.label} only counts rows" if column else "no column holds the time"
        raise InputError.at(table.path, f"{problem}; {fix}")
    counters = table.holding("index")
    rows = table.in_si(counters[0]) if counters else np.arange(len(table.lines), dtype=np.float64)
    return Clock(table.start_s + rows * interval_s)


def check_seconds(table: Readings, column: Column, time_s: Array, slowest_s: float) -> None:
    """Loggers often write milliseconds, and spreadsheets days, under a bare "time"."""
    span_s = float(time_s[-1] - time_s[0])
    step_s = span_s / (len(time_s) - 1)
    is_date = SPREADSHEET_DAYS[0] < time_s[0] < SPREADSHEET_DAYS[1] and span_s < 1
    if step_s > slowest_s or span_s > _LONGEST_S or is_date or time_s[0] > UNIX_MILLISECONDS[0]:
        problem = (
            f"{column.label} has no unit, and steps of {step_s:.3g} are unlikely to be seconds"
        )
        raise InputError.at(table.path, f"{problem}; {_GIVE_UNIT}")


def _checked(table: Readings, column: Column, time: Array, checks: list[TimeCheck]) -> Clock:
    # Plain numbers under "h:min:s" are what a spreadsheet made of a clock: days, as a rule.
    is_bare = not column.is_clock and (not column.heading.unit or ":" in column.heading.unit_text)
    if not checks:
        return Clock(time, column, assumed=is_bare)
    unit_s, flags = 1.0, []
    if is_bare:
        first = checks[0]
        unit_s = min(_UNITS, key=lambda unit_s: abs(np.log(first.pace_s / unit_s)))
        if not 0.7 < first.pace_s / unit_s < 1.4:
            problem = f"{column.label} has no unit, and by {first.label} it counts in steps of"
            raise InputError.at(table.path, f"{problem} {first.pace_s:.3g} s; {_GIVE_UNIT}")
        if unit_s != 1:
            message = f"{column.label} was read in {_UNITS[unit_s]}, which {first.label} shows"
            flags.append(Finding("time_unit_inferred", f"{table.path}: {message} it to be in"))
    for check in [check for check in checks if not check.confirms(unit_s)][:1]:
        message = (
            f"{table.path}: a second of {column.label} lasts {check.pace_s / unit_s:.3g} s by "
            f"{check.label}; the first was used, so check their units, or choose with --columns"
        )
        flags.append(Finding("time_in_doubt", message))
    return Clock(time * unit_s, column, flags=tuple(flags))


def time_column(table: Readings) -> Column | None:
    """The finest clock that runs through the whole test. Cyclers also log each step's own."""
    named = [column for column in table.holding("time") if column.is_used]
    if named:
        return named[0] if len(named) == 1 else min(named, key=_drawbacks)
    first = _first_rising(table)
    if (first is None or counts_rows(first)) and table.interval_s is None:
        return next((c for c in table.columns if c.is_clock and mostly_rises(c.values)), first)
    return first


@np.errstate(all="ignore")
def _drawbacks(column: Column) -> tuple[bool, ...]:
    """The worst comes first."""
    heading, values = column.heading, column.values[:100_000]
    steps = np.diff(values)
    in_whole_seconds = column.is_clock and not column.has_fractions
    return (
        not column.has_numbers,
        not (mostly_rises(values) or mostly_rises(-values)),
        bool(heading.unit_text and not heading.unit and not column.is_clock),
        bool(in_whole_seconds or np.count_nonzero(steps == 0) > 0.3 * len(steps)),
        bool(WALL_CLOCK.search(heading.text)),
        _is_by_step(column),
        not heading.exact,
        bool((steps < 0).any()),
        not (heading.unit or column.is_clock),
    )


def _is_by_step(column: Column) -> bool:
    return bool(_RESTARTS.search(column.heading.text))


def _first_rising(table: Readings) -> Column | None:
    """With no heading to go by, it is the first column, or the one after the rows' numbers."""
    rising = [c for c in table.columns[:2] if c.heading.quantity is None and _rises(c)]
    if not rising or len(table.columns) < 2:
        return None
    first = table.columns[0]
    if len(table.columns) > 2 and (first.heading.quantity == "index" or counts_rows(first)):
        return rising[-1]
    return first if first is rising[0] else None


def _rises(column: Column) -> bool:
    steps = np.diff(column.values[np.isfinite(column.values)])
    return bool(np.count_nonzero(steps < 0) <= len(steps) / 100 < np.count_nonzero(steps > 0))


def counts_rows(column: Column) -> bool:
    """Whole steps of one, under a heading that names neither time nor a unit."""
    heading = column.heading
    if heading.unit or column.is_clock or re.search("t|zeit", heading.text, re.IGNORECASE):
        return False
    values = column.values[:1000]
    return bool((values[1:] == values[:-1] + 1).all())


def _times(table: Readings, column: Column) -> Array:
    time = table.in_si(column)
    for other in table.holding("time"):
        is_twin = other is not column and other.heading == column.heading
        if is_twin and not np.allclose(other.values, column.values, atol=0, equal_nan=True):
            problem = f"columns {column.number} and {other.number} hold different times"
            raise InputError.at(table.path, f"{problem}; export the channels on one time base")
    if column.is_clock and not _is_by_step(column):
        steps_s = np.diff(time, prepend=time[0])
        past_midnight = (steps_s < -0.9 * _DAY_S) & (steps_s > -_DAY_S)
        return time + _DAY_S * np.cumsum(past_midnight)
    return time
