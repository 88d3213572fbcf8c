"""A log of a cell's voltage, and where its discharges lie in it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding
from bench.errors import InputError

UPPER, LOWER = 0.8, 0.4
"""U1 and U2 of IEC 62391-1, as shares of the rated voltage."""
FEWEST_SAMPLES = 5

_HYSTERESIS = 0.02


@dataclass(frozen=True, eq=False)
class Log:
    """A cell's voltage against time. `source` names the file; `i_a` may have either sign."""

    source: str
    time_s: Array
    u_v: Array
    i_a: Array | None = None
    flags: tuple[Finding, ...] = ()


class Fall(NamedTuple):
    """Where the discharge before ended, and the samples just past U1 and U2."""

    earliest: int
    upper: int
    lower: int


def without_spikes(log: Log) -> Log:
    """A lone sample that leaves the curve and comes straight back is a glitch of the logger."""
    moves_v = np.diff(log.u_v)
    if len(moves_v) < 10:
        return log
    out_v, back_v = moves_v[1:-2], moves_v[2:-1]
    around_v = np.maximum.reduce([abs(moves_v[:-3]), abs(moves_v[3:]), abs(out_v + back_v)])
    least_v = 5 * np.quantile(abs(np.diff(moves_v)), 0.9) + 1e-4 * np.ptp(log.u_v)
    is_spike = (out_v * back_v < 0) & (np.minimum(abs(out_v), abs(back_v)) > 3 * around_v + least_v)
    if not len(rows := np.flatnonzero(is_spike) + 2):
        return log
    u_v = log.u_v.copy()
    u_v[rows] = (u_v[rows - 1] + u_v[rows + 1]) / 2
    message = f"lone samples far off the curve were left out: {len(rows)}"
    return replace(log, u_v=u_v, flags=(*log.flags, Finding("spikes_dropped", message)))


def falls_of(log: Log, rated_v: float) -> list[Fall]:
    share = log.u_v / rated_v
    if share.max() > 1.5:
        problem = f"the voltage reaches {log.u_v.max():.4g} V, far above the rated {rated_v:g} V"
        fix = "check --rated-v, or give the column's unit, as in --columns time,cell/mV"
        raise InputError.at(log.source, f"{problem}; {fix}")
    clear = np.flatnonzero((share > UPPER + _HYSTERESIS) | (share <= LOWER))
    charged = share[clear] > UPPER
    falls, earliest = [], 0
    for k in np.flatnonzero(charged[:-1] & ~charged[1:]).tolist():
        top, lower = int(clear[k]), int(clear[k + 1])
        falls.append(Fall(earliest, top + int(np.argmax(share[top : lower + 1] <= UPPER)), lower))
        earliest = lower
    return falls


def never_falls(log: Log, rated_v: float) -> str:
    wanted = f"from above {UPPER * rated_v:.3g} V to {LOWER * rated_v:.3g} V"
    held = f"{log.u_v.min():.3g} to {log.u_v.max():.3g} V"
    return f"the voltage never falls {wanted} (it spans {held}), as the IEC capacitance needs"


def short_fall(log: Log, rated_v: float, allowed: bool) -> Fall:
    """The deepest fall of a log that misses U1 or U2. Its lower half stands in for them."""
    below_v = np.maximum.accumulate(log.u_v) - log.u_v
    lower = int(np.argmax(below_v))
    if not allowed or below_v[lower] <= 0:
        fix = "check --rated-v, and log the whole discharge"
        raise InputError.at(log.source, f"{never_falls(log, rated_v)}; {fix}")
    return Fall(0, int(np.flatnonzero(below_v[:lower] < below_v[lower] / 2)[-1]) + 1, lower)


def check_times(log: Log, fall: Fall) -> None:
    time_s = log.time_s[fall.upper - 1 : fall.lower + 1]
    if fall.lower - fall.upper < FEWEST_SAMPLES or (np.diff(time_s) < 0).any():
        problem = f"fewer than {FEWEST_SAMPLES} samples in rising time lie between U1 and U2"
        raise InputError.at(log.source, f"{problem}; log faster, and check the time column")
    if not time_s[-1] > time_s[1]:
        raise InputError.at(log.source, "the time stands still in the discharge; check its column")


def rate_of(log: Log, fall: Fall) -> float:
    ends = [fall.upper, fall.lower]
    return float(-np.diff(log.u_v[ends])[0] / np.diff(log.time_s[ends])[0])


def noise_of(log: Log, fall: Fall, block: int = 1) -> float:
    """The noise of one sample, as means of `block` samples show it beside their neighbours."""
    block = max(min(block, (fall.lower - fall.upper) // 20), 1)
    rows = slice(fall.upper + (fall.lower - fall.upper) % block, fall.lower)
    t_s, u_v = (values[rows].reshape(-1, block).mean(axis=1) for values in (log.time_s, log.u_v))
    later = (t_s[1:-1] - t_s[:-2]) / np.maximum(t_s[2:] - t_s[:-2], 1e-12)
    off_v = u_v[1:-1] - (1 - later) * u_v[:-2] - later * u_v[2:]
    return float(np.std(off_v / np.sqrt(1 + later**2 + (1 - later) ** 2)) * np.sqrt(block))
