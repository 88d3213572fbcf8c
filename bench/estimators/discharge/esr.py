"""The ESR of IEC 62391-1: where the straight part of a discharge, carried back, meets its start.

A real cell's curve is bent, as its capacitance changes with voltage. Carried back along the bend,
a line misses by some millivolts whatever the current, which at a low current is the whole drop.
The standard does not say which part is straight. Chosen by time, the line gives an ESR that moves
by only a few per cent between the standard's current classes.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bench.core.points import Finding
from bench.estimators.discharge.log import FEWEST_SAMPLES
from bench.estimators.discharge.step import Step

REACH_RC = 2.0
"""The line reaches to at least this many times R·C. It begins at a twentieth of its reach."""

_STILL_SPREADING = 1.1  # It reaches further while twice as far would raise the ESR by more.
_CLEAR = 0.02  # Or while noise is more than this share of the ESR.
_DOUBTFUL = 0.1  # Of the ESR, in noise and bend together.


@dataclass(frozen=True)
class EsrLine:
    """z = `fitted_ohm` + rate · t. `u_ohm` is the ESR's uncertainty from noise alone."""

    esr_ohm: float
    fitted_ohm: float
    ohm_per_s: float
    u_ohm: float
    rows: NDArray[np.intp]


def line_between(step: Step, low_v: float, high_v: float) -> EsrLine | None:
    """The line through the samples between two voltages, without the first 3 % of the time."""
    u_v = step.u0_v - step.current_a * step.z_ohm
    late = step.t_s > 0.03 * step.t_s[-1]
    return _line_through(step, np.flatnonzero((u_v >= low_v) & (u_v <= high_v) & late))


def _line_through(step: Step, rows: NDArray[np.intp]) -> EsrLine | None:
    if len(np.unique(step.t_s[rows])) < FEWEST_SAMPLES:
        return None
    (rate, esr_ohm), spread = np.polyfit(step.t_s[rows], step.z_ohm[rows], 1, cov="unscaled")
    u_ohm = step.noise_ohm * float(np.sqrt(spread[1, 1]))
    return EsrLine(float(esr_ohm), float(esr_ohm), float(rate), u_ohm, rows)


def early_line(step: Step) -> EsrLine | None:
    """The line through the curve's beginning, once the quick part of the fall is over.

    It is chosen by time and not by voltage, so that it is the same at any current.
    """
    if len(step.t_s) <= FEWEST_SAMPLES + 2:
        return None
    c_f = (step.t_s[-1] - step.t_s[3]) / (step.z_ohm[-1] - step.z_ohm[3])
    reach_s = REACH_RC * max(float(step.z_ohm[3:6].mean() * c_f - step.t_s[3:6].mean()), 0.0)
    reach_s = max(reach_s, float(step.t_s[FEWEST_SAMPLES + 2]))
    while (line := _early(step, reach_s)) and (further := _early(step, 2 * reach_s)):
        clear = line.u_ohm < _CLEAR * line.esr_ohm or reach_s > 10 * line.esr_ohm * c_f
        spread = further.esr_ohm <= _STILL_SPREADING * line.esr_ohm + 2 * line.u_ohm
        if (clear and spread) or reach_s >= step.t_s[-1]:
            return _with_the_rest(step, line, reach_s)
        reach_s *= 1.05
    return line


def _with_the_rest(step: Step, line: EsrLine, reach_s: float) -> EsrLine:
    """Where later lines come to one value, the curve is truly straight there, and that is the ESR.

    In a real cell each doubling of the time adds as much again, and then nothing is added.
    """
    reach_s = max(reach_s, float(step.t_s[: 3 * FEWEST_SAMPLES][-1]))
    later = [_early(step, times * reach_s, 0.5) for times in (2, 4, 8)]
    ohms = [each.esr_ohm for each in later if each]
    if len(ohms) < 3 or 4 * reach_s > step.t_s[-1] or (rest_ohm := ohms[-1] - line.esr_ohm) <= 0:
        return line
    # All of the rest counts if they agree to a tenth of it, and none if only to a fifth.
    share = np.clip(2 - 10 * np.ptp(ohms) / rest_ohm, 0.0, 1.0)
    return replace(line, esr_ohm=float(line.esr_ohm + share * rest_ohm))


def _early(step: Step, reach_s: float, from_share: float = 0.05) -> EsrLine | None:
    """The first two samples are left to the load's rise."""
    reach_s = min(reach_s, float(step.t_s[-1]))
    rows = np.flatnonzero((step.t_s > from_share * reach_s) & (step.t_s <= reach_s))
    return _line_through(step, rows[rows > 2])


def _misses_ohm(step: Step, line: EsrLine, rows: NDArray[np.intp]) -> float:
    """How far these samples lie from the line on average, beyond what noise explains."""
    off_ohm = step.z_ohm[rows] - line.fitted_ohm - line.ohm_per_s * step.t_s[rows]
    return max(abs(float(off_ohm.mean())) - 4 * step.noise_ohm / np.sqrt(len(rows)), 0.0)


def _bend_ohm(step: Step, line: EsrLine) -> float:
    parts = np.array_split(line.rows, min(len(line.rows), 10))
    return max(_misses_ohm(step, line, part) for part in parts)


def uncertainty_ohm(step: Step, line: EsrLine) -> float:
    """From noise, U0, the unseen time of the start, and the curve's bend about the line."""
    timing_ohm = line.ohm_per_s * step.t_s[1] / np.sqrt(3)
    return float(np.linalg.norm([line.u_ohm, step.u_zero_ohm, timing_ohm, _bend_ohm(step, line)]))


def doubt_flags(step: Step, line: EsrLine) -> list[Finding]:
    """The line beside the step that the log itself shows.

    Charge only spreads inward, so the ESR cannot be less than that step.
    """
    first = np.arange(1, min(6, len(step.t_s)))[-3:]
    step_ohm = float(np.mean(step.z_ohm[first] - line.ohm_per_s * step.t_s[first]))
    too_low = line.esr_ohm < step_ohm and _misses_ohm(step, line, first) > 0.1 * step_ohm
    # A curve that is still bent where the discharge ends has not shown its whole drop.
    bend_ohm = _bend_ohm(step, line) * (5 if line.rows[-1] == len(step.t_s) - 1 else 1)
    doubt_ohm = np.linalg.norm([line.u_ohm, step.u_zero_ohm, bend_ohm])
    if not too_low and doubt_ohm < _DOUBTFUL * line.esr_ohm:
        return []
    message = (
        f"the ESR is in doubt: its line gives {line.esr_ohm * 1e3:.3g} mΩ, and the log shows a "
        f"step of {step_ohm * 1e3:.3g} mΩ; the curve is too bent or too noisy"
    )
    return [Finding("esr_doubtful", message)]
