"""The least-squares minimum near a start, by SciPy's Levenberg-Marquardt.

The result must not depend on the CPU: a relative change of 1e-12 in the input leaves a fit's order
and flags as they are, and moves each value by far less than its uncertainty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import leastsq

from bench.core.arrays import Array

Residuals = Callable[[Array], Array]
"""From stacked parameter vectors to stacked misfits, each in units of its standard deviation."""

_DIFFERENCE = 1e-4
_FAR_OFF = 1e30  # Stands for a misfit that overflowed, so that the solver steps back.
_PRIOR_WIDTH = 3.0
"""A parameter that the data do not fix stays within about this much of where it started."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Parameters, with the misfits and their Jacobian there, and the solver's start if any."""

    parameters: Array
    residuals: Array
    jacobian: Array
    start: Array | None = None

    @property
    def order(self) -> int:
        return self.parameters.size // 2

    @property
    def chi_square(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def variance(self) -> float:
        """Of the misfits, as their scatter shows it, but no smaller than was stated."""
        return max(self.chi_square / max(self.residuals.size - self.parameters.size, 1), 1.0)

    def gain_over(self, other: "Solution") -> float:
        """How far χ² lies below the other's, in units of the variance."""
        return (other.chi_square - self.chi_square) / self.variance

    def covariance(self, variance: float = 1.0) -> Array:
        """Of the parameters, if the misfits have this variance."""
        prior = np.eye(self.parameters.size) / _PRIOR_WIDTH**2
        return np.asarray(np.linalg.inv(self.jacobian.T @ self.jacobian / variance + prior))


def linearise(function: Residuals, parameters: Array) -> tuple[Array, Array]:
    """The function's value and Jacobian, from one stacked call.

    Central differences allow a long step, which keeps rounding, and so the CPU, out of the result.
    """
    count = parameters.size
    steps = np.eye(2 * count + 1, count) - np.eye(2 * count + 1, count, k=-count)
    values = function(parameters + _DIFFERENCE * steps)
    return values[-1], (values[:count] - values[count:-1]).T / (2 * _DIFFERENCE)


def minimise(
    function: Residuals, start: Array, least_gain: float = 0.02, steps: int = 400
) -> Solution:
    """Go downhill until a step gains less than `least_gain`, in units of the variance v.

        cost = χ² + v·Σ ((p − start) / _PRIOR_WIDTH)² + n,    v = 1 + χ²/n for n misfits

    The prior grows with v, or it would lose its hold on noisy data. The constant makes the cost
    about n·v, so that the solver's relative tolerance means the same for exact data and for noisy.
    """
    prior, origin = np.eye(start.size) / _PRIOR_WIDTH, np.zeros(start.size)

    @lru_cache(maxsize=2)  # The solver asks for misfits and Jacobian in turn; one call gives both.
    def at(*shift: float) -> Solution:
        parameters = start + np.array(shift)
        with np.errstate(all="ignore"):
            residuals, jacobian = linearise(function, parameters)
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
            residuals, jacobian = np.full_like(residuals, _FAR_OFF), np.zeros_like(jacobian)
        return Solution(parameters, residuals, jacobian, start)

    count = at(*origin).residuals.size

    def terms(shift: Array) -> Array:
        here = at(*shift)
        noise = np.sqrt(1 + here.chi_square / count)
        return np.concatenate([here.residuals, noise * prior @ shift, [np.sqrt(count)]])

    def slopes(shift: Array) -> Array:
        here = at(*shift)
        noise = np.sqrt(1 + here.chi_square / count)
        by_noise = np.outer(prior @ shift, here.residuals @ here.jacobian / (count * noise))
        return np.concatenate([here.jacobian, noise * prior + by_noise, [origin]])

    # `least_squares` runs the same MINPACK routine, but cannot bound its first step. A factor of e
    # in any value keeps that step in the start's own valley.
    shift, *_ = leastsq(
        terms,
        origin,
        Dfun=slopes,
        full_output=True,  # Otherwise it warns when the steps run out.
        ftol=least_gain / count,
        maxfev=steps,
        factor=1.0,
        diag=np.ones(start.size),
    )
    return at(*shift)


def polish(function: Residuals, fit: Solution) -> Solution:
    """The same minimum, followed to its end.

    A search may stop anywhere along a flat valley, since χ² is all that it compares. Values that
    are reported need the valley's lowest point.
    """
    return minimise(function, fit.parameters if fit.start is None else fit.start, 1e-7, 2000)
