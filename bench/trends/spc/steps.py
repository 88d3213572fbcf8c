"""Change points: lasting steps in the level of a series.

The series is taken as levels, plus any pattern that repeats, plus noise. The noise may change in
size, have spikes, and be correlated from one value to the next.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from bench.core.arrays import Array
from bench.trends.spc import noise
from bench.trends.spc.levels import Levels, Step
from bench.trends.spc.waves import Wave, clocks, fit_waves, strongest_wave

LASTING = 3
"""A level must last this many points. A shorter excursion is the control chart's business."""
FEWEST_POINTS = 10
_FEWEST_FOR_PATTERNS = 30
_MOST_WAVES = 4
_LARGEST_RESIDUAL = 4.0
_ROUNDS = 3
_STEP_PRICE = 0.4
"""As a share of a wave's. Steps are cheap, so that a fault that came twice is not called a wave."""


class Series:
    """Values in order of time, their `steps`, and the `waves` of any pattern that was allowed for.

    A steady series shows a step with about the chance `false_alarms`. `sampling` is the variance
    that each value is known to have, such as σ²/n of a mean. `times` help to find a pattern.
    Values that are known to be `independent`, or have no noise, are not searched for a pattern or a
    correlation.
    """

    def __init__(
        self,
        values: Array,
        false_alarms: float,
        sampling: Array | None = None,
        times: Array | None = None,
        lasting: int = LASTING,
        independent: bool = False,
    ) -> None:
        count = len(values)
        # Neighbouring differences overlap, so their variance has about 0.6 degrees of freedom
        # for each point.
        threshold = -float(stdtrit(0.6 * count, false_alarms / (2 * count)))
        fit = _Fit(
            values,
            np.zeros(count) if sampling is None else sampling,
            lasting,
            threshold if count >= FEWEST_POINTS else math.inf,
        )
        if count >= _FEWEST_FOR_PATTERNS and not (independent or noise.is_absent(values)):
            fit = _with_pattern(fit, clocks(count, times))
            fit.allow_for_correlation()
        self._levels, self.waves, self.steps = fit.levels, fit.waves, fit.steps

    def step(self, start: int, index: int, stop: int) -> Step:
        """The step at `index`, between the weighted means from `start` and up to `stop`."""
        return self._levels.step(start, index, stop)

    def likely_range(self, step: Step) -> tuple[int, int]:
        """The first and the last place for a step that the data hardly tell apart."""
        return self._levels.likely_range(step)


class _Fit:
    """The levels of the values less a `pattern`, which is the sum of `waves`."""

    def __init__(
        self,
        values: Array,
        sampling: Array,
        lasting: int,
        threshold: float,
        waves: Sequence[Wave] = (),
        pattern: Array | float = 0.0,
    ) -> None:
        self._given = values, sampling, lasting, threshold
        self._lasting, self._threshold = lasting, threshold
        self.waves, self._pattern, self._rest = waves, pattern, values - pattern
        self.variance = noise.variances(self._rest, sampling)
        self._calm = noise.without_spikes(self._rest, self.variance, lasting)
        self._find_levels(1.0)

    def _find_levels(self, inflation: float) -> None:
        self.levels = Levels(self._calm, inflation * self.variance, self._lasting)
        self.edges = self.levels.edges(self._threshold)

    @property
    def steps(self) -> list[Step]:
        return [self.levels.step(*self.edges[k : k + 3]) for k in range(len(self.edges) - 2)]

    def _staircase(self, edges: list[int]) -> Array:
        return np.repeat(self.levels.means(edges), np.diff(edges))

    def residuals(self, edges: list[int]) -> Array:
        """Without the spikes, in sigmas."""
        return (self._calm - self._staircase(edges)) / np.sqrt(self.variance)

    def allow_for_correlation(self) -> None:
        """Correlated noise wanders, so its means are less sure than its differences suggest.

        The variance of a long mean is (1 + φ) / (1 − φ)² times as large. False steps hide some of
        φ, so it is estimated again once they are gone.
        """
        phi = 0.0
        for _ in range(_ROUNDS):
            found = noise.correlation(self._calm, self.residuals(self.edges), len(self.edges) - 2)
            if found <= phi:
                return
            phi = found
            self._find_levels((1 + phi) / (1 - phi) ** 2)

    def with_wave(self, wave: Wave, edges: list[int]) -> "_Fit":
        """Fit the waves between these edges, find the edges anew, and repeat."""
        fit, waves = self, [*self.waves, wave]
        for _ in range(2):
            waves, pattern = fit_waves(fit._tamed, 1 / fit.variance, edges, waves)
            fit = _Fit(*self._given, waves, pattern)
            edges = fit.edges
        return fit

    @cached_property
    def _tamed(self) -> Array:
        """The values with their spikes cut short. A spike may yet prove to be part of a pattern."""
        limit = _LARGEST_RESIDUAL * np.sqrt(self.variance)
        return self._pattern + self._calm + np.clip(self._rest - self._calm, -limit, limit)

    def cost(self, variance: Array) -> float:
        """−2 ln of the likelihood, with a price for each step and wave.

        Fits that are compared must be given the same `variance`.
        """
        scaled = (self._rest - self._staircase(self.edges)) / np.sqrt(variance)
        residuals = np.clip(scaled, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        count, steps = len(residuals), len(self.edges) - 2
        phi = noise.correlation(self._calm, residuals, steps)
        fresh = residuals[1:] - phi * residuals[:-1]
        price = steps * _STEP_PRICE * _wave_price(count) + len(self.waves) * _wave_price(count)
        return count * math.log(float(fresh @ fresh) + 1e-12) + price


def _wave_price(count: int) -> float:
    """The χ² that the periodogram of plain noise seldom reaches."""
    return 2 * math.log(count) + 14


def _with_pattern(fit: _Fit, clocks: Sequence[Array]) -> _Fit:
    """Add one wave after another, for as long as each is worth its price."""
    variance = fit.variance
    for _ in range(_MOST_WAVES):
        best = min([fit, *_one_wave_more(fit, clocks)], key=lambda own: own.cost(variance))
        if best is fit:
            break
        fit = best
    return fit


def _one_wave_more(fit: _Fit, clocks: Sequence[Array]) -> Iterator[_Fit]:
    """Steps can stand in for a slow wave, so it is also sought with only the largest, or none."""
    count, steps = fit.edges[-1], fit.steps
    choices = [fit.edges]
    if len(steps) > 1:
        largest = max(abs(step.size) for step in steps)
        large = [step.index for step in steps if abs(step.size) > 0.7 * largest]
        choices += [[0, count], [0, *large, count]][: 1 + (len(large) < len(steps))]
    for edges in choices:
        wave, chi2 = strongest_wave(fit.residuals(edges), clocks)
        if chi2 > min(0.6 * _wave_price(count), count / 3):
            yield fit.with_wave(wave, edges)
