"""Logs of a constant-current discharge, from a cycler, an electronic load or a meter."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.core.points import Finding
from bench.errors import InputError
from bench.estimators.discharge import Log
from bench.instruments.clocks import clock_of
from bench.instruments.columns import Column
from bench.instruments.formats import IN_AMPERES
from bench.instruments.headings import read_heading
from bench.instruments.readings import NO_HINTS, SEE_COLUMNS, Hints, Readings, read_tables
from bench.instruments.signs import check_current, positive_voltage
from bench.instruments.time_checks import charge_counter
from bench.instruments.time_stamps import running_time
from bench.instruments.waveform import FEWEST_SAMPLES, signal_columns, waveform_of

_SLOWEST_S, _SHORTEST_S = 5.5, 2.0  # Between samples, and of a whole log.
_VOLTAGES = ("cell", "voltage", "channel")
_SET_POINT = re.compile("set|control|target", re.IGNORECASE)
_BOUND = re.compile("range|limit", re.IGNORECASE)


def read_log(path: Path, hints: Hints = NO_HINTS, sample_rate_hz: float | None = None) -> Log:
    """The cell's voltage against time, with the current if one column logs it in a known unit."""
    tables = read_tables(path, hints)
    # A potentiostat's rest before the test is a table of its own, and may be the longer one.
    table = next(filter(_voltage_moves, tables), tables[0]) if len(tables) > 1 else tables[0]
    columns = [_voltage(table), *_current(table, sample_rate_hz)]
    waveform = waveform_of(table, columns, sample_rate_hz, _SLOWEST_S)
    time_s, mended = running_time(path, waveform.time_s, waveform.clock.by_step)
    u_v, turned = positive_voltage(path, waveform.signals[0])
    flags = [*waveform.flags, *_skipped_table_flags(table, tables), *mended, *turned]
    if waveform.clock.assumed and time_s[-1] - time_s[0] < _SHORTEST_S:
        message = (
            f"{path}: the time has no unit, and as seconds the whole log lasts only "
            f"{time_s[-1] - time_s[0]:.3g} s; give the unit, as in --columns time/h,cell"
        )
        flags.append(Finding("time_in_doubt", message))
    i_a = waveform.signals[1] if len(columns) > 1 else None
    if i_a is not None:
        flags += check_current(path, time_s, u_v, i_a)
    return Log(str(path), time_s, u_v, i_a, tuple(flags))


def _voltage_moves(table: Readings) -> bool:
    for column in _voltages(table):
        u_v = column.values[np.isfinite(column.values)]
        if len(u_v) >= FEWEST_SAMPLES and u_v.max() - u_v.min() > 0.3 * abs(u_v).max():
            return True
    return False


def _skipped_table_flags(table: Readings, tables: Sequence[Readings]) -> list[Finding]:
    """A table with the same headings goes on with the test, or is another cell's."""
    headings = [column.heading for column in table.columns]
    for other in tables:
        if other is not table and [column.heading for column in other.columns] == headings:
            message = f"only the table at {table.place} was read, not its like at {other.place}"
            return [Finding("table_skipped", f"{table.path}: {message}; give each in a file")]
    return []


def _voltages(table: Readings) -> list[Column]:
    signals = [c for c in signal_columns(table) if c.heading.quantity in (*_VOLTAGES, None)]
    return _best(signals, _voltage_drawbacks)


def _voltage(table: Readings) -> Column:
    found = _voltages(table)
    if len(found) == 1:
        return found[0]
    labels = ", ".join(column.label for column in (found or table.columns)[:8])
    fix = f"name it, as in --columns time,skip,cell ({SEE_COLUMNS})"
    raise InputError.at(table.path, f"it is not clear which of {labels} is the cell; {fix}")


def _voltage_drawbacks(column: Column) -> tuple[int, ...]:
    heading = column.heading
    if heading.quantity not in _VOLTAGES:
        return (True,)
    is_bare_cell = heading.quantity == "cell" and not heading.unit_text
    is_cells_number = is_bare_cell and not column.has_fractions
    return False, is_cells_number, not heading.exact, _VOLTAGES.index(heading.quantity)


def _current(table: Readings, rate_hz: float | None) -> list[Column]:
    """The current is optional, so a mostly empty column must not cost the voltage's rows."""
    logged = [
        column
        for column in table.holding("current")
        if (column.in_amperes or not column.heading.unit_text)
        and not _BOUND.search(column.heading.text)
        and np.isnan(column.values).mean() < 0.5
    ]
    found = _best(logged, _current_drawbacks)
    if len(found) != 1:
        return []
    if found[0].in_amperes:
        return found
    if not _is_shown_in_amperes(table, found[0], rate_hz):
        return []
    return [replace(found[0], heading=read_heading(found[0].heading.text, "A"))]


def _current_drawbacks(column: Column) -> tuple[int, ...]:
    heading = column.heading
    return not column.in_amperes, not heading.exact, bool(_SET_POINT.search(heading.text))


def _is_shown_in_amperes(table: Readings, current: Column, rate_hz: float | None) -> bool:
    """A bare "Current" is as often in milliamperes, so it takes more than its heading."""
    counter = charge_counter(table, current, clock_of(table, rate_hz).time_s)
    return counter.confirms(1.0) if counter else table.format in IN_AMPERES


def _best(
    columns: Sequence[Column], drawbacks: Callable[[Column], tuple[int, ...]]
) -> list[Column]:
    """Those with the least against them. Several that say the same count as one."""
    if len(columns) < 2:
        return list(columns)
    least = min(map(drawbacks, columns))
    first, *others = (column for column in columns if drawbacks(column) == least)
    return [first, *(other for other in others if not _say_the_same(first, other))]


def _say_the_same(one: Column, other: Column) -> bool:
    """As a reading and its mean over the sample do, but at the steps."""
    with np.errstate(all="ignore"):
        mine, theirs = (column.values * column.heading.factor for column in (one, other))
        return bool(np.isclose(mine, theirs, rtol=1e-3, atol=0).mean() > 0.9)
