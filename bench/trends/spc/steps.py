"""Change points: lasting steps in the level of a noisy series."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bench.core.arrays import Array

LASTING = 3
"""A level must last this many points. A shorter excursion is the control chart's business."""
FEWEST_POINTS = 10
_WINDOWS = (6, 12, 24, 48, 96)
_SPIKE = 3.0
_LIKELY_CHI2 = 10.6
"""The 99 % point of the likelihood ratio for where a step lies."""


@dataclass(frozen=True)
class Step:
    """The levels from point `start` up to `index`, and from there up to `stop`."""

    start: int
    index: int
    stop: int
    before: float
    after: float
    error: float

    @property
    def size(self) -> float:
        return self.after - self.before

    @property
    def z(self) -> float:
        return self.size / self.error


class Series:
    """Values in order of time, with the noise of each.

    `sampling` is the variance that each value is known to have, such as σ²/n of a mean. What the
    differences of neighbours show beyond that, such as lots that differ, is added to it.
    """

    def __init__(
        self, values: Array, sampling: Array | None = None, lasting: int = LASTING
    ) -> None:
        self._lasting = lasting
        self.count = len(values)
        self._origin = float(values[0])
        sampling = np.zeros(self.count) if sampling is None else sampling
        extra = max(_scatter(values) - float(sampling.mean()), 0.0)
        floor = (1e-9 * (float(np.abs(values).max()) or 1.0)) ** 2
        variance = np.maximum(sampling + extra, floor)
        calm = _without_spikes(values, np.sqrt(variance), lasting) - self._origin
        self._running = np.zeros((2, self.count + 1))  # The sums of weights, and weighted values.
        np.cumsum([1 / variance, calm / variance], axis=1, out=self._running[:, 1:])

    def step(self, start: int, index: int, stop: int) -> Step:
        """The step at `index`, between the weighted means from `start` and up to `stop`."""
        weights, sums = np.diff(self._running[:, [start, index, stop]])
        before, after = self._origin + sums / weights
        error = math.sqrt((1 / weights).sum())
        return Step(start, index, stop, float(before), float(after), error)

    def steps(self, false_alarms: float) -> list[Step]:
        """The steps in order. A steady series shows one with about the chance `false_alarms`.

        Binary segmentation proposes them. Each is then placed and tested again between its
        neighbours alone, since a proposal made across several steps may miss them all.
        """
        if self.count < FEWEST_POINTS:
            return []
        # Neighbouring differences overlap, so their variance has about 0.6 degrees of freedom
        # for each point.
        threshold = -float(stdtrit(0.6 * self.count, false_alarms / (2 * self.count)))
        edges, pending = [0, self.count], [(0, self.count)]
        while pending:
            start, stop = pending.pop()
            index, z = self._strongest(start, stop, _WINDOWS)
            if z > threshold:
                edges.append(index)
                pending += [(start, index), (index, stop)]
        edges.sort()
        k = 1
        while k < len(edges) - 1:
            edges[k], z = self._strongest(edges[k - 1], edges[k + 1], ())
            if z > threshold:
                k += 1
            else:
                del edges[k]
                k = max(k - 1, 1)
        return [self.step(*edges[k - 1 : k + 2]) for k in range(1, len(edges) - 1)]

    def likely_range(self, step: Step) -> tuple[int, int]:
        """The first and the last place for a step that the data hardly tell apart."""
        z, first = self._z(step.start, 1, step.stop, ()), step.start + 1
        likely = first + np.flatnonzero(z**2 >= z[step.index - first] ** 2 - _LIKELY_CHI2)
        return int(likely[0]), int(likely[-1])

    def _strongest(self, start: int, stop: int, windows: tuple[int, ...]) -> tuple[int, float]:
        """Where the two sides differ most, over the whole stretch or in windows, and by what z.

        Windows find a fault that was soon mended, which hardly moves the mean of a long side.
        """
        if stop - start < 2 * self._lasting:
            return start, 0.0
        z = self._z(start, self._lasting, stop, windows)
        return start + self._lasting + int(z.argmax()), float(z.max())

    def _z(self, start: int, margin: int, stop: int, windows: tuple[int, ...]) -> Array:
        """The greatest z of a step at each place that is `margin` or more from both ends."""
        own = self._running[:, start : stop + 1]
        # Repeating the ends cuts a window short there, and lets it be taken as a slice.
        pad = max(windows, default=0)
        padded = np.hstack([own[:, [0] * pad], own, own[:, [-1] * pad]])
        first, last = pad + margin, pad + own.shape[1] - margin
        here = padded[:, first:last]
        sides = [
            (padded[:, first - w : last - w], padded[:, first + w : last + w]) for w in windows
        ]
        squares = np.zeros(last - first)
        for low, high in [*sides, (own[:, :1], own[:, -1:])]:
            (left, before), (right, after) = here - low, high - here
            size = after / right - before / left
            np.maximum(squares, size**2 * (left * right / (left + right)), out=squares)
        return np.sqrt(squares)


def _scatter(values: Array) -> float:
    """The variance of one value, from the differences of neighbours that are not steps."""
    if len(values) < 2:
        return 0.0
    halves = np.diff(values) ** 2 / 2
    # The 80th percentile, not the median, so that coarse readings that often repeat still count.
    typical = np.sort(halves)[int(0.8 * (len(halves) - 1))] / 1.64
    if not typical:  # Nearly constant: rare one-count flickers must not pass for steps.
        return float(halves.mean())
    return float(halves[halves <= 16 * typical].mean())


def _without_spikes(values: Array, sigma: Array, lasting: int) -> Array:
    """The values, with odd ones that do not last replaced by the median of those around them."""
    reach = lasting - 1
    if len(values) <= 2 * reach:
        return values
    windows = np.lib.stride_tricks.sliding_window_view(values, 2 * reach + 1)
    local = np.pad(np.sort(windows, axis=1)[:, reach], reach, mode="edge")
    return np.where(np.abs(values - local) > _SPIKE * sigma, local, values)
