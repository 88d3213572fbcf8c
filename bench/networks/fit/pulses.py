"""A sweep's points as a least-squares problem for parallel branches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve
from bench.networks.decay import integrate_decay
from bench.networks.fit.search import branches, rate_grid, rising_orders, starts
from bench.networks.fit.solver import Solution
from bench.networks.fit.swing import swing_factors

MODEL_FLOOR = 3e-4
"""The least relative error granted to a figure, so that a fit does not chase the last digits."""

_OPEN = 1e12


@dataclass(frozen=True, eq=False)
class PulseData:
    """Figures are C at each τ, R plus the loop at each τ, and R1 plus the loop.

    The branches fitted to them include the loop. `whiten` turns relative errors into independent
    ones of unit variance, and `mixing` turns a curve's errors into those of the figures.
    """

    taus_s: Array
    figures: Array
    whiten: Array
    mixing: Array

    def residuals(self, parameters: Array) -> Array:
        return self.relative(parameters) @ self.whiten.T

    def relative(self, parameters: Array) -> Array:
        """The model's relative errors. An odd last parameter is the swing."""
        swing = parameters[..., -1] if parameters.shape[-1] % 2 else None
        return np.log(figures_of(*branches(parameters), self.taus_s, swing) / self.figures)

    def fits(self) -> Iterator[Solution]:
        """Linear branches of each order in turn."""
        return rising_orders(self.residuals, self.starts(), rate_grid(self.taus_s))

    def without_swing(self, parameters: Array, swing: float) -> "PulseData":
        """The figures that a cell near these branches would have shown without its swing."""
        factors = swing_factors(*branches(parameters[None]), np.array([swing]), self.taus_s)
        return replace(self, figures=self.figures / factors[0])

    def starts(self) -> dict[int, Array]:
        """A start for each order, from C(τ) and R1 alone."""
        rates, total_ohm = rate_grid(self.taus_s), self.figures[-1]
        c_f = self.figures[: self.taus_s.size]
        # Q = C·(U0 − U1) and U1 = total·I(τ) make each point one linear equation in the aₖ.
        exponents = -rates * self.taus_s[:, None]
        decayed = -np.expm1(exponents)
        rows = decayed / rates / c_f[:, None] - total_ohm * decayed
        rows /= -np.expm1(-self.taus_s / (c_f * total_ohm))[:, None]
        design = np.vstack([rows, np.full(rates.size, total_ohm)])
        return starts(design, rates, np.append(np.zeros(c_f.size), 1.0))


def pulse_data(curve: Curve) -> PulseData | None:
    """None unless every figure is finite and above zero, as those of any RC network are."""
    count = len(curve.points)
    mixing = np.eye(2 * count + 1, 2 * count + 2)
    mixing[count:, -1] = 1
    taus_s = np.array([p.tau_s for p in curve.points])
    if not (count and np.isfinite(curve.figures).all() and np.isfinite(taus_s).all()):
        return None
    figures = mixing @ curve.figures
    if min(figures.min(), taus_s.min()) <= 0:
        return None
    covariance = MODEL_FLOOR**2 * np.eye(figures.size)
    if curve.covariance is not None and np.isfinite(curve.covariance).all():
        covariance += mixing @ curve.covariance @ mixing.T / np.outer(figures, figures)
    variances, directions = np.linalg.eigh(covariance)
    whiten = (directions / np.sqrt(np.maximum(variances, MODEL_FLOOR**2))).T
    return PulseData(taus_s, figures, whiten, mixing)


def figures_of(siemens: Array, rates: Array, taus_s: Array, swing: Array | None = None) -> Array:
    """What a sweep finds on these branches, in the order of `PulseData.figures`."""
    total_ohm = 1 / siemens.sum(axis=-1)
    shorted = integrate_decay(siemens, rates, total_ohm, taus_s)
    figures = np.concatenate([shorted.c_f, shorted.total_ohm, total_ohm[..., None]], axis=-1)
    return figures if swing is None else figures * swing_factors(siemens, rates, swing, taus_s)


def fastest_arc(siemens: Array, rates: Array) -> Array:
    """The highest rate of the branches in open circuit, where Z has its last arc. 0 for one RC."""
    return with_series_resistance(siemens, rates, _OPEN / siemens.sum(axis=-1))[1][..., -1]


def with_series_resistance(
    siemens: Array, rates: Array, extra_ohm: Array | float
) -> tuple[Array, Array]:
    """The branches that equal these with a resistance, of either sign, in series.

    In the variables √C·v the rates are those of diag(λ) − κ·uuᵀ, with u = √(aλ) and
    κ = extra / (1 + extra·Σa).
    """
    coupling = extra_ohm / (1 + extra_ohm * siemens.sum(axis=-1))
    u = np.sqrt(siemens * rates)
    matrix = rates[..., None] * np.eye(rates.shape[-1])
    matrix -= coupling[..., None, None] * u[..., None] * u[..., None, :]
    new_rates, shapes = np.linalg.eigh(matrix)
    farads = (np.sqrt(siemens / rates)[..., None] * shapes).sum(axis=-2) ** 2
    return farads * new_rates, new_rates
