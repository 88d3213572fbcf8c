"""Least squares over sums of exponentials, with no first guess and the order chosen from the data.

Any RC line is equivalent to parallel branches with conductances aₖ and rates λₖ:

    Y(s) = Σ aₖ·s/(s + λₖ),    and when shorted    I(t) = U0 · Σ aₖ·exp(−λₖt).

Both are linear in aₖ, so non-negative least squares on a grid of rates finds the spectrum without
a guess. Merging its peaks gives a start for each order.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import nnls

from bench.core.arrays import Array
from bench.networks.fit.solver import Residuals, Solution, minimise

MAX_ORDER = 12

_RATES_PER_DECADE = 6
_GAIN_PER_BRANCH = 12.0
"""What a branch must take off χ², in units of the variance. Noise does so in about 1 fit in 100."""

_TIE = 0.1  # Of the same gain. Two fits this close are one minimum, and rounding must not choose.


def rate_grid(taus_s: Array) -> Array:
    """The rates that data at these times can tell apart, and a little more at each end."""
    low, high = 0.1 / taus_s.max(), 30 / taus_s.min()
    return np.geomspace(low, high, int(_RATES_PER_DECADE * np.log10(high / low)) + 1)


def starts(design: Array, rates: Array, target: Array) -> dict[int, Array]:
    """For each order that the data support, a start (ln a, ln λ) from design · a ≈ target."""
    norms = np.linalg.norm(design, axis=0)
    amps = nnls(design / norms, target, maxiter=100 * rates.size)[0] / norms
    amps, logs = amps[amps > 0], np.log(rates[amps > 0])
    found = {}
    while amps.size:
        found[amps.size] = np.concatenate([np.log(amps), logs])
        if amps.size == 1:
            break
        # Join the neighbours that differ least, keeping their conductance and their capacitance.
        farads = amps / np.exp(logs)
        shares = amps / np.cumsum(amps) + farads / np.cumsum(farads[::-1])[::-1]
        k = int(np.argmin(np.diff(logs) ** 2 / (1 / shares[:-1] + 1 / shares[1:])))
        amps[k] += amps[k + 1]
        logs[k] = np.log(amps[k] / (farads[k] + farads[k + 1]))
        amps, logs = np.delete(amps, k + 1), np.delete(logs, k + 1)
    return found


def start_of_order(found: dict[int, Array], order: int) -> Array:
    """The start of this order; past those found, the strongest branch is split in two."""
    logs = found[min(order, max(found))].reshape(2, -1)
    while logs.shape[1] < order:
        k = np.argmax(logs[0])
        halves = logs[:, [k]] + [[-np.log(2), -np.log(2)], [-0.3, 0.3]]
        logs = np.hstack([np.delete(logs, k, axis=1), halves])
    return logs.ravel()


def rising_orders(
    function: Residuals, found: dict[int, Array], rates: Array, extra: Sequence[float] = ()
) -> Iterator[Solution]:
    """The fit of each order from 1 to MAX_ORDER. `extra` starts an odd last parameter.

    A merged start may keep a peak that noise made and lose a true one. An order left in that false
    minimum would be beaten by the next, so each is also grown from the order below, unless it
    already fits to the stated noise.
    """
    yield (last := minimise(function, np.append(found[1], extra)))
    for order in range(2, MAX_ORDER + 1):
        fit = minimise(function, np.append(start_of_order(found, order), extra))
        if fit.variance > 1:
            grown = minimise(function, _with_another_branch(function, last, rates))
            fit = grown if grown.gain_over(fit) > _TIE else fit
        yield (last := fit)


def best_order(fits: Iterator[Solution], highest: int) -> Solution:
    """Raise the order until two in a row gain no more than noise might, or none could."""
    best = last = next(fits)
    while last.order < min(highest, best.order + 2):
        needed = _GAIN_PER_BRANCH * (last.order + 1 - best.order)
        if best.chi_square < needed:
            break
        last = next(fits)
        if last.gain_over(best) > needed:
            best = last
    return best


def _with_another_branch(function: Residuals, fit: Solution, rates: Array) -> Array:
    """A start with a branch at the rate where one would take most off the misfit.

    The grid's own coarseness can hide a weak branch beside a strong one from `starts`.
    """
    order, (siemens, own_rates) = fit.order, branches(fit.parameters)
    small = 1e-5 * (siemens / (1 + own_rates / rates[:, None])).sum(axis=-1)
    stack = np.insert(np.tile(fit.parameters, (rates.size, 1)), [order, 2 * order], 0.0, axis=1)
    stack[:, order], stack[:, 2 * order + 1] = np.log(small), np.log(rates)
    effects = function(stack) - fit.residuals
    effects -= effects @ fit.jacobian @ fit.covariance() @ fit.jacobian.T
    sizes = np.linalg.norm(effects, axis=-1) + 1e-30
    gains = -effects @ fit.residuals / sizes
    k = np.argmax(gains)
    stack[k, order] += np.log(np.clip(gains[k] / sizes[k], 1.0, 1e4))
    return np.asarray(stack[k])


def branches(parameters: Array) -> tuple[Array, Array]:
    """The conductances and rates in stacked parameter vectors; an odd last one is not theirs."""
    order = parameters.shape[-1] // 2
    return np.exp(parameters[..., :order]), np.exp(parameters[..., order : 2 * order])
