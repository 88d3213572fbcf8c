"""What a bench of bought instruments can do, and what its scope's two channels have to show.

Each channel keeps one scale and one offset for all readings, so one zero and one gain hold for all.
"""

from math import floor, log10

from bench.specs.instruments import Instruments
from bench.specs.rig import RigSpec
from drivers.instruments.devices.protocols import Window
from drivers.protocols import Design

CURRENT_CHANNEL = 2
RATE_HZ = 50_000
TIMER_STEP_S = 0.1
TIMER_ERROR = 0.03
"""The share by which the relay board's timer may be off, besides one of its steps."""

_LONGEST_TAU_S = 60.0  # At that rate, it fits the memory of every supported scope.
_ROOM = 1.08  # For the scope's gain and offset, and noise.
_BELOW_ZERO = 0.1  # Of the highest voltage.
_DIVISIONS = 8
_CODES_A_DIVISION = {8: 25, 12: 400}  # The fewest that such a scope has.
_VOLTAGE_TOLERANCE = {8: 0.03, 12: 0.015}


def instruments_of(spec: RigSpec) -> Instruments:
    assert spec.instruments
    return spec.instruments


def _top_a(spec: RigSpec) -> float:
    return min(spec.max_current_a, instruments_of(spec).highest_v / spec.least_loop_ohm)


def windows_of(spec: RigSpec) -> tuple[Window, Window]:
    """The cell's terminals, and the shunt, whose voltage is negative while the cell charges."""
    highest_v, room_ohm = instruments_of(spec).highest_v, _ROOM * spec.shunt_ohm
    return (
        Window(-_BELOW_ZERO * highest_v, _ROOM * highest_v),
        Window(-room_ohm * spec.charger_a, room_ohm * _top_a(spec)),
    )


def codes_v(spec: RigSpec) -> tuple[float, float]:
    """The largest step that each channel's converter may have, on a scale of the 1-2-5 series."""
    codes = _CODES_A_DIVISION[instruments_of(spec).scope_bits]

    def code_v(window: Window) -> float:
        least_v = (window.high_v - window.low_v) / _DIVISIONS
        decade = 10.0 ** floor(log10(least_v))
        return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least_v) / codes

    voltage, current = map(code_v, windows_of(spec))
    return voltage, current


def design_of(spec: RigSpec) -> Design:
    code_v, shunt_code_v = codes_v(spec)
    return Design(
        ranges_a=(_top_a(spec),),
        highest_v=instruments_of(spec).highest_v,
        sample_rate_hz=RATE_HZ,
        gain_tolerance=spec.front_end.gain_tolerance,
        voltage_tolerance=_VOLTAGE_TOLERANCE[instruments_of(spec).scope_bits],
        resolutions_a=(shunt_code_v / spec.shunt_ohm,),
        resolution_v=code_v,
        pulse_step_s=TIMER_STEP_S,
        longest_tau_s=_LONGEST_TAU_S,
    )
