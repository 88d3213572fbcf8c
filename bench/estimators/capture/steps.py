"""What each channel does when the loop closes, which shows what it was connected to.

The cell's voltage steps towards zero, and the current steps away from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.estimators.capture.trace import binned

_MOST_BINS = 200_000
_STANDS_OUT = 12.0


@dataclass(frozen=True)
class Step:
    """A channel's level on each side of the closing edge. A gate's drive has only `two_levels`."""

    sample: int
    before: float
    after: float
    two_levels: bool

    @property
    def falls_to_zero(self) -> bool:
        return abs(self.after) < abs(self.before)


def closing_steps(channels: Sequence[Array]) -> list[Step | None]:
    """Each channel at the first large step that they share. None for one that never steps."""
    stride = -(-len(channels[0]) // _MOST_BINS)
    bins = [binned(values, stride) for values in channels]
    reach = max(len(bins[0]) // 400, 3)
    sizes = [_step_sizes(means, reach) for means in bins]
    live = [size for size in sizes if size is not None]
    if not live:
        return [None] * len(channels)
    shared = np.prod(live, axis=0)
    first = int(np.argmax(shared > 0.4 ** len(live) * shared.max()))
    edge = reach + first + int(np.argmax(shared[first : first + 2 * reach]))
    return [
        None if size is None else _step(means, edge, reach, stride)
        for means, size in zip(bins, sizes, strict=True)
    ]


def _step_sizes(means: Array, reach: int) -> Array | None:
    """How far the level moves across each bin, as a share of the most that it does."""
    sums = np.concatenate([[0.0], np.cumsum(means - means[0])])
    sizes = abs(sums[2 * reach :] - 2 * sums[reach:-reach] + sums[: -2 * reach])
    largest = sizes.max()
    # A quiet channel that flickers by one count has no noise to be set against, but few levels.
    flickers = len(np.unique(means[:: max(len(means) // 5000, 1)])) < 4
    is_small = np.ptp(means) < 0.02 * abs(means).max()
    if largest <= _STANDS_OUT * np.quantile(sizes, 0.4) or (flickers and is_small):
        return None
    return np.asarray(sizes / largest)


def _step(means: Array, edge: int, reach: int, stride: int) -> Step:
    before, after = means[max(edge - 2 * reach, 0) : edge], means[edge : edge + reach]
    before_level, after_level = float(np.median(before)), float(after.mean())
    swing = (means - means.min()) / np.ptp(means)
    high = swing[swing > 0.2]
    two_levels = bool(np.quantile(high, 0.9) - np.quantile(high, 0.1) < 0.03)
    return Step(edge * stride, before_level, after_level, two_levels)
