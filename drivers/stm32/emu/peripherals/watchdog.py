"""The independent watchdog (RM0008 chapter 19), always at the worse end of its clock's range."""

from functools import partial

from drivers.stm32.emu.clock import TICK_HZ, Clock
from drivers.stm32.emu.errors import FirmwareError, WatchdogError
from drivers.stm32.emu.peripherals.registers import Peripheral, Register

_FASTEST_TICKS = TICK_HZ // 60_000
_UPDATE_TICKS = 5 * TICK_HZ // 30_000
_START, _FEED, _UNLOCK = 0xCCCC, 0xAAAA, 0x5555
_UPDATING = {"PR": 1, "RLR": 2}
_LAYOUT = {
    "KR": Register(0x0, 0xFFFF),
    "PR": Register(0x4, 0x7),
    "RLR": Register(0x8, 0xFFF, 0xFFF),
    "SR": Register(0xC, 0),
}


class Watchdog(Peripheral):
    def __init__(self, clock: Clock) -> None:
        super().__init__("IWDG", 0x4000_3000, _LAYOUT)
        self._clock = clock
        self.running = self._unlocked = False
        self._fed_at = self._deadline = self._next_look = 0

    def write(self, register: str, value: int) -> None:
        if register == "KR":
            self._unlocked = value == _UNLOCK
            if (value == _FEED and self.running) or (value == _START and not self.running):
                self.running = True
                self._feed()
        elif register in _UPDATING:
            self._begin_update(register, value)

    def _begin_update(self, register: str, value: int) -> None:
        if not self._unlocked:
            raise FirmwareError(f"IWDG_{register} is locked until 0x5555 is written to IWDG_KR")
        if self.values["SR"] & _UPDATING[register]:
            raise FirmwareError(f"IWDG_{register} was written during its last update")
        self.values["SR"] |= _UPDATING[register]
        self._clock.after(_UPDATE_TICKS, partial(self._end_update, register, value))

    def _end_update(self, register: str, value: int) -> None:
        if not self.running:  # The update needs the clock that starts with the watchdog.
            self._clock.after(_UPDATE_TICKS, partial(self._end_update, register, value))
            return
        self.values[register] = value
        self.values["SR"] &= ~_UPDATING[register]
        self._clock.wake()

    def _feed(self) -> None:
        divider = 4 << min(self.values["PR"], 6)
        self._fed_at = self._clock.now
        self._deadline = self._fed_at + (self.values["RLR"] + 1) * divider * _FASTEST_TICKS
        if not self._fed_at < self._next_look <= self._deadline:
            self._look_at_deadline()

    def _look_at_deadline(self) -> None:
        self._next_look = self._deadline
        self._clock.after(self._deadline - self._clock.now, self._look)

    def _look(self) -> None:
        if self._clock.now >= self._deadline:
            unfed_ms = 1e3 * (self._deadline - self._fed_at) / TICK_HZ
            raise WatchdogError(f"the watchdog was not fed for {unfed_ms:.3g} ms")
        if self._clock.now == self._next_look:
            self._look_at_deadline()
