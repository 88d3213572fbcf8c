"""What all peripherals share: named registers, of which only known bits may be set."""

from collections.abc import Mapping
from dataclasses import dataclass

ALL = 0xFFFF_FFFF


@dataclass(frozen=True)
class Register:
    """`bits` are those that a write may set. Any other is reserved, or has no model here."""

    offset: int
    bits: int
    reset: int = 0


def field(value: int, low: int, width: int) -> int:
    return value >> low & (1 << width) - 1


class Peripheral:
    """Registers that hold what was written, unless a subclass gives them more to do.

    A read must be safe to repeat, since the CPU is paused in the middle of one.
    """

    def __init__(self, name: str, base: int, layout: Mapping[str, Register]) -> None:
        self.name, self.base, self.layout = name, base, layout
        self.values = {key: register.reset for key, register in layout.items()}
        self.clocked = True

    def read(self, register: str) -> int:
        return self.values[register]

    def write(self, register: str, value: int) -> None:
        self.values[register] = value
