"""Values that lie far from the rest of their own subgroup."""

import numpy as np

from bench.core.arrays import Array
from bench.trends.spc.subgroups import Integers

_MAD_TO_SIGMA = 1.4826
_SIGMAS = 4.0


def medians(values: Array, sizes: Integers) -> Array:
    """The median of each subgroup, where subgroups follow one another and have these sizes."""
    starts = np.cumsum(sizes) - sizes
    result = np.empty(len(sizes))
    for size in np.unique(sizes):
        which = sizes == size
        rows = np.sort(values[starts[which, None] + np.arange(size)], axis=1)
        result[which] = (rows[:, (size - 1) // 2] + rows[:, size // 2]) / 2
    return result


def outlier_scores(values: Array, sizes: Integers) -> Array:
    """Each outlier's distance from its subgroup's median, in sigmas; 0 for all other values.

    Sigma comes from the median absolute deviation, which the outliers do not inflate. A small
    subgroup's own is often too low by chance, so the mean over all subgroups is its floor, and
    the threshold of 4 sigmas rises when there are few values in all.
    """
    judged = sizes >= 3
    if not judged.any():
        return np.zeros(len(values))
    deviation = values - np.repeat(medians(values, sizes), sizes)
    own = _MAD_TO_SIGMA * medians(np.abs(deviation), sizes) * sizes / (sizes - 0.8)
    usual = np.average(own[judged], weights=sizes[judged])
    if not usual:  # Coarse readings: most equal their median.
        usual = np.sqrt(np.mean(deviation**2)) or np.inf
    score = deviation / np.repeat(np.where(judged, np.maximum(own, usual), np.inf), sizes)
    threshold = _SIGMAS * (1 + 4 / (sizes[judged] - 1).sum())
    return np.where(np.abs(score) > threshold, score, 0.0)
