"""The chip's time, in periods of 72 MHz, and what is due to happen in it."""

import heapq
import itertools
from collections.abc import Callable

from drivers.stm32.wire.protocol import SAMPLE_RATE_HZ

TICK_HZ = 72_000_000
SAMPLE_TICKS = TICK_HZ // SAMPLE_RATE_HZ


def ticks(seconds: float) -> int:
    return round(seconds * TICK_HZ)


class Clock:
    """`stirred_at` is the last time at which the firmware was given something to react to."""

    def __init__(self, now: int) -> None:
        self.now = self.stirred_at = now
        self._events: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._woken = False

    def after(self, delay: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (self.now + delay, next(self._order), action))

    def wake(self) -> None:
        """Let the firmware see the present moment, however far time was going to run."""
        self._woken = True

    def stir(self) -> None:
        self.stirred_at = self.now
        self._woken = True

    def run(self, until: int, *, wakeable: bool) -> None:
        events, self._woken = self._events, False
        while events and events[0][0] <= until:
            self.now, _, action = heapq.heappop(events)
            action()
            if wakeable and self._woken:
                until = self.now
        self.now = until
