"""A spectrum's noise, and the error of interpolating, carried into C, R and R1.

The error of interpolating is found by doing the same to the fitted network, whose Z is known
between the points too. It is counted whole as a standard uncertainty.
"""

import numpy as np

from bench.core.arrays import Array
from bench.estimators.consistency import KkCheck

LEAST_OHM = 1e-30  # Any less is zero, and would make C overflow.
_FINE = 17  # Points between two measured ones, to find where the network's Im Z passes zero.


def covariance_of(check: KkCheck, taus_s: Array) -> Array:
    """Over C at each τ and then R at each, both interpolated in ln τ between capacitive points.

        W diag(u²) Wᵀ + b bᵀ,    u(R) = u(Z),    u(C) = C · u(Z)/|Im Z|

    W holds the weights of the interpolation, and b its error.
    """
    used = np.flatnonzero(check.z_ohm.imag < -LEAST_OHM)[::-1]
    measured_s = 1 / (2 * np.pi * check.frequency_hz[used])
    place = np.interp(np.log(taus_s), np.log(measured_s), np.arange(len(used)))
    weights = np.maximum(1 - abs(place[:, None] - np.arange(len(used))), 0.0)
    u_r_ohm = check.u_ohm[used]
    u_c_f = u_r_ohm * measured_s / check.z_ohm.imag[used] ** 2
    error = (weights @ _fitted(check, measured_s) - _fitted(check, taus_s)).T.ravel()
    covariance, count = np.outer(error, error), len(taus_s)
    covariance[:count, :count] += (weights * u_c_f**2) @ weights.T
    covariance[count:, count:] += (weights * u_r_ohm**2) @ weights.T
    return covariance


def _fitted(check: KkCheck, taus_s: Array) -> Array:
    """The network's C and R, one row for each τ."""
    z_ohm = check.fit.z_ohm(1 / (2 * np.pi * taus_s))
    return np.column_stack([taus_s / np.maximum(abs(z_ohm.imag), LEAST_OHM), z_ohm.real])


def u_r1_of(check: KkCheck, at: slice) -> float:
    """Of Re Z at one point, or where the chord between two has Im Z = 0, a share w along it.

    u² = ((1 − w)² u₀² + w² u₁²) (1 + (ΔRe Z/ΔIm Z)²) + b²
    """
    z_ohm, u_ohm = check.z_ohm[at], check.u_ohm[at]
    if len(z_ohm) == 1:
        return float(u_ohm[0])
    chord = z_ohm[1] - z_ohm[0]
    share = -z_ohm[0].imag / chord.imag
    # Where noise alone decides the sign of Im Z, the chord's tilt is noise too.
    tilt = chord.real / np.hypot(chord.imag, 2 * np.hypot(*u_ohm))
    from_noise = np.hypot((1 - share) * u_ohm[0], share * u_ohm[1]) * np.hypot(1, tilt)
    low_hz, high_hz = check.frequency_hz[at]
    arc = check.fit.z_ohm(np.geomspace(low_hz, high_hz, _FINE))
    arc = arc[np.argsort(arc.imag)]
    on_arc, on_chord = (np.interp(0.0, z.imag, z.real) for z in (arc, arc[[0, -1]]))
    return float(np.hypot(from_noise, on_chord - on_arc))
