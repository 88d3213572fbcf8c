"""A dummy load beside its twin: the τ that suit it, and the band that a sound rig stays in."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve
from bench.core.results import Bounds, CheckedPoint, LoadCheck, Verification
from bench.estimators.flaws import Flaws, spread_of
from bench.networks.circuit import Circuit
from bench.networks.decay import close_loop
from bench.networks.modes import modes_of
from bench.networks.twin import short_circuit
from bench.specs.plan import log_grid

_POINTS = 7
_SHORTEST_S, _LONGEST_S = 0.002, 60.0
_NOISE_COVERAGE = 4.0  # A check has some forty comparisons, and must rarely fail by chance.
_GAIN_COVERAGE = _FLAW_COVERAGE = 2.0
_AS_GOOD = 2.0  # Times the narrowest band: a load that is known so well has a say in the error.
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


def own_band(load: Circuit, curve: Curve, flaws: Flaws, stepped: bool) -> Array:
    """How far C and R may lie from the twin's by the load's tolerances and the rig's flaws."""
    spread = spread_of(curve, flaws, stepped)
    return np.asarray(np.hypot(tolerance_band(load, curve), _FLAW_COVERAGE * spread))


def compare(load: Circuit, curve: Curve, band: Array, u_ratio: float) -> tuple[CheckedPoint, ...]:
    """Set a curve, whose uncertainties are from noise alone, beside the load's twin.

    The noise and the gain widen `band`, which is the load's `own_band`.
    """
    twin = twin_figures(load, curve)
    noise = np.array([(point.u_c_f, point.u_r_ohm) for point in curve.points]).T
    band = band + _NOISE_COVERAGE * noise + (_GAIN_COVERAGE * u_ratio + _METHOD) * abs(twin)
    rows = zip(curve.points, twin.T.tolist(), band.T.tolist(), strict=True)
    return tuple(
        CheckedPoint(point.tau_s, point.c_f, c_f, band_c, point.r_ohm, r_ohm, band_r)
        for point, (c_f, r_ohm), (band_c, band_r) in rows
    )


def rig_errors(check: Verification, current_range: int | None) -> tuple[Bounds, Bounds] | None:
    """The errors of C and of R that a check leaves possible on a range, or with None on any.

    A load reads off its twin by the rig's error, its own tolerance and the noise. So the error
    lies within that tolerance and noise of what was seen.
    """
    by_range: dict[int, list[LoadCheck]] = defaultdict(list)
    for load in check.loads:
        if load.points and load.current_range is not None:
            by_range[load.current_range].append(load)
    c_errors, r_errors = list[float](), list[float]()
    for own in by_range.keys() & (by_range.keys() if current_range is None else {current_range}):
        allowed = _GAIN_COVERAGE * check.station.scale.u_ratio[own]
        loads = [load.points for load in by_range[own]]
        c_errors += _possible(
            [[(p.c_f, p.twin_c_f, p.band_c_f) for p in ps] for ps in loads], allowed
        )
        r_errors += _possible(
            [[(p.r_ohm, p.twin_r_ohm, p.band_r_ohm) for p in ps] for ps in loads], allowed
        )
    return (span(c_errors), span(r_errors)) if c_errors else None


def _possible(loads: Sequence[Sequence[tuple[float, float, float]]], allowed: float) -> Bounds:
    """All that any well-known load leaves possible at its surest τ, and any point demands.

    Taking only what all loads agree on would let one that has aged hide an error of the rig.
    """
    surest, points = [], []
    for load in loads:
        own = []
        for reading, twin, band in load:
            ratio = reading / max(twin, 1e-9)
            width = min(max(band / max(twin, 1e-9) - allowed, _METHOD), 0.9)
            own.append((width, ratio / (1 + width) - 1, ratio / (1 - width) - 1))
        surest.append(min(own))
        points += own
    good = [ends for width, *ends in surest if width <= _AS_GOOD * min(surest)[0]]
    low = min(*(low for low, _ in good), *(high for *_, high in points))
    return low, max(*(high for _, high in good), *(low for _, low, _ in points))


def span(values: Iterable[float]) -> Bounds:
    ordered = sorted(values)
    return ordered[0], ordered[-1]
