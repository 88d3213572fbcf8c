"""TIM1 to TIM4 (RM0008 chapters 14 and 15): up-counting, with channel 1 as an output.

A counter is worked out from the time. Events are planned only for what others can see.
"""

from collections.abc import Callable
from functools import partial

from drivers.stm32.emu.clock import TICK_HZ, Clock
from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.peripherals.rcc import Rcc
from drivers.stm32.emu.peripherals.registers import Peripheral, Register, field

TRGO_RESET, TRGO_ENABLE, TRGO_UPDATE = 0, 1, 2

_BASES = {1: 0x4001_2C00, 2: 0x4000_0000, 3: 0x4000_0400, 4: 0x4000_0800}
# The timers behind ITR0 to ITR3 (tables 82 and 86). This chip has no TIM5 and no TIM8.
_MASTERS = {1: (5, 2, 3, 4), 2: (1, 8, 3, 4), 3: (1, 2, 5, 4), 4: (1, 2, 3, 8)}
_CEN, _ARPE, _UG, _OC1PE, _CC1E, _CC1P = 1, 1 << 7, 1, 1 << 3, 1, 1 << 1
_OIS1, _OSSI, _MOE = 1 << 8, 1 << 10, 1 << 15
_TRIGGER_MODE = 6
_FROZEN, _FORCED_LOW, _FORCED_HIGH, _PWM_1, _PWM_2 = 0, 4, 5, 6, 7
_LAYOUT = {
    "CR1": Register(0x00, _CEN | _ARPE | 1 << 2),
    "CR2": Register(0x04, 0x70),
    "SMCR": Register(0x08, 0xB7),
    "EGR": Register(0x14, _UG),
    "CCMR1": Register(0x18, 0x70 | _OC1PE),
    "CCER": Register(0x20, _CC1E | _CC1P),
    "CNT": Register(0x24, 0xFFFF),
    "PSC": Register(0x28, 0xFFFF),
    "ARR": Register(0x2C, 0xFFFF, 0xFFFF),
    "CCR1": Register(0x34, 0xFFFF),
}
_ADVANCED = {"CR2": Register(0x04, 0x70 | _OIS1), "BDTR": Register(0x44, _MOE | _OSSI | 1 << 11)}


class Timer(Peripheral):
    """`changed` is called when the output or the timing may have changed.

    `on_edge` is for a pin that needs each edge. Without it the output is only known as a duty.
    """

    def __init__(self, number: int, clock: Clock, rcc: Rcc, changed: Callable[[], None]) -> None:
        layout = _LAYOUT | _ADVANCED if number == 1 else _LAYOUT
        super().__init__(f"TIM{number}", _BASES[number], layout)
        self._number, self._clock, self._rcc, self._changed = number, clock, rcc, changed
        self.on_edge: Callable[[], None] | None = None
        self.on_trigger: list[Callable[[int], None]] = []
        self._active = {name: self.values[name] for name in ("PSC", "ARR", "CCR1")}
        self._step = self._step_ticks()
        self._zero_at = 0  # A time at which the running counter became 0.
        self._plan_number = 0
        rcc.listeners.append(self._retime)

    @property
    def running(self) -> bool:
        return bool(self.values["CR1"] & _CEN)

    @property
    def trigger_output(self) -> int:
        return field(self.values["CR2"], 4, 3)

    @property
    def update_hz(self) -> float:
        return self._input_hz / (self._active["PSC"] + 1) / (self._active["ARR"] + 1)

    def next_update(self) -> int:
        lap = self._step * (self._active["ARR"] + 1)
        return self._clock.now + lap - (self._clock.now - self._zero_at) % lap

    def level(self) -> bool:
        """Channel 1's output. One that is not driven is low, as the board pulls it down."""
        return self._output(float(self._count() < self._active["CCR1"])) > 0

    def duty(self) -> float:
        if not self.running:
            return self.level()
        return self._output(min(self._active["CCR1"] / (self._active["ARR"] + 1), 1))

    def read(self, register: str) -> int:
        return self._count() if register == "CNT" else self.values[register]

    def write(self, register: str, value: int) -> None:
        self._check(register, value)
        count, was_running = self._count(), self.running
        if register == "EGR":
            if value & _UG:
                self._force_update()
        else:
            self.values[register] = value
        if register in self._active and not self._preloaded(register):
            self._active[register] = value
        if register in ("CNT", "ARR") or self.running != was_running:
            self._set_count(value if register == "CNT" else count)
        self._plan()
        self._changed()
        if self.running and not was_running and self.trigger_output == TRGO_ENABLE:
            self._trigger()

    def triggered_by(self, master: int) -> None:
        setup = self.values["SMCR"]
        if setup & 7 == _TRIGGER_MODE and _MASTERS[self._number][field(setup, 4, 2)] == master:
            self.write("CR1", self.values["CR1"] | _CEN)

    def _check(self, register: str, value: int) -> None:
        if register == "SMCR" and value & 7 not in (0, _TRIGGER_MODE):
            raise FirmwareError(f"{self.name}_SMCR: slave mode {value & 7} is not modelled")
        if register == "CR2" and field(value, 4, 3) > TRGO_UPDATE:
            raise FirmwareError(f"{self.name}_CR2: MMS={field(value, 4, 3)} is not modelled")
        if register == "CCMR1" and _FROZEN < field(value, 4, 3) < _FORCED_LOW:
            raise FirmwareError(f"{self.name}_CCMR1: OC1M={field(value, 4, 3)} is not modelled")

    @property
    def _input_hz(self) -> float:
        return self._rcc.timer_hz(2 if self._number == 1 else 1)

    def _step_ticks(self) -> int:
        return round(TICK_HZ * (self._active["PSC"] + 1) / self._input_hz)

    def _preloaded(self, register: str) -> bool:
        if register == "ARR":
            return bool(self.values["CR1"] & _ARPE)
        return register == "PSC" or bool(self.values["CCMR1"] & _OC1PE)

    def _count(self) -> int:
        if not self.running:
            return self.values["CNT"]
        return (self._clock.now - self._zero_at) // self._step % (self._active["ARR"] + 1)

    def _set_count(self, count: int) -> None:
        if self.running and count > self._active["ARR"]:
            raise FirmwareError(f"{self.name} counts from beyond its reload value")
        self.values["CNT"] = count
        self._step = self._step_ticks()
        self._zero_at = self._clock.now - count * self._step

    def _retime(self) -> None:
        if self._step_ticks() != self._step:
            self._set_count(self._count())
            self._plan()
            self._changed()

    def _output(self, share_below_compare: float) -> float:
        enables = self.values["CCER"]
        if not enables & _CC1E:
            return 0
        if not self.values.get("BDTR", _MOE) & _MOE:
            return bool(self.values["BDTR"] & _OSSI and self.values["CR2"] & _OIS1)
        shares = {_FORCED_HIGH: 1, _PWM_1: share_below_compare, _PWM_2: 1 - share_below_compare}
        share = shares.get(field(self.values["CCMR1"], 4, 3), 0)
        return 1 - share if enables & _CC1P else share

    def _update(self) -> None:
        self._active = {name: self.values[name] for name in self._active}
        self._set_count(0)

    def _force_update(self) -> None:
        self._update()
        if self.trigger_output in (TRGO_RESET, TRGO_UPDATE):
            self._trigger()

    def _trigger(self) -> None:
        for listener in self.on_trigger:
            listener(self._number)

    def _plan(self) -> None:
        self._plan_number += 1
        if not self.running:
            return
        compare, top = self._active["CCR1"], self._active["ARR"]
        toggles = self.on_edge is not None and 0 < compare <= top
        if not toggles and all(self.values[name] == v for name, v in self._active.items()):
            return
        due, updates = self.next_update(), True
        if toggles and self._count() < compare:
            due, updates = due - (top + 1 - compare) * self._step, False
        self._clock.after(due - self._clock.now, partial(self._reach, self._plan_number, updates))

    def _reach(self, plan_number: int, updates: bool) -> None:
        if plan_number != self._plan_number:
            return
        if updates:
            self._update()
        self._plan()
        (self.on_edge or self._changed)()
