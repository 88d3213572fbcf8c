"""The noise of a series that may have steps in it: its size, its spikes and its memory."""

import math
from itertools import pairwise

import numpy as np

from bench.core.arrays import Array
from bench.trends.spc.levels import Levels

_SPIKE = 3.0
_BLOCK = 4
_FEWEST_BLOCKS = 3
_NOISE_CHANGE_Z = 2.8
"""Low, since a needless split costs a little precision and a missed one gives false steps."""
_QUIETEST_SHARE = 0.05
_MOST_CORRELATION = 0.9
_CLEAR_Z = 1.8
_MARGIN_Z = 0.6
"""Standard errors added to a correlation, since too low a one does more harm than too high."""


def variances(values: Array, sampling: Array) -> Array:
    """The variance of each value: `sampling`, and what the neighbours' differences show beyond it.

    Where the noise changes, each stretch has a variance of its own. That of a short stretch is
    raised, as it may be too low by chance.
    """
    halves = np.diff(values) ** 2 / 2
    whole = _scatter(halves)
    variance = np.empty(len(values))
    for start, stop in pairwise(_stretches(halves, whole)):
        own = whole
        if stop - start < len(values):
            doubt = 1 + 8 / (stop - start) - 8 / len(values)
            ranked = np.sort(halves[start:stop])
            ranked[-1] = ranked[-2]  # The largest may be a step.
            own = max(doubt * _scatter(ranked), _QUIETEST_SHARE * whole)
        known = sampling[start:stop]
        variance[start:stop] = known + max(own - float(known.mean()), 0.0)
    return np.maximum(variance, (1e-9 * (float(np.abs(values).max()) or 1.0)) ** 2)


def is_absent(values: Array) -> bool:
    """Whether nearly every value repeats the one before, as a count or a coarse reading may.

    Then `variances` come from the steps themselves, and what a fit leaves is only smaller steps.
    """
    return not _typical(np.diff(values) ** 2)


def _typical(squares: Array) -> float:
    """The 80th percentile, not the median, so that coarse readings that often repeat count."""
    return float(np.sort(squares)[int(0.8 * (len(squares) - 1))])


def _scatter(halves: Array) -> float:
    """The variance of one value, from half the squared differences that are not steps."""
    if not len(halves):
        return 0.0
    typical = _typical(halves) / 1.64
    if not typical:  # Nearly constant: rare one-count flickers must not pass for steps.
        return float(halves.mean())
    return float(halves[halves <= 16 * typical].mean())


def _stretches(halves: Array, scatter: float) -> list[int]:
    """The edges between stretches of like noise: the steps in the size of the differences."""
    blocks = len(halves) // _BLOCK
    if blocks < 2 * _FEWEST_BLOCKS or not scatter:
        return [0, len(halves) + 1]
    relative = np.minimum(halves[: blocks * _BLOCK] / scatter, _SPIKE**2)
    # The cube root of a mean square is nearly normal (Wilson and Hilferty), here with σ = 0.28.
    roots = np.cbrt(relative.reshape(blocks, _BLOCK) @ np.full(_BLOCK, 1 / _BLOCK))
    threshold = max(_NOISE_CHANGE_Z, math.sqrt(2.8 * math.log(blocks)))
    edges = Levels(roots, np.full(blocks, 0.28**2), _FEWEST_BLOCKS).edges(threshold)
    return [*(_BLOCK * edge for edge in edges[:-1]), len(halves) + 1]


def without_spikes(values: Array, variance: Array, lasting: int) -> Array:
    """The values, with odd ones that do not last replaced by the median of those around them."""
    reach = lasting - 1
    if len(values) <= 2 * reach:
        return values
    windows = np.lib.stride_tricks.sliding_window_view(values, 2 * reach + 1)
    medians = np.sort(windows, axis=1)[:, reach]
    local = medians.take(np.arange(-reach, len(values) - reach), mode="clip")
    return np.where((values - local) ** 2 > _SPIKE**2 * variance, local, values)


def correlation(values: Array, residuals: Array, steps: int) -> float:
    """φ of noise that follows xᵢ = φ·xᵢ₋₁ + eᵢ, or 0 if the residuals hardly show any.

    A drift must not pass for such noise, though it too leaves correlated residuals. So φ is no
    more than what a straight line leaves, or than the values' differences allow: their correlation
    is −(1 − φ)/2, whatever the drift.
    """
    count = len(values)
    error = 1 / math.sqrt(count)

    def left_by(fitted: int, residuals: Array) -> float:
        """Each fitted term takes some of the correlation with it."""
        seen = _neighbour_correlation(residuals)
        return seen + fitted * (1 + 3 * max(seen, 0.0)) / count

    if (seen := left_by(steps + 1, residuals)) < _CLEAR_Z * error:
        return 0.0
    ramp = np.linspace(-1, 1, count)
    seen = min(seen, left_by(2, values - ramp * (ramp @ values) / (ramp @ ramp)))
    if seen < _CLEAR_Z * error:
        return 0.0
    differences = np.diff(values)
    differences -= np.median(differences)
    limit = _SPIKE * math.sqrt(2 * _scatter(differences**2 / 2))
    allowed = 1 + 2 * _neighbour_correlation(np.clip(differences, -limit, limit))
    return max(min(seen + _MARGIN_Z * error, allowed + _CLEAR_Z * error, _MOST_CORRELATION), 0.0)


def _neighbour_correlation(values: Array) -> float:
    centred = values - values.mean()
    squares = float(centred @ centred)
    return float(centred[1:] @ centred[:-1]) / squares if squares else -0.5
