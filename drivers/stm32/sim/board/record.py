"""The sums and windows that the board keeps of one pulse."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.layout import LEAD
from drivers.stm32.front_end import ADC_COUNTS
from drivers.stm32.sim.converters import Codes

Wide = NDArray[np.int64]

_LAST = 32
_WELDED_COUNTS = 32


def count_clipped(i: Codes, u: Codes) -> int:
    top = ADC_COUNTS - 1
    return int(np.count_nonzero((i == 0) | (i == top) | (u == 0) | (u == top)))


@dataclass(eq=False)
class Window:
    start: int
    stride: int
    bins: int
    sums: list[int] = field(default_factory=list)
    pieces: list[Wide] = field(default_factory=list)

    @property
    def end(self) -> int:
        return self.start + self.stride * self.bins

    def binned(self) -> Wide:
        """One row for each bin: Σi and Σu."""
        return np.asarray(np.hstack(self.pieces).reshape(2, self.bins, self.stride).sum(axis=2).T)


class PulseSums:
    def __init__(self, length: int, tail: int) -> None:
        self.gate_off = LEAD + length
        self.size = self.gate_off + tail
        self.windows: list[Window] = []
        self.taken = self.clipped = self.peak = 0
        self.sums = [0, 0, 0, 0]
        self._lead = self._last = 0

    @property
    def next_mark(self) -> int:
        """Samples are added in pieces that end at, or before, this one."""
        marks = [LEAD, self.gate_off, self.size - _LAST, self.size]
        marks += [mark for window in self.windows for mark in (window.start, window.end)]
        return min(mark for mark in marks if mark > self.taken)

    @property
    def current_stayed(self) -> bool:
        return self._last / _LAST > self._lead / LEAD + _WELDED_COUNTS

    def add(self, i_codes: Codes, u_codes: Codes) -> None:
        i, u = i_codes.astype(np.int64), u_codes.astype(np.int64)
        added = [int(total) for total in (i.sum(), u.sum(), i @ i, u @ i)]
        before, first = self.sums, self.taken
        self.sums = [old + new for old, new in zip(before, added, strict=True)]
        self.taken += len(i)
        self.clipped += count_clipped(i_codes, u_codes)
        self.peak = max(self.peak, int(i_codes.max()))
        self._lead += added[0] if first < LEAD else 0
        self._last += added[0] if first >= self.size - _LAST else 0
        for window in self.windows:
            if window.start <= first < window.end:
                window.pieces.append(np.array([i, u]))
                window.sums = (window.sums[:4] or before) + self.sums
