"""A log's time stamps as one clock that runs through the whole test."""

from pathlib import Path

import numpy as np

from bench.core.arrays import Array, Mask
from bench.core.points import Finding


def running_time(path: Path, time_s: Array, by_step: bool) -> tuple[Array, list[Finding]]:
    """Stray stamps are put right, restarts are carried on, and shared stamps are spread.

    A clock that goes `by_step` is meant to restart, so none of its stamps is a stray.
    """
    flags = []
    if (np.diff(time_s) < 0).any():
        if not by_step and (strays := _strays(time_s)).any():
            time_s = _mended(time_s, strays)
            message = f"stamps that do not fit between their neighbours were moved: {strays.sum()}"
            flags.append(Finding("time_mended", f"{path}: {message}"))
        restarts = _restarts(time_s)
        flags += [] if by_step else _leaps(path, time_s, restarts)
        time_s = time_s + np.cumsum(np.where(restarts, np.roll(time_s, 1), 0.0))
    return _spread(time_s), flags


def _restarts(time_s: Array) -> Mask:
    return np.append(False, (time_s[1:] < time_s[:-1] / 2) & (time_s[1:] >= 0))


def _strays(time_s: Array) -> Mask:
    """The rows whose stamp is out of line with a clock that goes on as if nothing had happened."""
    changes = np.append(True, np.diff(time_s) != 0)
    stamps_s = time_s[changes]
    before_s, own_s, after_s = stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]
    odd = np.zeros(len(stamps_s), dtype=bool)
    odd[1:-1] = (before_s <= after_s) & ((own_s < before_s) | (own_s > after_s))
    strays: Mask = odd[np.cumsum(changes) - 1]
    # In a clock that does restart, they are only steps that were shorter than one sample.
    return strays & ~_restarts(time_s[~strays][:-1]).any()


def _mended(time_s: Array, strays: Mask) -> Array:
    """Such a row begins a step, so it keeps the pace of the rows after it."""
    rows, sound = np.flatnonzero(strays), np.flatnonzero(~strays)
    after = np.searchsorted(sound, rows)
    last_s, next_s, later_s = (time_s[sound.take(after + k, mode="clip")] for k in (-1, 0, 1))
    mended_s = time_s.copy()
    mended_s[rows] = np.clip(next_s - (sound[after] - rows) * (later_s - next_s), last_s, next_s)
    return mended_s


def _leaps(path: Path, time_s: Array, restarts: Mask) -> list[Finding]:
    """A clock that falls back, but not to near zero, leaves it open how much time went by."""
    rows = np.flatnonzero(restarts[:-1])
    usual_s = np.maximum(time_s[rows + 1] - time_s[rows], np.median(abs(np.diff(time_s))))
    for row in rows[time_s[rows] > np.maximum(20 * usual_s, 2.0)][:1]:
        message = (
            f"{path}: the time falls from {time_s[row - 1]:g} to {time_s[row]:g} s, and was "
            "carried on as if it had restarted from zero; check the column"
        )
        return [Finding("time_in_doubt", message)]
    return []


def _spread(time_s: Array) -> Array:
    """Samples that share a stamp of whole seconds are spread evenly up to the next stamp."""
    ticks = np.flatnonzero(np.diff(time_s)) + 1
    # A cycler also repeats a time, but only where one step ends and the next begins.
    if not 2 <= len(ticks) < 0.7 * len(time_s):
        return time_s
    step_s = (time_s[ticks[-1]] - time_s[ticks[0]]) / (ticks[-1] - ticks[0])
    rows = np.arange(len(time_s))
    beyond = rows - np.clip(rows, ticks[0], ticks[-1])
    return np.asarray(np.interp(rows, ticks, time_s[ticks]) + beyond * step_s)
