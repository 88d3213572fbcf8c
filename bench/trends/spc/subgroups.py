"""Subgroups of unequal size, and the estimates of sigma that come from them."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.core.arrays import Array, Mask

Integers = NDArray[np.int64]
SpreadKind = Literal["range", "sd"]


@dataclass(frozen=True, eq=False)
class Subgroups:
    """Each subgroup's statistics, in order of time. A subgroup of one has `sd` 0."""

    n: Integers
    mean: Array
    sd: Array
    min: Array
    max: Array

    @classmethod
    def of(cls, values: ArrayLike, sizes: ArrayLike) -> "Subgroups":
        """Summarise `values`, whose subgroups follow one another and have these sizes."""
        x, n = np.asarray(values, dtype=float), np.asarray(sizes, dtype=np.int64)
        starts = np.cumsum(n) - n
        mean = np.add.reduceat(x, starts) / n
        squares = np.add.reduceat((x - np.repeat(mean, n)) ** 2, starts)
        sd = np.sqrt(squares / np.maximum(n - 1, 1))
        return cls(n, mean, sd, np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts))

    def __getitem__(self, which: slice | Mask | Integers) -> "Subgroups":
        return Subgroups(
            self.n[which], *(a[which] for a in (self.mean, self.sd, self.min, self.max))
        )

    def spread(self, kind: SpreadKind) -> Array:
        return self.max - self.min if kind == "range" else self.sd

    @property
    def cells(self) -> int:
        return int(self.n.sum())

    @property
    def grand_mean(self) -> float:
        return float(np.average(self.mean, weights=self.n))

    @property
    def squares_within(self) -> float:
        return float(((self.n - 1) * self.sd**2).sum())

    @property
    def squares_between(self) -> float:
        return float((self.n * (self.mean - self.grand_mean) ** 2).sum())


@cache
def _range_moments(n: int) -> tuple[float, float]:
    """d2 and d3: the mean and the standard deviation of the range of n standard normal values.

    P(range ≤ w) = n ∫ φ(x) · (Φ(x + w) − Φ(x))ⁿ⁻¹ dx. d2 is rounded to three decimals, as in the
    printed tables, so that sigma agrees with other SPC software to the last digit.
    """
    step, count = 0.05, 321
    x = -8 + step * np.arange(2 * count)
    cdf = np.array([0.5 * math.erfc(-v / math.sqrt(2)) for v in x])
    density = np.exp(-(x[:count] ** 2) / 2) / math.sqrt(2 * math.pi)
    shifted = np.lib.stride_tricks.sliding_window_view(cdf, count)[:count]
    above = 1 - n * step * ((shifted - cdf[:count]) ** (n - 1) * density).sum(axis=1)
    simpson = step / 3 * np.r_[1, np.tile([4, 2], count // 2)[:-1], 1]
    mean = float((simpson * above).sum())
    square = float((simpson * 2 * step * np.arange(count) * above).sum())
    return round(mean, 3), math.sqrt(square - mean**2)


def _sd_moments(n: int) -> tuple[float, float]:
    """c4 and √(1 − c4²): the same for the standard deviation of n standard normal values."""
    c4 = math.sqrt(2 / (n - 1)) * math.exp(math.lgamma(n / 2) - math.lgamma((n - 1) / 2))
    return c4, math.sqrt(max(1 - c4**2, 1e-12))


def spread_moments(n: Integers, kind: SpreadKind) -> tuple[Array, Array]:
    """The mean and the standard deviation of each subgroup's spread, in sigmas. NaN for n = 1."""
    sizes, back = np.unique(n, return_inverse=True)
    moments = _range_moments if kind == "range" else _sd_moments
    table = np.array([moments(int(size)) if size > 1 else (np.nan, np.nan) for size in sizes])
    return table[back, 0], table[back, 1]


def sigma_within(groups: Subgroups, kind: SpreadKind) -> float | None:
    """R̄/d2 or s̄/c4. With unequal sizes, each subgroup is weighted by its estimate's precision."""
    groups = groups[groups.n > 1]
    if not groups.cells:
        return None
    mean, sd = spread_moments(groups.n, kind)
    return float(np.average(groups.spread(kind) / mean, weights=(mean / sd) ** 2))


def sigma_moving_range(values: Array) -> float | None:
    """The mean difference of neighbours over d2, which a slow drift hardly inflates."""
    if len(values) < 2:
        return None
    return float(np.abs(np.diff(values)).mean()) / _range_moments(2)[0]


def sigma_overall(groups: Subgroups) -> float | None:
    """The standard deviation of all the values."""
    if groups.cells < 2:
        return None
    return math.sqrt((groups.squares_within + groups.squares_between) / (groups.cells - 1))
