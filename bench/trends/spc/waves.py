"""Patterns that repeat, such as a weekly one or a seasonal one, as sums of sine waves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.core.arrays import Array

FEWEST_CYCLES = 1.8
"""A slower wave cannot be told from a drift, or from a fault that was mended."""
_FINER = 4


@dataclass(frozen=True, eq=False)
class Wave:
    """A sine wave on a `clock`, which gives each value's place from 0 to 1."""

    clock: Array
    cycles: float


def clocks(count: int, times: Array | None) -> list[Array]:
    """Rigs that take turns repeat by count. A weekly pattern repeats by time, across any gaps."""
    by_count = np.linspace(0, 1, count)
    if times is None or times[-1] == times[0]:
        return [by_count]
    by_time = (times - times[0]) / (times[-1] - times[0])
    return [by_count] if np.abs(by_time - by_count).max() < 0.25 / count else [by_count, by_time]


def strongest_wave(residuals: Array, clocks: Sequence[Array]) -> tuple[Wave, float]:
    """The peak of the periodogram, and its χ² if the residuals are independent."""
    count, peaks = len(residuals), []
    for number, clock in enumerate(clocks):
        ticks = (count - 1) * (_FINER if number else 1)
        size = 2 ** math.ceil(math.log2(_FINER * ticks))
        gridded = np.bincount(np.rint(clock * ticks).astype(np.int64), residuals)
        first = math.ceil(FEWEST_CYCLES * size / ticks)
        power = np.abs(np.fft.rfft(gridded, size)[first : size * count // (2 * ticks) + 1])
        peak = int(power.argmax())
        peaks.append((float(power[peak]), Wave(clock, (first + peak) * ticks / size)))
    height, wave = max(peaks, key=lambda peak: peak[0])
    return wave, 2 * height**2 / (float(residuals @ residuals) or math.inf)


def fit_waves(
    values: Array, weights: Array, edges: Sequence[int], waves: Sequence[Wave]
) -> tuple[list[Wave], Array]:
    """The waves, tuned, and their sum: least squares, with a free level between each two edges.

    a·cos θ + b·sin θ changes with the frequency as t·(b·cos θ − a·sin θ), so the terms in t give
    a Gauss-Newton step.
    """
    root, starts = np.sqrt(weights), list(edges[:-1])

    def solve(columns: Array) -> Array:
        rows = np.vstack([values, columns])
        levels = np.add.reduceat(rows * weights, starts, axis=1) / np.add.reduceat(weights, starts)
        rows = (rows - np.repeat(levels, np.diff(edges), axis=1)) * root
        # At two values a cycle, the sine is 0 throughout and has no coefficient.
        return np.asarray(np.linalg.lstsq(rows[1:] @ rows[1:].T, rows[1:] @ rows[0], 1e-4)[0])

    plain = _columns(waves)
    ramps = np.tile([wave.clock - 0.5 for wave in waves], (2, 1))
    a, b, c, d = solve(np.vstack([plain, plain * ramps])).reshape(4, -1)
    shifts = np.clip((b * c - a * d) / (2 * np.pi * (a**2 + b**2) + 1e-300), -0.2, 0.2)
    waves = [
        replace(wave, cycles=max(wave.cycles + shift, FEWEST_CYCLES))
        for wave, shift in zip(waves, shifts.tolist(), strict=True)
    ]
    plain = _columns(waves)
    return waves, solve(plain) @ plain


def _columns(waves: Sequence[Wave]) -> Array:
    angles = np.array([2 * np.pi * wave.cycles * wave.clock for wave in waves])
    return np.vstack([np.cos(angles), np.sin(angles)])
