"""The slope that a cell would have shown through another loop resistance.

An RC line is fitted to the sweep and solved at both loops. The ratio of its two slopes corrects
the measured slope, so what the line gets wrong at both loops cancels.

A capacitance that rises with voltage changes that ratio, yet one sweep only sets a lower bound on
it: a linear line with other values gives nearly the same points. So it is best stated. If it is
not, the least swing that explains the sweep is taken, and the doubt goes into the uncertainty.
For a typical 5 F cell that is about 0.5 % of the slope for each 10 % that R1 plus the loop is off
its reference value.

The line has no leak, which matters only for a cell that loses its charge within minutes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array, Mask
from bench.core.points import Curve
from bench.networks.fit.pulses import PulseData, figures_of, pulse_data, with_series_resistance
from bench.networks.fit.search import best_order, branches, start_of_order
from bench.networks.fit.solver import Solution, linearise, minimise
from bench.networks.fit.swing import MOST_SWING

POOR_MISFIT = 0.005
"""A fit is poor if its relative rms misfit is above this, and the noise does not explain that."""

_HIGHEST_ORDER = 8
_LEAST_LEFT = 1e-3  # Of the series resistance, when a smaller loop is put for the measured one.
_LEAST_ERROR = 0.005  # Of the correction.
_FEW_POINTS = 10  # Fewer leave the line in doubt, however well it fits them.
_USUAL_SWING = 0.15
_U_UNSEEN_SWING = 0.12  # Twice this is 25 % a volt at 2.5 V, which a sweep can hide.
_U_FITTED_SWING = 0.06
_U_STATED_SWING = 0.1  # Of the swing.
_SWING_ORDER = 5
_ROUGH = 0.5  # The least gain in χ² that is worth a step with a swing, which is slow to solve.


@dataclass(frozen=True, eq=False)
class Restated:
    """`gradient` is the slope's, in the order of `Curve.covariance`.

    `u_model_f_per_ohm` is the standard uncertainty that the line adds, and `misfit` is the rms of
    its relative errors in C and R.
    """

    slope_f_per_ohm: float
    gradient: Array
    u_model_f_per_ohm: float
    poor: bool
    misfit: float


def restate_slope(
    curve: Curve, in_window: Sequence[bool], reference_loop_ohm: float, per_v: float | None = None
) -> Restated:
    """The least-squares slope over the points in the window, at the reference loop.

    `per_v` is the cell's, as in a circuit file: dQ/dV = C·(1 + per_v·V).

    Where no line comes near the curve, the slope stays as measured, is flagged as poor, and is
    given an uncertainty as large as itself.
    """
    chosen = np.array(in_window, dtype=bool)
    values = curve.figures[:-2]
    with np.errstate(all="ignore"):
        slope, gradient = float(_slope(values, chosen)), _slope_gradient(values, chosen)
        unfitted = Restated(slope, gradient, abs(slope), poor=True, misfit=1.0)
        data = pulse_data(curve)
        if data is None:
            return unfitted
        rise = None if per_v is None else per_v * curve.points[-1].u0_v
        swing = None if rise is None else rise / (2 + rise)
        if swing is not None and not abs(swing) < MOST_SWING:
            return unfitted
        try:
            found = _correct(unfitted, data, chosen, reference_loop_ohm - curve.loop_ohm, swing)
        except (ValueError, RuntimeError):  # LinAlgError is a ValueError; nnls raises both.
            return unfitted
    usable = np.isfinite([found.slope_f_per_ohm, found.u_model_f_per_ohm, *found.gradient]).all()
    return found if usable else unfitted


def _correct(
    raw: Restated, data: PulseData, chosen: Mask, extra_ohm: float, swing: float | None
) -> Restated:
    fit, free = _fit(data, swing)

    def log_ratio(stack: Array) -> Array:
        """The last column is the change of loop, as a fraction of R1 plus the loop."""
        siemens, rates = branches(stack[:, :-1])
        least_ohm = (_LEAST_LEFT - 1) / siemens.sum(axis=-1)
        moved = with_series_resistance(
            siemens, rates, np.maximum(stack[:, -1] * data.figures[-1], least_ohm)
        )
        there, here = (
            _slope(figures_of(*line, data.taus_s, stack[:, -2]), chosen)
            for line in (moved, (siemens, rates))
        )
        return np.asarray(np.log(there / here)[:, None])

    def by_residual(count: int) -> Array:
        """How the correction answers the residuals, when the first `count` parameters follow."""
        part = Solution(fit.parameters[:count], fit.residuals, fit.jacobian[:, :count])
        return np.asarray(-by_each[:count] @ part.covariance() @ part.jacobian.T)

    change = extra_ohm / data.figures[-1]
    (correction,), (by_each,) = linearise(log_ratio, np.append(fit.parameters, change))
    relative = -(by_residual(free) @ data.whiten / data.figures) @ data.mixing
    relative[-1] -= by_each[-1] / data.figures[-1]
    slope = raw.slope_f_per_ohm * float(np.exp(correction))

    misfit = float(np.sqrt(np.mean(data.relative(fit.parameters[None]) ** 2)))
    unexplained = misfit * np.sqrt(max(1 - fit.residuals.size / max(fit.chi_square, 1.0), 0.0))
    by_swing = by_each[-2] + by_residual(fit.parameters.size - 1) @ fit.jacobian[:, -1]
    u_swing = _U_FITTED_SWING if free == fit.parameters.size else _U_UNSEEN_SWING
    errors = [
        unexplained * np.log(max(1 + change, _LEAST_LEFT)),
        _LEAST_ERROR * correction * (1 + (_FEW_POINTS / chosen.size) ** 2),
        by_swing * (u_swing if swing is None else _U_STATED_SWING * swing),
    ]
    return Restated(
        slope_f_per_ohm=slope,
        gradient=raw.gradient * np.exp(correction) + slope * relative,
        u_model_f_per_ohm=float(abs(slope) * np.linalg.norm(errors)),
        poor=bool(misfit > POOR_MISFIT and _exceeds_noise(fit)),
        misfit=misfit,
    )


def _fit(data: PulseData, swing: float | None) -> tuple[Solution, int]:
    """The line, with the swing as its last parameter, and how many parameters were fitted."""
    line = best_order(data.fits(), _HIGHEST_ORDER)
    if swing is None and _exceeds_noise(line):

        def with_prior(stack: Array) -> Array:
            return np.hstack([data.residuals(stack), stack[:, -1:] / _USUAL_SWING])

        start = np.append(_start_with_swing(data, line, _USUAL_SWING), _USUAL_SWING)
        curved = _solution_at(data, minimise(with_prior, start, _ROUGH).parameters)
        if 2 * curved.chi_square < line.chi_square:
            return curved, curved.parameters.size
    elif swing:

        def at_swing(stack: Array) -> Array:
            return data.residuals(np.hstack([stack, np.full((len(stack), 1), swing)]))

        line = minimise(at_swing, _start_with_swing(data, line, swing), _ROUGH)
    return _solution_at(data, np.append(line.parameters, swing or 0.0)), line.parameters.size


def _start_with_swing(data: PulseData, line: Solution, swing: float) -> Array:
    """A linear fit hides a swing by dropping modes; with the swing taken out, they come back."""
    parameters = line.parameters
    for order in (line.order, max(line.order, _SWING_ORDER)):
        linear = data.without_swing(parameters, swing)
        start = start_of_order(linear.starts(), order)
        parameters = minimise(linear.residuals, start, _ROUGH).parameters
    return parameters


def _solution_at(data: PulseData, parameters: Array) -> Solution:
    return Solution(parameters, *linearise(data.residuals, parameters))


def _exceeds_noise(fit: Solution) -> bool:
    """Whether the misfit is clearly more than the noise."""
    return fit.chi_square > 1.5 * fit.residuals.size


def _slope(figures: Array, chosen: Mask) -> Array:
    """Of stacked figures that begin with C at each τ and go on with R at each."""
    count = chosen.size
    c_f, r_ohm = figures[..., :count][..., chosen], figures[..., count : 2 * count][..., chosen]
    dr = r_ohm - r_ohm.mean(axis=-1, keepdims=True)
    return np.asarray((dr * (c_f - c_f[..., :1])).sum(axis=-1) / (dr**2).sum(axis=-1))


def _slope_gradient(values: Array, chosen: Mask) -> Array:
    dc, dr = (np.where(chosen, v - v[chosen].mean(), 0.0) for v in values.reshape(2, -1))
    return np.asarray(
        np.concatenate([dr, dc - 2 * _slope(values, chosen) * dr, [0, 0]]) / (dr @ dr)
    )
