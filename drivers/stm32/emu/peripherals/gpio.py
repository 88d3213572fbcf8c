"""General-purpose I/O ports (RM0008 chapter 9)."""

from collections.abc import Callable
from enum import StrEnum

from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.peripherals.registers import ALL, Peripheral, Register, field

_LAYOUT = {
    "CRL": Register(0x00, ALL, 0x4444_4444),
    "CRH": Register(0x04, ALL, 0x4444_4444),
    "ODR": Register(0x0C, 0xFFFF),
    "BSRR": Register(0x10, ALL),
    "BRR": Register(0x14, 0xFFFF),
}


class Mode(StrEnum):
    """In the order of the CNF bits, first for inputs and then for outputs."""

    ANALOG = "an analog input"
    FLOATING = "a floating input"
    PULLED = "a pulled input"
    RESERVED = "in a reserved mode"
    PUSH_PULL = "a push-pull output"
    OPEN_DRAIN = "an open-drain output"
    ALTERNATE = "an alternate-function push-pull output"
    ALTERNATE_OPEN_DRAIN = "an alternate-function open-drain output"


_MODES = tuple(Mode)


class Port(Peripheral):
    def __init__(self, letter: str, changed: Callable[[], None]) -> None:
        super().__init__(f"GPIO{letter}", 0x4001_0800 + 0x400 * "ABC".index(letter), _LAYOUT)
        self._letter, self._changed = letter, changed
        self.modes = [Mode.FLOATING] * 16

    def is_set(self, pin: int) -> bool:
        return bool(self.values["ODR"] >> pin & 1)

    def require(self, pin: int, purpose: str, *modes: Mode) -> None:
        if self.modes[pin] not in modes:
            raise FirmwareError(
                f"wrong pin mode: P{self._letter}{pin} ({purpose}) is {self.modes[pin]}, "
                f"and must be {modes[0]}"
            )

    def write(self, register: str, value: int) -> None:
        if register == "BSRR":
            self.values["ODR"] = self.values["ODR"] & ~(value >> 16) | value & 0xFFFF
        elif register == "BRR":
            self.values["ODR"] &= ~value
        else:
            self.values[register] = value
            setup = self.values["CRH"] << 32 | self.values["CRL"]
            nibbles = (field(setup, 4 * pin, 4) for pin in range(16))
            self.modes = [_MODES[(nibble >> 2) + 4 * bool(nibble & 3)] for nibble in nibbles]
        self._changed()
