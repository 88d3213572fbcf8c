"""Binary segmentation: the places where a series with independent noise changes its level."""

import math
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array

_WINDOWS = (6, 12, 24, 48, 96)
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


class Levels:
    """The weighted means of any stretch of values. A level must last `lasting` points."""

    def __init__(self, values: Array, variance: Array, lasting: int) -> None:
        self._lasting, self._count, self._origin = lasting, len(values), float(values[0])
        self._weights, self._sums = np.zeros((2, self._count + 1))
        np.cumsum(1 / variance, out=self._weights[1:])
        np.cumsum((values - self._origin) / variance, out=self._sums[1:])

    def means(self, edges: list[int]) -> Array:
        """The level between each edge and the next."""
        return self._origin + np.diff(self._sums[edges]) / np.diff(self._weights[edges])

    def step(self, start: int, index: int, stop: int) -> Step:
        before, after = self.means([start, index, stop]).tolist()
        error = math.sqrt((1 / np.diff(self._weights[[start, index, stop]])).sum())
        return Step(start, index, stop, before, after, error)

    def edges(self, threshold: float) -> list[int]:
        """0, the place of each step whose z is above `threshold`, and the number of values.

        Splitting proposes the steps. Each is then placed and tested again between its neighbours
        alone, since a proposal made across several steps may miss them all.
        """
        edges, pending = [0, self._count], [(0, self._count)]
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
        return edges

    def likely_range(self, step: Step) -> tuple[int, int]:
        """The first and the last place for a step that the data hardly tell apart."""
        squares, first = self._z_squared(step.start, 1, step.stop, ()), step.start + 1
        likely = first + np.flatnonzero(squares >= squares[step.index - first] - _LIKELY_CHI2)
        return int(likely[0]), int(likely[-1])

    def _strongest(self, start: int, stop: int, windows: tuple[int, ...]) -> tuple[int, float]:
        """Where the two sides differ most, over the whole stretch or in windows, and by what z.

        Windows find a fault that was soon mended, which hardly moves the mean of a long side.
        """
        if stop - start < 2 * self._lasting:
            return start, 0.0
        squares = self._z_squared(start, self._lasting, stop, windows)
        best = int(squares.argmax())
        return start + self._lasting + best, math.sqrt(squares[best])

    def _z_squared(self, start: int, margin: int, stop: int, windows: tuple[int, ...]) -> Array:
        """The greatest of a step at each place that is `margin` or more from both ends."""
        weights, sums = self._weights[start : stop + 1], self._sums[start : stop + 1]
        places = len(weights) - 2 * margin
        w, s = weights[margin : margin + places], sums[margin : margin + places]
        left, right = w - weights[0], weights[-1] - w
        size = (sums[-1] - s) / right - (s - sums[0]) / left
        squares: Array = size**2 * left * right / (weights[-1] - weights[0])
        if windows := tuple(window for window in windows if window < stop - start):
            # Repeating the ends cuts a window short there, and lets it be taken as a slice.
            pad = max(windows) - margin
            padded = np.arange(-pad, len(weights) + pad)
            weights, sums = weights.take(padded, mode="clip"), sums.take(padded, mode="clip")
        for window in windows:
            # What lies after one place lies before another, a window further on.
            first = pad + margin
            low, high = slice(first - window, first + places), slice(first, first + places + window)
            weight = weights[high] - weights[low]
            inverse = 1 / weight
            mean = (sums[high] - sums[low]) * inverse
            size = mean[window:] - mean[:-window]
            np.maximum(squares, size**2 / (inverse[window:] + inverse[:-window]), out=squares)
        return squares
