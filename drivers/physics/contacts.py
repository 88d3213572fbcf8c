"""A switch that follows its coil late, and bounces."""

from collections import deque

import numpy as np

_BOUNCES = 3


class Contact:
    """`position` is where the contact really is: 0 is open. Times are in samples."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._moves: deque[tuple[int, int]] = deque()
        self.position = 0

    def command(self, now: int, position: int, delay: int, bounce: int) -> None:
        """Open after half the delay; close after all of it, and chatter for `bounce` more."""
        self._moves = deque([(now + delay // 2, 0)])
        if position:
            self._moves.append((now + delay, position))
        if position and bounce:
            times = np.sort(self._random.uniform(0.1, 1, 2 * _BOUNCES))
            for k, time in enumerate(times / times[-1] * bounce):
                self._moves.append((now + delay + int(time), position if k % 2 else 0))

    def settle(self, now: int) -> int | None:
        """Make the moves that are due, and return the time of the next."""
        while self._moves and self._moves[0][0] <= now:
            self.position = self._moves.popleft()[1]
        return self._moves[0][0] if self._moves else None
