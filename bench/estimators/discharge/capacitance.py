"""The capacitance of IEC 62391-1: C = I · (t2 − t1) / (U1 − U2)."""

from math import hypot
from typing import NamedTuple

import numpy as np

from bench.estimators.discharge.hold import Hold
from bench.estimators.discharge.log import LOWER, UPPER, Fall, Log


class Capacitance(NamedTuple):
    c_f: float
    u_c_f: float
    t1_s: float
    t2_s: float


def capacitance_of(
    log: Log, fall: Fall, hold: Hold, rated_v: float, current_a: float, u_scale: float
) -> Capacitance | None:
    """None if the step after the hold takes the voltage straight past U1."""
    reach, time_s = max((fall.lower - fall.upper) // 25, 1), log.time_s
    at_once = (
        10 * (time_s[fall.upper] - time_s[hold.last]) < time_s[fall.lower] - time_s[fall.upper]
    )
    if at_once and fall.upper - hold.last <= reach + 1:
        return None
    t1_s = _crossing_s(log, fall.upper, reach, UPPER * rated_v)
    t2_s = _crossing_s(log, fall.lower, reach, LOWER * rated_v)
    span_v = (UPPER - LOWER) * rated_v
    c_f = current_a * (t2_s - t1_s) / span_v
    u_c_f = c_f * hypot(u_scale, 2 * hold.noise_v / np.sqrt(reach) / span_v)
    return Capacitance(c_f, u_c_f, t1_s, t2_s)


def _crossing_s(log: Log, at: int, reach: int, level_v: float) -> float:
    """When the voltage passes a level, from a line through the samples near it."""
    # A cycler stops at U2, and the voltage then springs back; only falling samples may count.
    after = int(np.argmin(log.u_v[at : at + reach])) + 1
    rows = slice(max(at - reach, 0), at + after)
    if np.ptp(log.time_s[rows]) == 0:
        return float(log.time_s[at])
    slope, offset = np.polyfit(log.time_s[rows] - log.time_s[at], log.u_v[rows], 1)
    return float(log.time_s[at] + ((level_v - offset) / slope if slope < 0 else 0.0))
