"""The linear Kramers-Kronig test: fit a network that cannot drift, and look at what is left.

    Z = R + sL + 1/(sC) + Σ R_k / (1 + s τ_k),    s = jω, with the τ_k fixed

Any linear cell that stays as it is during the sweep has such a spectrum. Residuals and noise are
relative to |Z|, and are those of one part, Re Z or Im Z.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.core.arrays import Array, Complex

_LEAST_NOISE = 1e-5  # Finer than any instrument, and about what the fixed τ can follow.
_TERMS_A_DECADE = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """`residual` is (Z − fit)/|Z|. `basis` is Q, with rows for Re Z and then for Im Z.

    The fit follows the part Q Qᵀ y of any y, in units of each point's noise, and leaves the rest.
    `values` are R, L, 1/C and each R_k. Their signs are free, so they mean nothing one by one.
    """

    taus_s: Array
    values: Array
    residual: Complex
    basis: Array

    def z_ohm(self, frequency_hz: Array) -> Complex:
        return _terms(frequency_hz, self.taus_s) @ self.values


def _terms(frequency_hz: Array, taus_s: Array) -> Complex:
    s = 2j * np.pi * frequency_hz[:, None]
    return np.hstack([s**0, s, 1 / s, 1 / (1 + s * taus_s)])


def _taus_s(frequency_hz: Array, count: int) -> Array:
    """These reach a decade past each end of the sweep, for arcs and leaks that it only glimpses."""
    omegas = 2 * np.pi * frequency_hz
    return np.geomspace(0.1 / omegas.max(), 10 / omegas.min(), count)


def stacked(values: Complex) -> Array:
    """The real parts, and below them the imaginary."""
    return np.concatenate([values.real, values.imag])


def size_ohm(z_ohm: Complex) -> Array:
    """|Z|, but not far under its neighbours', or one reading near zero would outweigh them all."""
    around = sliding_window_view(np.pad(abs(z_ohm), 2, mode="reflect"), 5)
    return np.asarray(np.maximum(abs(z_ohm), np.sort(around)[:, 2] / 4))


def fit_network(frequency_hz: Array, z_ohm: Complex, noise: Array | float) -> Fit:
    """Minimise Σ |Z − fit|²/(noise · |Z|)² + Σ x², where x is each term's greatest share of |Z|.

    The second sum keeps terms from cancelling each other at many times |Z|. It bounds the
    condition number near 1/noise, so that no rank and no number of terms has to be chosen.
    """
    decades = np.log10(frequency_hz[-1] / frequency_hz[0]) + 2
    # The odd fraction keeps a sweep of whole decades from a tie in the rounding.
    taus_s = _taus_s(frequency_hz, int(_TERMS_A_DECADE * decades + 1.37))
    size = size_ohm(z_ohm)
    terms = _terms(frequency_hz, taus_s) / size[:, None]
    greatest = abs(terms).max(axis=0)
    design = stacked(terms / greatest / np.reshape(noise, (-1, 1)))
    q, r = np.linalg.qr(np.vstack([design, np.eye(len(greatest))]))
    basis = q[: len(design)]
    values = np.linalg.solve(r, basis.T @ stacked(z_ohm / size / noise)) / greatest
    return Fit(taus_s, values, z_ohm / size - terms @ values, basis)


def noise_of(fit: Fit) -> Array:
    """Each point's noise, from how rough the residuals r are around it. A drift's are smooth.

        noise² = Σ (Δ²r)² / Σ (6 − |Δ²Q|²)

    Second differences of white noise have 6 times its variance, less what the fit has followed.
    """
    count = len(fit.residual)
    rough = abs(np.diff(fit.residual, 2)) ** 2
    followed = (np.diff(fit.basis.reshape(2, count, -1), 2, axis=1) ** 2).sum(axis=(0, 2))
    reach = max(12, count // 5)
    variance = _around(np.pad(rough, 1), reach) / _around(np.pad(12 - followed, 1), reach)
    return np.asarray(np.maximum(np.sqrt(variance), _LEAST_NOISE))


def scatter_of(fit: Fit) -> Array:
    """The residuals close to each point, smooth part and all; or the noise, if that is more.

        scatter² = Σ r² / (ν − 1),    ν = Σ (1 − |Q|²)

    Taking 1 from ν widens an estimate from few points, much as Student's t would.
    """
    followed = (fit.basis**2).sum(axis=1).reshape(2, -1).sum(axis=0)
    reach = max(5, len(followed) // 12)
    freedom = _around(2 - followed, reach)
    variance = _around(np.abs(fit.residual) ** 2, reach) / np.maximum(freedom - 1, freedom / 2)
    return np.asarray(np.maximum(np.sqrt(variance), noise_of(fit)))


def _around(values: Array, reach: int) -> Array:
    """The sum around each point, with weights that fall from 1 to 0 at `reach` points from it."""
    return np.convolve(values, np.hanning(2 * reach + 1))[reach:-reach]


def misfit_as_cell(frequency_hz: Array, z_ohm: Complex) -> float:
    """How far a spectrum is from any that resistors, capacitors and leads can give: rms of ΔZ/|Z|.

    Each such network is a series of R, L, C and parallel RC pairs, none of them negative.
    Swapped parts or a wrong sign break the tie that this makes between Re Z and Im Z.
    """
    from scipy.optimize import nnls

    step = max(len(z_ohm) // 100, 1)
    frequency_hz, z_ohm = frequency_hz[::step], z_ohm[::step, None]
    taus_s = _taus_s(abs(frequency_hz), 50)
    with np.errstate(all="ignore"):
        design = stacked(np.hstack([_terms(frequency_hz, taus_s), z_ohm]) / abs(z_ohm))
        design[:, :-1] /= np.linalg.norm(design[:, :-1], axis=0)
    if not np.isfinite(design).all():
        return np.inf
    return float(nnls(design[:, :-1], design[:, -1], maxiter=10_000)[1] / np.sqrt(len(z_ohm)))
