"""Control charts. Each takes the standard error of every point, so sizes may be unequal."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array, Mask
from bench.trends.spc.subgroups import SpreadKind, Subgroups, spread_moments

WIDTH = 3.0
EWMA_WEIGHT = 0.2
CUSUM_SLACK = 0.5
CUSUM_LIMIT = 5.0


@dataclass(frozen=True, eq=False)
class Chart:
    """Points with their limits. NaN stands where a point has no value or no limit."""

    value: Array
    center: Array
    lcl: Array
    ucl: Array

    @property
    def above(self) -> Mask:
        return self.value > self.ucl

    @property
    def outside(self) -> Mask:
        return self.above | (self.value < self.lcl)


def shewhart(values: Array, center: float, error: Array, width: float = WIDTH) -> Chart:
    """Limits at centre ± 3 standard errors: the chart of means, or of individuals."""
    line = np.full(len(values), center)
    return Chart(values, line, line - width * error, line + width * error)


def spread(groups: Subgroups, sigma: float, kind: SpreadKind) -> Chart:
    """The R chart or the s chart."""
    mean, sd = spread_moments(groups.n, kind)
    return Chart(
        np.where(groups.n > 1, groups.spread(kind), np.nan),
        sigma * mean,
        sigma * np.maximum(mean - WIDTH * sd, 0),
        sigma * (mean + WIDTH * sd),
    )


def moving_range(values: Array, sigma: float) -> Chart:
    """The R chart of each value and the one before it."""
    before = np.r_[values[:1], values[:-1]]
    n = np.minimum(np.arange(1, len(values) + 1), 2)
    low, high = np.minimum(before, values), np.maximum(before, values)
    pairs = Subgroups(n, (low + high) / 2, (high - low) / np.sqrt(2), low, high)
    return spread(pairs, sigma, "range")


def ewma(
    values: Array, center: float, error: Array, weight: float = EWMA_WEIGHT, width: float = WIDTH
) -> Chart:
    """zᵢ = λ·xᵢ + (1 − λ)·zᵢ₋₁ from the centre, with var zᵢ = λ²·eᵢ² + (1 − λ)²·var zᵢ₋₁."""
    offsets, variances = [], []
    offset = variance = 0.0
    for x, e in zip((values - center).tolist(), error.tolist(), strict=True):
        offset = weight * x + (1 - weight) * offset
        variance = (weight * e) ** 2 + (1 - weight) ** 2 * variance
        offsets.append(offset)
        variances.append(variance)
    return shewhart(center + np.array(offsets), center, np.sqrt(variances), width)


def cusum(deviations: Array, slack: float = CUSUM_SLACK) -> tuple[Array, Array]:
    """The upper and lower sums Sᵢ = max(0, Sᵢ₋₁ ± dᵢ − k), in the unit of the deviations."""

    def side(steps: Array) -> Array:
        total = np.cumsum(steps - slack)
        return total - np.minimum.accumulate(np.minimum(total, 0))

    return side(deviations), side(-deviations)
