"""A virtual board at the end of a cable that can be faulty, on a clock that can be throttled."""

import random
import time
from collections.abc import Callable

from drivers.physics.settings import Settings
from drivers.stm32.sim.circuitry import Circuitry
from drivers.stm32.sim.virtual import VirtualBoard

UNPLUGGED_S = 2.5
"""How long the port is gone after `disconnect_at_pulse`: longer than the board's heartbeat."""


class CabledBoard:
    def __init__(self, settings: Settings, make_board: Callable[[Circuitry], VirtualBoard]) -> None:
        self.circuitry = Circuitry(settings)
        self.board = make_board(self.circuitry)
        self.output = bytearray()
        self.speed = settings.sim.speed
        self._random = random.Random(settings.sim.seed)
        self._pulses = 0
        self._back_at_s = 0.0
        self._due = time.monotonic()

    def now_s(self) -> float:
        return self.circuitry.now_s

    def sleep(self, seconds: float) -> None:
        until_s = self.now_s() + seconds
        while self.now_s() < until_s - 1e-9:
            self.run(until_s)

    @property
    def plugged_in(self) -> bool:
        return self.now_s() >= self._back_at_s

    def send(self, data: bytes) -> None:
        self.board.receive(self._damaged(data))

    def run(self, until_s: float) -> None:
        """Run up to that time, or until the board has added a line to `output`."""
        from_s = self.now_s()
        sent = self._damaged(self.board.run(until_s))
        if self.plugged_in:
            self.output += sent
        self._pulse_faults()
        if self.speed:
            # Time lost to a busy host is made up only briefly, so the rig never runs in a burst.
            now = time.monotonic()
            self._due = max(self._due, now - 0.1) + (self.now_s() - from_s) / self.speed
            time.sleep(max(self._due - now, 0))

    def _pulse_faults(self) -> None:
        faults = self.circuitry.faults
        begun = range(self._pulses + 1, self.circuitry.pulses + 1)
        self._pulses = self.circuitry.pulses
        if faults.reset_at_pulse in begun:
            self.board.reset()
        if faults.disconnect_at_pulse in begun:
            self._back_at_s = self.now_s() + UNPLUGGED_S
            self.output.clear()

    def _damaged(self, data: bytes) -> bytes:
        """Flip a bit, drop a byte, add one, or lose the whole frame."""
        rate = self.circuitry.faults.corrupt_frame_rate
        if not data or not rate or self._random.random() >= rate:
            return data
        at = self._random.randrange(len(data))
        flipped = bytes([data[at] ^ 1 << self._random.randrange(8)])
        added = bytes([self._random.randrange(256), data[at]])
        middle = self._random.choice([flipped, flipped, b"", added, None])
        return b"" if middle is None else data[:at] + middle + data[at + 1 :]
