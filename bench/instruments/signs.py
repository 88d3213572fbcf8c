"""Which way round a log's voltage is, and whether its current goes with it."""

from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding

_OVERSHOOT = 0.25  # A discharge may pass zero by this share. Any more is a bipolar window.
_BAND = (0.45, 0.75)  # Of the voltage's range: clear of holds and of the rebound at rest.
_FEWEST_SAMPLES = 4


def positive_voltage(path: Path, u_v: Array) -> tuple[Array, list[Finding]]:
    """The voltage as it would be with the leads the right way round."""
    low_v, high_v = _range_v(u_v)
    if high_v >= -_OVERSHOOT * low_v:
        return u_v, []
    message = f"{path}: the voltage is negative, so its sign was turned; were the leads reversed?"
    return -u_v, [Finding("sign_turned", message)]


def check_current(path: Path, time_s: Array, u_v: Array, i_a: Array) -> list[Finding]:
    """Each time that the voltage falls through its range, a current must have drawn that charge.

    Instruments differ in which direction they call positive, and some log no sign at all.
    """
    swings = _swings(u_v)
    farads = [float(np.trapezoid(i_a[rows], time_s[rows])) / _rise_v(u_v, rows) for rows in swings]
    largest_f = max(farads, key=abs, default=0.0)
    means_a = [float(i_a[rows].mean()) for rows in swings]
    is_signed = min(means_a, default=0) < 0 < max(means_a, default=0)
    for rows, c_f in zip(swings, farads, strict=True):
        falls = _rise_v(u_v, rows) < 0
        if not c_f or (not falls and abs(c_f) < abs(largest_f) / 20):
            continue  # The source or the load was not the one whose current is logged.
        if abs(np.sign(i_a[rows]).sum()) < 0.8 * np.count_nonzero(i_a[rows]):
            problem = "keeps changing its sign" if falls else ""
        elif abs(c_f) < abs(largest_f) / 20:
            problem = "is far too small for that"
        else:
            problem = "flows the wrong way" if is_signed and c_f * largest_f < 0 else ""
        if problem:
            message = (
                f"{path}: the voltage {'falls' if falls else 'rises'} at {time_s[rows][0]:g} s, "
                f"but the logged current {problem}; check that both are of one cell"
            )
            return [Finding("current_contradicts", message)]
    return []


def _range_v(u_v: Array) -> tuple[float, float]:
    """Without the two furthest samples at each end, which may be glitches."""
    low_v, high_v = np.partition(u_v, (2, -3))[[2, -3]]
    return float(low_v), float(high_v)


def _rise_v(u_v: Array, rows: slice) -> float:
    return float(u_v[rows.stop - 1] - u_v[rows.start])


def _swings(u_v: Array) -> list[slice]:
    """The rows of each passage through the middle of the voltage's range, up or down."""
    low_v, high_v = _range_v(u_v)
    bottom_v, top_v = (low_v + share * (high_v - low_v) for share in _BAND)
    outside = np.flatnonzero((u_v < bottom_v) | (u_v > top_v))
    crossings = np.flatnonzero(np.diff(u_v[outside] > top_v))
    swings = (slice(outside[k] + 1, outside[k + 1]) for k in crossings)
    return [
        rows
        for rows in swings
        if rows.stop - rows.start >= _FEWEST_SAMPLES
        and abs(_rise_v(u_v, rows)) > (top_v - bottom_v) / 2
    ]
