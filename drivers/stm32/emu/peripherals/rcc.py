"""Reset and clock control (RM0008 chapter 7), and the flash wait states that it depends on."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial

from drivers.stm32.emu.clock import Clock, ticks
from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.peripherals.registers import Peripheral, Register, field

_HSI_HZ = _CRYSTAL_HZ = 8e6
_HSION, _HSEON, _PLLON = 1, 1 << 16, 1 << 24
_HSIRDY, _HSERDY, _PLLRDY = _HSION << 1, _HSEON << 1, _PLLON << 1
_READY = _HSIRDY | _HSERDY | _PLLRDY
_START_S = {_HSEON: 2e-3, _PLLON: 200e-6}  # From the data sheet.
_SWS, _PLLSRC, _PLLXTPRE, _PLL_SETUP = 0xC, 1 << 16, 1 << 17, 0x3F << 16
_RMVF = 1 << 24
_PRFTBE, _PRFTBS = 1 << 4, 1 << 5

CLOCK_ENABLES = {
    "DMA1": ("AHBENR", 0),
    "GPIOA": ("APB2ENR", 2),
    "GPIOB": ("APB2ENR", 3),
    "GPIOC": ("APB2ENR", 4),
    "ADC1": ("APB2ENR", 9),
    "ADC2": ("APB2ENR", 10),
    "TIM1": ("APB2ENR", 11),
    "USART1": ("APB2ENR", 14),
    "TIM2": ("APB1ENR", 0),
    "TIM3": ("APB1ENR", 1),
    "TIM4": ("APB1ENR", 2),
}
_LAYOUT = {
    "CR": Register(0x00, 0x030B_FFFB, 0x83),
    "CFGR": Register(0x04, 0x007F_FFFF),
    "AHBENR": Register(0x14, 0x15, 0x14),
    "APB2ENR": Register(0x18, 0x4E1D),
    "APB1ENR": Register(0x1C, 0x7),
    "CSR": Register(0x24, 0xFD00_0000, 0x0C00_0000),
}


class Reset(IntEnum):
    """The flags that each kind of reset sets in RCC_CSR. All of them pulse the NRST pin."""

    PIN = 1 << 26
    POWER = PIN | 1 << 27
    SOFTWARE = PIN | 1 << 28
    WATCHDOG = PIN | 1 << 29


class FlashInterface(Peripheral):
    def __init__(self, changed: Callable[[], None]) -> None:
        super().__init__("FLASH", 0x4002_2000, {"ACR": Register(0, 0x37, _PRFTBE | _PRFTBS)})
        self._changed = changed

    def write(self, register: str, value: int) -> None:
        self.values[register] = value & ~_PRFTBS | (value & _PRFTBE) << 1
        self._changed()


class Rcc(Peripheral):
    """`listeners` are called whenever a clock may have changed."""

    def __init__(self, clock: Clock, reset_flags: int) -> None:
        super().__init__("RCC", 0x4002_1000, _LAYOUT)
        self._clock = clock
        self.values["CSR"] = reset_flags
        self.flash = FlashInterface(self._check)
        self.listeners: list[Callable[[], None]] = []

    def enables(self, name: str) -> bool:
        register, bit = CLOCK_ENABLES[name]
        return bool(self.values[register] >> bit & 1)

    @property
    def system_hz(self) -> float:
        return (_HSI_HZ, _CRYSTAL_HZ, self._pll_hz)[field(self.values["CFGR"], 2, 2)]

    @property
    def from_crystal(self) -> bool:
        source = field(self.values["CFGR"], 2, 2)
        return source == 1 or (source == 2 and bool(self.values["CFGR"] & _PLLSRC))

    @property
    def core_hz(self) -> float:
        code = field(self.values["CFGR"], 4, 4)
        return self.system_hz / (1 if code < 8 else (2, 4, 8, 16, 64, 128, 256, 512)[code - 8])

    def bus_hz(self, apb: int) -> float:
        code = field(self.values["CFGR"], 8 if apb == 1 else 11, 3)
        return self.core_hz / (1 << max(code - 3, 0))

    def timer_hz(self, apb: int) -> float:
        """Timers run at twice the clock of their bus, if that is divided at all."""
        return min(2 * self.bus_hz(apb), self.core_hz)

    @property
    def adc_hz(self) -> float:
        return self.bus_hz(2) / (2 + 2 * field(self.values["CFGR"], 14, 2))

    def write(self, register: str, value: int) -> None:
        old = self.values[register]
        if register == "CSR":
            self.values[register] = 0 if value & _RMVF else old
            return
        if register == "CR":
            value = self._switch_oscillators(old, value)
        elif register == "CFGR":
            if (old ^ value) & _PLL_SETUP and self.values["CR"] & _PLLON:
                raise FirmwareError("RCC_CFGR: the PLL cannot be set up while it is on")
            if value & 3 == 3:
                raise FirmwareError("RCC_CFGR: SW=3 selects no clock")
            value = value & ~_SWS | old & _SWS
        self.values[register] = value
        self._settle()

    @property
    def _pll_hz(self) -> float:
        setup = self.values["CFGR"]
        crystal_hz = _CRYSTAL_HZ / 2 if setup & _PLLXTPRE else _CRYSTAL_HZ
        return (crystal_hz if setup & _PLLSRC else _HSI_HZ / 2) * min(field(setup, 18, 4) + 2, 16)

    def _switch_oscillators(self, old: int, value: int) -> int:
        if old & ~value & (_HSION | _HSEON | _PLLON):
            raise FirmwareError("RCC_CR: stopping an oscillator is not modelled")
        if value & ~old & _PLLON:
            if self.values["CFGR"] & _PLLSRC and not old & _HSERDY:
                raise FirmwareError("the PLL was started before the crystal was ready (HSERDY)")
            if not 16e6 <= self._pll_hz <= 72e6:
                raise FirmwareError(f"the PLL gives {self._pll_hz / 1e6:g} MHz, outside 16 to 72")
        for on, start_s in _START_S.items():
            if value & ~old & on:
                self._clock.after(ticks(start_s), partial(self._become_ready, on << 1))
        return value & ~_READY | old & _READY

    def _become_ready(self, flag: int) -> None:
        self.values["CR"] |= flag
        self._settle()
        self._clock.wake()

    def _settle(self) -> None:
        """The system clock moves to the chosen source once that is ready."""
        setup = self.values["CFGR"]
        if self.values["CR"] & (_HSIRDY, _HSERDY, _PLLRDY)[setup & 3]:
            self.values["CFGR"] = setup & ~_SWS | (setup & 3) << 2
        self._check()
        for listener in self.listeners:
            listener()

    def _check(self) -> None:
        waits = self.flash.values["ACR"] & 7
        needed = (self.system_hz > 24e6) + (self.system_hz > 48e6)
        if not needed <= waits <= 2:
            raise FirmwareError(
                f"FLASH_ACR sets {waits} flash wait states, "
                f"and {self.system_hz / 1e6:g} MHz needs {needed}"
            )
        if self.bus_hz(1) > 36e6:
            raise FirmwareError(f"APB1 runs at {self.bus_hz(1) / 1e6:g} MHz, over its 36 MHz")
