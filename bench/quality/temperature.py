"""What a cell's temperature means for its verdict: the pores' resistance falls as it warms."""

from dataclasses import replace
from math import exp, hypot, sqrt

from bench.core.measurement import Measurement
from bench.core.points import Finding
from bench.specs.part import Temperature

OUTSIDE_TEMPERATURE = "outside_temperature"
THERMOMETER_DOUBT_K = 2.0
"""How far the thermometer's reading may be from a cell or a dummy load."""


def at_temperature(measured: Measurement, window: Temperature | None) -> Measurement:
    """Flagged if it is outside the part's window, and with its slope restated if the part says."""
    if window is None:
        return measured
    celsius, sweep = measured.value("temperature_c"), measured.sweep
    allowed = f"the part is judged only from {window.min_c:g} to {window.max_c:g} °C"
    if celsius is None:
        cure = "fit the rig's thermometer, or give a batch of records a temperature_c column"
        message = f"its temperature is not known, and {allowed}; {cure}"
        return measured.flagged(Finding(OUTSIDE_TEMPERATURE, message))
    if not window.min_c <= celsius <= window.max_c:
        message = f"it was measured at {celsius:g} °C, and {allowed}; measure it again there"
        measured = measured.flagged(Finding(OUTSIDE_TEMPERATURE, message))
    if not (window.slope_per_k and sweep and sweep.slope_ref_f_per_ohm is not None):
        return measured
    factor = exp(window.slope_per_k * (window.reference_c - celsius))
    slope, u_slope = sweep.slope_ref_f_per_ohm * factor, sweep.u_slope_ref_f_per_ohm or 0.0
    u_slope = hypot(u_slope * factor, slope * window.slope_per_k * THERMOMETER_DOUBT_K / sqrt(3))
    sweep = replace(sweep, slope_ref_f_per_ohm=slope, u_slope_ref_f_per_ohm=u_slope)
    return replace(measured, sweep=sweep)
