"""One ADC's registers (RM0008 chapter 11): power-up, calibration and the injected group."""

from collections.abc import Callable
from functools import partial

from drivers.stm32.emu.clock import TICK_HZ, Clock, ticks
from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.peripherals.rcc import Rcc
from drivers.stm32.emu.peripherals.registers import ALL, Peripheral, Register, field

DR_OFFSET = 0x4C
SOFTWARE = "SWSTART"

_TRIGGERS = ("TIM1_CC1", "TIM1_CC2", "TIM1_CC3", "TIM2_CC2", "TIM3_TRGO", "TIM4_CC4", "EXTI11")
_SAMPLING_CYCLES = (1.5, 7.5, 13.5, 28.5, 41.5, 55.5, 71.5, 239.5)
_CONVERSION_CYCLES, _CALIBRATION_CYCLES = 12.5, 83
_POWER_UP_TICKS = ticks(1e-6)
_MAX_HZ = 14e6
_JEOC, _SCAN = 1 << 2, 1 << 8
_ADON, _CAL, _RSTCAL, _DMA = 1, 1 << 2, 1 << 3, 1 << 8
_INJECT_BY_SOFTWARE, _EXTTRIG, _JSWSTART = 0xF << 12, 1 << 20, 1 << 21
_LAYOUT = {
    "SR": Register(0x00, ALL),
    "CR1": Register(0x04, _SCAN),
    "CR2": Register(0x08, 0x003E_F00D),
    "SMPR1": Register(0x0C, 0x00FF_FFFF),
    "SMPR2": Register(0x10, 0x3FFF_FFFF),
    "SQR1": Register(0x2C, 0),
    "SQR3": Register(0x34, 0x1F),
    "JSQR": Register(0x38, 0x000F_FFFF),
    "JDR1": Register(0x3C, 0),
}
_MASTER = {"CR1": Register(0x04, _SCAN | 0xF << 16), "CR2": Register(0x08, 0x003E_F00D | _DMA)}


class Adc(Peripheral):
    """`changed` is called after each change of the set-up, and `on_inject` for JSWSTART."""

    def __init__(self, number: int, clock: Clock, rcc: Rcc, changed: Callable[[], None]) -> None:
        layout = _LAYOUT | _MASTER if number == 1 else _LAYOUT
        super().__init__(f"ADC{number}", 0x4001_2000 + 0x400 * number, layout)
        self._clock, self._rcc, self._changed = clock, rcc, changed
        self.on_inject: Callable[[], None] | None = None
        self._powered_at = 0
        self._calibrated = False
        rcc.listeners.append(self._check_clock)

    @property
    def on(self) -> bool:
        return bool(self.values["CR2"] & _ADON)

    @property
    def dual_mode(self) -> int:
        return field(self.values["CR1"], 16, 4)

    @property
    def requests_dma(self) -> bool:
        return bool(self.values["CR2"] & _DMA)

    @property
    def trigger(self) -> str:
        if not self.values["CR2"] & _EXTTRIG:
            return "nothing (EXTTRIG is clear)"
        return (*_TRIGGERS, SOFTWARE)[field(self.values["CR2"], 17, 3)]

    @property
    def regular_channel(self) -> int:
        return self.values["SQR3"]

    @property
    def injected_channel(self) -> int:
        """A sequence of one takes its channel from JSQ4, not from JSQ1."""
        return field(self.values["JSQR"], 15, 5)

    def sampling_ticks(self, channel: int) -> int:
        codes = self.values["SMPR1"] << 30 | self.values["SMPR2"]
        return self._ticks(_SAMPLING_CYCLES[field(codes, 3 * channel, 3)])

    def conversion_ticks(self, channel: int) -> int:
        return self.sampling_ticks(channel) + self._ticks(_CONVERSION_CYCLES)

    def require_ready(self) -> None:
        if not self.on:
            raise FirmwareError(f"{self.name} has to convert, but is powered down (ADON)")
        if not self._calibrated:
            raise FirmwareError(f"{self.name} converts without a finished calibration")

    def require_ready_to_inject(self) -> None:
        self.require_ready()
        if ~self.values["CR2"] & _INJECT_BY_SOFTWARE:
            raise FirmwareError(f"wrong trigger: {self.name} needs JEXTTRIG and JEXTSEL=JSWSTART")
        if not self.values["CR1"] & _SCAN:
            raise FirmwareError(f"{self.name} needs SCAN for triggered injection")

    def inject(self, code: int) -> None:
        delay = self.conversion_ticks(self.injected_channel)
        self._clock.after(delay, partial(self._injected, code))

    def write(self, register: str, value: int) -> None:
        if register == "SR":
            self.values[register] &= value
        elif register == "CR2":
            self._control(self.values[register], value)
        elif register != "JDR1":
            self.values[register] = value
        self._changed()

    def _control(self, old: int, value: int) -> None:
        if value == old and self.on:
            raise FirmwareError(f"rewriting {self.name}_CR2 unchanged starts a stray conversion")
        self.values["CR2"] = value & ~_JSWSTART | old & (_CAL | _RSTCAL)
        if (old ^ value) & _ADON:
            self._powered_at, self._calibrated = self._clock.now, False
            self._check_clock()
        for bit, cycles in ((_RSTCAL, 2), (_CAL, _CALIBRATION_CYCLES)):
            if value & ~old & bit:
                self._calibrate(bit, cycles)
        if value & _JSWSTART:
            if not self.on_inject:
                raise FirmwareError(f"wrong trigger: {self.name} is the slave, and was started")
            self.on_inject()

    def _calibrate(self, bit: int, cycles: int) -> None:
        needed = max(_POWER_UP_TICKS, self._ticks(2))
        if not self.on or self._clock.now - self._powered_at < needed:
            raise FirmwareError(f"{self.name} was calibrated before it had powered up for 1 µs")
        self._calibrated = False
        self._clock.after(self._ticks(cycles), partial(self._calibration_ends, bit))

    def _calibration_ends(self, bit: int) -> None:
        self.values["CR2"] &= ~bit
        self._calibrated = bit == _CAL
        self._clock.wake()

    def _injected(self, code: int) -> None:
        self.values["JDR1"] = code
        self.values["SR"] |= _JEOC
        self._clock.wake()

    def _ticks(self, cycles: float) -> int:
        return round(cycles * TICK_HZ / self._rcc.adc_hz)

    def _check_clock(self) -> None:
        if self.on and self._rcc.adc_hz > _MAX_HZ:
            raise FirmwareError(f"the ADC clock is {self._rcc.adc_hz / 1e6:g} MHz, over its 14 MHz")
