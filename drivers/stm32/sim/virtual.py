"""What the simulated and the emulated board have in common."""

from typing import Protocol

from drivers.stm32.wire.protocol import BAUD

BYTE_S = 10 / BAUD


class VirtualBoard(Protocol):
    """A board that drives a `Circuitry`, whose clock is the board's clock."""

    def receive(self, data: bytes) -> None:
        """Put bytes on the line. They reach the board at the line's rate, as time runs."""

    def run(self, until_s: float) -> bytes:
        """Run up to that time, or until a whole line has been sent, and return what was sent."""

    def reset(self) -> None:
        """Pull the reset pin: all outputs drop and the board starts again."""
