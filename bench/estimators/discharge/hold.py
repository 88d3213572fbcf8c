"""Where the hold ends, and whether a settled cell takes a step of current there."""

from typing import NamedTuple

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding
from bench.estimators.discharge.log import Fall, Log, noise_of, rate_of
from bench.estimators.discharge.step import Step


class Hold(NamedTuple):
    """The last sample before the discharge, the noise of one sample, and the last levels held."""

    last: int
    noise_v: float
    levels_v: Array


def hold_of(log: Log, fall: Fall) -> Hold:
    noise_v = noise_of(log, fall)
    last = _last_held(log, fall, noise_v)
    u_v = log.u_v[max(last - 20, fall.earliest) : last + 1]
    return Hold(last, noise_v, u_v[abs(u_v - u_v[-1]) <= 4 * noise_v])


def _last_held(log: Log, fall: Fall, noise_v: float) -> int:
    """Over the discharge's line, carried back, the end of the hold stands highest."""
    earliest, upper, lower = fall
    early = slice(upper, upper + max((lower - upper) // 3, 3))
    time_s, u_v = log.time_s[earliest:upper], log.u_v[earliest:upper]
    # Half the slope, so that a bend in the curve cannot stand higher than the hold does.
    rate = (log.u_v[early][0] - log.u_v[early][-1]) / max(np.ptp(log.time_s[early]), 1e-12) / 2
    best = int(np.argmax(u_v + rate * (time_s - log.time_s[upper])))
    # After a long gap, a sample that has already dropped can stand highest.
    while best:
        droop_v = abs(u_v[max(best - 2, 0)] - u_v[best - 1])
        if u_v[best - 1] - u_v[best] <= 8 * noise_v + 1e-3 * u_v[best] + 3 * droop_v:
            break
        best -= 1
    # Noise may put that a little early. The hold lasts for as long as the level keeps up.
    kept = np.cumsum(u_v[best:] - (u_v[best] - 5 * noise_v))
    return earliest + best + int(np.flatnonzero(kept == kept.max())[-1])


def _begins_with_a_step(log: Log, last: int, rate_v_per_s: float, u0_v: float) -> bool:
    """With next to no hold in view, the step must stand out from the quick fall that follows one.

    It may do so less if it is more than the log's first sample lacks of `u0_v`.
    """
    rows = slice(last, last + 7)
    beyond_v = -np.diff(log.u_v[rows]) - rate_v_per_s * np.diff(log.time_s[rows])
    times = 2.5 if beyond_v[:3].sum() > u0_v - log.u_v[last] else 8
    return bool(beyond_v[:3].max() > max(times * beyond_v[3:].mean(), 1e-4 * u0_v))


def why_no_step(log: Log, fall: Fall, hold: Hold, u0_v: float, current_a: float) -> str | None:
    """Why the log does not show a settled cell taking a step of current, if it does not."""
    last, noise_v, held_v = hold
    time_s, u_v, rate = log.time_s, log.u_v, rate_of(log, fall)
    hold_v, back = float(held_v.mean()), max(last - 20, fall.earliest)
    step_v = hold_v - u_v[last + 3] - rate * (time_s[last + 3] - time_s[last])
    flowing_a = 0.0 if log.i_a is None else float(np.median(abs(log.i_a[back : last + 1][-3:])))
    if last - fall.earliest < 3 and not _begins_with_a_step(log, last, rate, u0_v):
        return "the log begins after the discharge did; start it during the hold"
    if flowing_a > 0.05 * current_a:
        return f"{flowing_a:.3g} A still flowed when the discharge began; hold the voltage first"
    if hold_v - u_v[back] > max(0.3 * rate * (time_s[last] - time_s[back]), 8 * noise_v):
        return "the cell was still charging when the discharge began; hold it at its voltage first"
    if step_v <= 5 * noise_v:
        return "no step stands out at the start; use a higher current, or log the hold faster"
    if (np.diff(time_s[last : fall.upper]) < 0).any():
        return "the time runs backwards after the start; check its column"
    return None


def hold_unseen(step: Step, u0_v: float) -> list[Finding]:
    """A lone first sample that lies low may have been taken while the load was rising."""
    step_v = float(step.z_ohm[3]) * step.current_a
    if not max(0.01 * u0_v, 0.3 * step_v) < u0_v - step.u0_v < 0.1 * u0_v:
        return []
    message = f"the log's first sample is at {step.u0_v:.3f} V, and may already be under load"
    return [Finding("hold_unseen", f"{message}; start the log earlier in the hold")]


def step_of(log: Log, fall: Fall, hold: Hold, current_a: float) -> Step:
    last, noise_v, held_v = hold
    # By the sample just past U2, a cycler may have switched off.
    rows, u0_v = slice(last, fall.lower), float(held_v.mean())
    logged = None
    if log.i_a is not None and (level_a := np.median(log.i_a[fall.upper : fall.lower])):
        logged = np.maximum(log.i_a[rows] / level_a, 0.0)
    return Step(
        t_s=log.time_s[rows] - log.time_s[last],
        z_ohm=(u0_v - log.u_v[rows]) / current_a,
        u0_v=u0_v,
        current_a=current_a,
        # Fits average over several samples, so they feel slow noise, and not aliased hum.
        noise_ohm=noise_of(log, fall, block=4) / current_a,
        scatter_ohm=noise_v / current_a,
        u_zero_ohm=noise_v / float(np.sqrt(len(held_v))) / current_a,
        logged=logged,
    )
