"""The current of a discharge, and whether it was constant."""

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding
from bench.errors import InputError
from bench.estimators.discharge.hold import Hold
from bench.estimators.discharge.log import Fall, Log


def current_of(
    log: Log, fall: Fall, hold: Hold, given_a: float | None, flags: list[Finding]
) -> float:
    logged_a = 0.0 if log.i_a is None else abs(float(log.i_a[fall.upper : fall.lower].mean()))
    if given_a is None and not logged_a:
        raise InputError.at(log.source, "the current is not logged; give it with --current")
    if given_a and logged_a and abs(logged_a / given_a - 1) > 0.02:
        message = f"--current is {given_a:g} A and was used, but the file logs {logged_a:.4g} A"
        flags.append(Finding("current_differs", message))
    if log.i_a is not None and logged_a:
        rows = slice(hold.last, fall.lower)
        flags += _unsteady(log.time_s[rows], abs(log.i_a[rows]), logged_a)
    return given_a or logged_a


def _unsteady(time_s: Array, i_a: Array, logged_a: float) -> list[Finding]:
    """Once the current has risen, the charge must keep within 2 % of a constant current's."""
    risen = 1 + int(np.argmax(i_a[1:] > 0.97 * logged_a))
    since_s, i_a = time_s[risen:] - time_s[risen], i_a[risen:]
    excess_s = np.cumsum((i_a[1:] / logged_a - 1) * np.diff(since_s))
    noise = np.std(np.diff(i_a[len(i_a) // 2 :])) / logged_a
    noise_s = 4 * noise * np.sqrt(np.cumsum(np.diff(since_s) ** 2))
    thirds_a = [float(part.mean()) for part in np.array_split(i_a, 3) if len(part)]
    strays = abs(excess_s) > 0.02 * np.maximum(since_s[1:], 0.1) + noise_s
    if not strays.any() and np.ptp(thirds_a) <= 0.03 * logged_a:
        return []
    message = f"the current varies from {i_a.min():.3g} to {i_a.max():.3g} A"
    return [Finding("current_varies", f"{message}; the figures need a constant one")]


def curvature(log: Log, fall: Fall) -> list[Finding]:
    time_s, u_v = log.time_s[fall.upper : fall.lower], log.u_v[fall.upper : fall.lower]
    sag_v = np.interp(time_s, time_s[[0, -1]], u_v[[0, -1]]) - u_v
    if abs(np.median(sag_v[len(sag_v) // 3 : -len(sag_v) // 3])) < 0.05 * (u_v[0] - u_v[-1]):
        return []
    message = "the voltage does not fall in a straight line; was the current constant?"
    return [Finding("not_straight", message)]
