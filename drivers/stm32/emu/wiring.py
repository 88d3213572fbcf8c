"""Which pin drives what on the board. Every one of these lines has a pull-down."""

from drivers.stm32.emu.peripherals.gpio import Mode, Port
from drivers.stm32.emu.peripherals.timers import Timer
from drivers.stm32.front_end import ADC_COUNTS
from drivers.stm32.sim.circuitry import Outputs

_ADDRESS_PINS = range(3, 8)
_UNDRIVEN = (Mode.FLOATING, Mode.ANALOG, Mode.PULLED)


def outputs_of(a: Port, b: Port, gate: Timer, setpoint: Timer) -> Outputs:
    address = sum(_plain(a, pin, "slot address") << bit for bit, pin in enumerate(_ADDRESS_PINS))
    return Outputs(
        slot=address + 1 if _plain(b, 7, "slot enable") else 0,
        charge=_plain(b, 0, "charge"),
        drain=_plain(b, 1, "drain"),
        short=bool(_timed(a, 8, "gate", gate.level())),
        current_range=int(_plain(b, 5, "range")),
        setpoint=round(ADC_COUNTS * _timed(b, 6, "set-point", setpoint.duty())),
    )


def _plain(port: Port, pin: int, purpose: str) -> bool:
    high = port.is_set(pin)
    if high or port.modes[pin] not in _UNDRIVEN:
        port.require(pin, purpose, Mode.PUSH_PULL)
    return high


def _timed(port: Port, pin: int, purpose: str, from_timer: float) -> float:
    if from_timer or port.modes[pin] == Mode.ALTERNATE:
        port.require(pin, purpose, Mode.ALTERNATE)
        return from_timer
    return _plain(port, pin, purpose)
