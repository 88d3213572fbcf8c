"""Columns that tell the time a second way: another clock, or charge over current."""

import re
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.instruments.columns import Column
from bench.instruments.readings import Readings

WALL_CLOCK = re.compile("date|abs|stamp|unix|epoch", re.IGNORECASE)
SPREADSHEET_DAYS = (36_526, 73_051)  # The years 2000 to 2100.
UNIX_MILLISECONDS = (1e12, 4e12)

_EPOCHS = {SPREADSHEET_DAYS: 86_400.0, (1e9, 4e9): 1.0, UNIX_MILLISECONDS: 1e-3}
_INCREMENT = re.compile(r"\W*(dq|delta|Δ)", re.IGNORECASE)
_FEWEST_TICKS = 3
_DRIFT = 0.02


@dataclass(frozen=True)
class TimeCheck:
    """By `label`, one unit of the time lasts `pace_s`, give or take the share `tolerance`."""

    label: str
    pace_s: float
    tolerance: float
    ticks: int

    def confirms(self, unit_s: float) -> bool:
        return abs(self.pace_s / unit_s - 1) <= self.tolerance


@np.errstate(all="ignore")
def other_clocks(table: Readings, column: Column, time: Array) -> list[TimeCheck]:
    """What each other clock with a known unit makes of `time`, which is from `column`."""
    found = []
    for other in table.columns:
        if other.heading == column.heading and (other is column or other.heading.text):
            continue
        if (unit_s := _unit_s(other)) and mostly_rises(other.values):
            found.append(_compared(other.label, time, np.diff(other.values) * unit_s))
    return [check for check in found if check]


@np.errstate(all="ignore")
def charge_counter(table: Readings, current: Column, time: Array) -> TimeCheck | None:
    """What the busiest counter of charge makes of `time`: dt = dQ / I, while I is steady."""
    counters = [c for c in table.holding("charge") if not _INCREMENT.match(c.heading.text)]
    if not counters:
        return None
    i_a = abs(current.values * current.heading.factor)
    mean_a = (i_a[1:] + i_a[:-1]) / 2
    steady_a = np.where(abs(np.diff(i_a)) < 0.2 * mean_a, mean_a, np.nan)
    found = []
    for counter in counters:
        steps_as = np.diff(counter.values) * counter.heading.factor * 3600
        turns = np.diff(np.sign(steps_as[abs(steps_as) > 0]))
        if np.count_nonzero(turns) <= len(turns) / 4:
            label = f"{counter.label} over {current.label}"
            found.append(_compared(label, time, abs(steps_as) / steady_a))
    return max(filter(None, found), key=lambda check: check.ticks, default=None)


def mostly_rises(values: Array) -> bool:
    """Whether a column mostly rises, as even a clock that restarts at each step does."""
    steps = np.diff(values)
    return bool(np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0) / 4)


def _unit_s(column: Column) -> float | None:
    heading = column.heading
    if column.is_clock:
        return 1.0
    if heading.quantity != "time" or not heading.exact:
        return None
    if heading.unit_text or not WALL_CLOCK.search(heading.text):
        return heading.unit.factor if heading.unit else None
    first = column.values[0]
    return next((unit_s for (low, high), unit_s in _EPOCHS.items() if low < first < high), None)


def _compared(label: str, time: Array, steps_s: Array) -> TimeCheck | None:
    """Both clocks from tick to tick of the coarser, without their restarts and pauses."""
    steps = np.diff(time)
    ticks = np.flatnonzero(min(steps, steps_s, key=np.count_nonzero)) + 1
    if len(ticks) <= _FEWEST_TICKS:
        return None
    mine, theirs_s = (
        np.add.reduceat(np.where(each >= 0, each, np.nan)[: ticks[-1]], ticks[:-1])
        for each in (steps, steps_s)
    )
    paces_s = theirs_s / mine
    running = np.isfinite(paces_s) & (paces_s > 0)
    if not running.any():
        return None
    kept = abs(np.log(paces_s / np.median(paces_s[running]))) < np.log(3)
    count = int(kept.sum())
    if count < max(_FEWEST_TICKS, running.sum() / 2):
        return None
    # Each unbroken stretch may be out by one tick.
    stretches = np.count_nonzero(np.diff(kept, prepend=False) & kept)
    pace_s = float(theirs_s[kept].sum() / mine[kept].sum())
    return TimeCheck(label, pace_s, float(_DRIFT + stretches / count), count)
