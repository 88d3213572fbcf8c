"""A dummy load beside its twin: the τ that suit it, and the band that a sound rig stays in."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve
from bench.core.results import CheckedPoint
from bench.networks.circuit import Circuit
from bench.networks.decay import close_loop
from bench.networks.modes import modes_of
from bench.networks.twin import short_circuit
from bench.specs.plan import log_grid

_POINTS = 7
_SHORTEST_S, _LONGEST_S = 0.002, 60.0
_NOISE_COVERAGE = 4.0  # A check has some forty comparisons, and must rarely fail by chance.
_GAIN_COVERAGE = 2.0
_METHOD = 0.0005  # What ideal steps and local fits leave of a noiseless pulse.
_EACH_ELEMENT_UP_TO = 40


def time_constants_s(load: Circuit, loop_ohm: float) -> tuple[float, float]:
    """The fastest decay that matters to the current, and the slowest that matters to the charge."""
    modes = modes_of(load)
    amps, rates = close_loop(modes, modes.r1_ohm + loop_ohm)
    current, charge = abs(amps), abs(amps) / rates
    fastest = rates[current >= 0.05 * current.max()].max()
    slowest = rates[charge >= 0.05 * charge.max()].min()
    return float(1 / fastest), float(1 / slowest)


def taus_for(load: Circuit, loop_ohm: float, shortest_s: float) -> tuple[float, ...]:
    fastest_s, slowest_s = time_constants_s(load, loop_ohm)
    first_s = min(max(fastest_s / 4, shortest_s, _SHORTEST_S), _LONGEST_S / 4)
    last_s = min(max(2 * slowest_s, 4 * first_s), _LONGEST_S)
    return log_grid(float(f"{first_s:.2g}"), float(f"{last_s:.2g}"), _POINTS)


def twin_figures(load: Circuit, like: Curve) -> Array:
    """The twin's C and R, one row each, at the τ, loop and U0 of a measured curve."""
    taus_s = [point.tau_s for point in like.points]
    twin = short_circuit(load, taus_s, max(like.loop_ohm, 1e-6), like.points[0].u0_v)
    return np.array([(point.c_f, point.r_ohm) for point in twin.points]).T


def tolerance_band(load: Circuit, like: Curve) -> Array:
    """How far the twin's C and R can move with every element at the end of its tolerance."""
    loose = [k for k, element in enumerate(load.elements) if element.tolerance]
    groups = [[k] for k in loose]
    if len(loose) > _EACH_ELEMENT_UP_TO:
        groups = [[k for k in loose if load.elements[k].kind == kind] for kind in "RC"]
    nominal = twin_figures(load, like)
    band = np.zeros_like(nominal)
    for group in groups:
        elements = list(load.elements)
        for k in group:
            elements[k] = replace(
                elements[k], value=elements[k].value * (1 + elements[k].tolerance)
            )
        band += abs(twin_figures(replace(load, elements=tuple(elements)), like) - nominal)
    return band


def compare(load: Circuit, curve: Curve, u_ratio: float) -> tuple[CheckedPoint, ...]:
    """Set a curve, whose uncertainties are from noise alone, beside the load's twin."""
    twin = twin_figures(load, curve)
    noise = np.array([(point.u_c_f, point.u_r_ohm) for point in curve.points]).T
    band = tolerance_band(load, curve)
    band += _NOISE_COVERAGE * noise + (_GAIN_COVERAGE * u_ratio + _METHOD) * abs(twin)
    rows = zip(curve.points, twin.T.tolist(), band.T.tolist(), strict=True)
    return tuple(
        CheckedPoint(point.tau_s, point.c_f, c_f, band_c, point.r_ohm, r_ohm, band_r)
        for point, (c_f, r_ohm), (band_c, band_r) in rows
    )
