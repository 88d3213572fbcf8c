"""The Cortex-M3's system control block (PM0056 section 4.4)."""

from drivers.stm32.emu.errors import FirmwareError, ResetRequest
from drivers.stm32.emu.memory import FLASH
from drivers.stm32.emu.peripherals.registers import Peripheral, Register

_KEY, _SYSRESETREQ = 0x05FA, 1 << 2
_LAYOUT = {"VTOR": Register(0x8, FLASH), "AIRCR": Register(0xC, 0xFFFF_0004, 0xFA05_0000)}


class SystemControl(Peripheral):
    def __init__(self) -> None:
        super().__init__("SCB", 0xE000_ED00, _LAYOUT)

    def write(self, register: str, value: int) -> None:
        if register == "VTOR":
            self.values[register] = value
        elif value >> 16 != _KEY:
            raise FirmwareError("SCB_AIRCR ignores a write without the key 0x05FA")
        elif value & _SYSRESETREQ:
            raise ResetRequest
