"""What a capacitance that rises with voltage does to the sweep of an RC line.

Every capacitor of the line has dq/dv = C·(1 + ε·(2v − 1)), with v in units of U0, so C is the mean
over the discharge and ε is its swing to either side. A fit needs this for hundreds of lines, so
they are stepped together, in the linear line's modes, where only the small excess is explicit:

    dz/dt = −λ·(z − d),    d = the modal form of q/C − v.
"""

import numpy as np

from bench.core.arrays import Array
from bench.networks.fit.ladder import line_values

MOST_SWING = 0.45
"""The steps diverge from ε = 0.5, where C at U0 is three times C at 0 V."""

_STEPS_PER_DECADE = 8


def swing_factors(siemens: Array, rates: Array, swing: Array, taus_s: Array) -> Array:
    """Each C(τ), each total R(τ) and R1 with the swing, over the same without it."""
    decades = np.log10(taus_s.max() / taus_s.min()) + 1
    times = np.geomspace(taus_s.min() / 10, taus_s.max(), round(_STEPS_PER_DECADE * decades) + 1)
    start = np.sqrt(siemens / rates)
    charges, volts = _step(_shapes(siemens, rates), start, rates, swing, times)
    linear = start * np.exp(-rates * times[:, None, None])
    # Q is Σ z(0)·(z(0) − z), and I is Σ λ·z(0)·v. The steps' own errors cancel in the ratio.
    figures = [
        _figures((start * (start - z)).sum(axis=-1), (rates * start * v).sum(axis=-1), siemens)
        for z, v in ((charges, volts), (linear, linear))
    ]
    places = np.interp(np.log(taus_s), np.log(times), np.arange(times.size))
    weights = np.maximum(1 - np.abs(places - np.arange(times.size)[:, None]), 0)
    c_factor, r_factor = (np.array(figures[0]) / figures[1]).transpose(0, 2, 1) @ weights
    return np.hstack([c_factor, r_factor, np.ones((len(swing), 1))])


def _shapes(siemens: Array, rates: Array) -> Array:
    """Each mode's voltage at each node of the line, for unit z: shapes[line, node, mode]."""
    r_ohm, c_f = line_values(siemens, rates)
    inward = np.concatenate([1 / r_ohm[:, 1:], np.zeros_like(r_ohm[:, :1])], axis=-1)
    order = rates.shape[-1]
    matrix = ((1 / r_ohm + inward) / c_f)[..., None] * np.eye(order)
    below = inward[:, :-1] / np.sqrt(c_f[:, 1:] * c_f[:, :-1])
    matrix[:, np.arange(1, order), np.arange(order - 1)] = -below
    vectors = np.linalg.eigh(matrix)[1]
    ranks = rates.argsort(axis=-1).argsort(axis=-1)
    vectors = np.take_along_axis(vectors * np.sign(vectors[:, :1]), ranks[:, None, :], axis=-1)
    return np.asarray(vectors / np.sqrt(c_f)[..., None])


def _step(
    shapes: Array, start: Array, rates: Array, swing: Array, times: Array
) -> tuple[Array, Array]:
    """Modal charges and voltages at each time, by second-order exponential Runge-Kutta."""
    to_modes, swing = np.linalg.inv(shapes), np.clip(swing, -MOST_SWING, MOST_SWING)[:, None, None]
    half = (1 - swing) / 2
    square = half**2

    def excess(z: Array) -> Array:
        """q/C = (1 − ε)·v + ε·v², solved for v."""
        w = shapes @ z
        return z - to_modes @ (w / (half + np.sqrt(np.abs(square + swing * w))))

    spans = (rates * np.diff(times, prepend=0.0)[:, None, None])[..., None]
    relaxed = -np.expm1(-spans)
    z, d = start[..., None], np.zeros((*start.shape, 1))
    states = []
    for share, late in zip(relaxed, 1 - relaxed / spans, strict=True):
        z = z + share * (d - z)
        z = z + late * (excess(z) - d)
        d = excess(z)
        states.append((z, z - d))
    charges, volts = np.array(states)[..., 0].swapaxes(0, 1)
    return charges, volts


def _figures(q: Array, amps: Array, siemens: Array) -> tuple[Array, Array]:
    """C and the total R at each time. ∫I² dt is ∫I dQ, and I is close to linear in Q."""
    peak = siemens.sum(axis=-1)
    before = np.vstack([peak, amps[:-1]])
    i2 = np.cumsum((amps + before) / 2 * np.diff(q, axis=0, prepend=0.0), axis=0)
    return q / (1 - amps / peak), (1 + amps / peak) * q / (2 * i2)
