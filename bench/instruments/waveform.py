"""Signals against time, from an oscilloscope, a logger or a cycler."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding
from bench.errors import InputError
from bench.instruments.clocks import Clock, check_seconds, clock_of, counts_rows, time_column
from bench.instruments.columns import Column
from bench.instruments.readings import SEE_COLUMNS, Readings

FEWEST_SAMPLES = 10

_OVER_RANGE = 1e30  # SCPI instruments write 9.9E37 for a reading that was out of range.


@dataclass(frozen=True, eq=False)
class Waveform:
    """The rows in which the time and every signal have a value. Signals are in SI units."""

    time_s: Array
    signals: tuple[Array, ...]
    flags: tuple[Finding, ...]
    clock: Clock


def signal_columns(table: Readings) -> list[Column]:
    """The columns that may hold a voltage or a current. Unknown headings count if none is known."""
    known = table.holding("cell", "shunt", "voltage", "current", "channel")
    clock = time_column(table)
    unknown = [c for c in table.holding(None) if c is not clock and not c.is_clock]
    unknown = [c for c in unknown if c.number > 1 or not counts_rows(c)]
    columns = known if len(known) > 1 else sorted(known + unknown, key=lambda c: c.number)
    return [column for column in columns if column.is_used]


def waveform_of(
    table: Readings, columns: list[Column], rate_hz: float | None, slowest_s: float
) -> Waveform:
    """These columns against the file's time, or against `rate_hz` if that is given.

    Times whose unit nothing shows are seconds, unless samples are then over `slowest_s` apart.
    """
    clock = clock_of(table, rate_hz, next((c for c in columns if c.in_amperes), None))
    time_s = clock.time_s
    signals = [table.in_si(column) for column in columns]
    whole = (time_s > -_OVER_RANGE) & (time_s < _OVER_RANGE)
    for column, values in zip(columns, signals, strict=True):
        if not -_OVER_RANGE < values.min() <= values.max() < _OVER_RANGE:
            for row in np.flatnonzero(abs(values) >= _OVER_RANGE)[:1]:
                problem = f"{column.label} is clipped, for it went over range"
                fix = "record it again on a wider range"
                raise InputError.at(table.path, f"{problem}; {fix}", int(table.lines[row]))
            whole &= ~np.isnan(values)
    flags = [*table.flags, *clock.flags]
    if not whole.all():
        # Scopes pad both ends of a record with times that have no samples.
        inner = np.maximum.accumulate(whole) & np.maximum.accumulate(whole[::-1])[::-1]
        flags += table.left_out(np.isnan(time_s) & ~np.isnan(signals[0]), "time")
        flags += table.left_out(inner & ~whole & ~np.isnan(time_s), "value in a channel")
        time_s, signals = time_s[whole], [values[whole] for values in signals]
    if len(time_s) < FEWEST_SAMPLES:
        problem = f"only {len(time_s)} rows have a time and every signal, which is too few"
        raise InputError.at(table.path, f"{problem}; {SEE_COLUMNS}")
    if time_s[0] > time_s[-1] and (np.diff(time_s) <= 0).all():
        time_s, signals = time_s[::-1], [values[::-1] for values in signals]
    if clock.column and clock.assumed:
        check_seconds(table, clock.column, time_s, slowest_s)
    return Waveform(time_s, tuple(signals), tuple(flags), clock)
