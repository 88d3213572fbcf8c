"""An impedance spectrum as a least-squares problem for parallel branches behind an inductance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array, Complex
from bench.networks.fit.pulses import MODEL_FLOOR, fastest_arc
from bench.networks.fit.search import branches, rate_grid, rising_orders, starts
from bench.networks.fit.solver import Solution

_BARRIER = 1000.0
_ROUNDING = 0.01  # Of the barrier's foot, in ln ω. At a sharp one the solver stalls.


@dataclass(frozen=True, eq=False)
class SpectrumData:
    """Each error counts as a fraction of |Z|. The last parameter is the leads' inductance."""

    omegas: Array
    z_ohm: Complex

    @property
    def unit_h(self) -> float:
        """The unit of that parameter, whose reactance is |Z| at the highest frequency."""
        return float(abs(self.z_ohm[self.omegas.argmax()]) / self.omegas.max())

    def model(self, parameters: Array) -> Complex:
        siemens, rates = branches(parameters)
        s = 1j * self.omegas
        y = s * (siemens[..., None, :] / (s[:, None] + rates[..., None, :])).sum(axis=-1)
        return np.asarray(1 / y + s * self.unit_h * parameters[..., -1:])

    def residuals(self, parameters: Array) -> Array:
        # The logarithm is the relative error near the fit, and stays tame far from it.
        errors = np.log(self.model(parameters) / self.z_ohm) / MODEL_FLOOR
        # An arc above the highest frequency trades against the inductance at no cost in misfit,
        # and would take most of R1 with it.
        arc = np.maximum(fastest_arc(*branches(parameters)) / self.omegas.max(), 1e-3)
        beyond = np.logaddexp(0.0, np.log(arc) / _ROUNDING) * _ROUNDING
        return np.concatenate([errors.real, errors.imag, _BARRIER * beyond[..., None]], axis=-1)

    def fits(self) -> Iterator[Solution]:
        top, rates = np.argmax(self.omegas), rate_grid(1 / self.omegas)
        inductance_h = max(self.z_ohm[top].imag, 0.0) / self.omegas[top]
        s = 1j * self.omegas
        design = (self.z_ohm - s * inductance_h)[:, None] * s[:, None] / (s[:, None] + rates)
        target = np.repeat([1.0, 0.0], s.size)
        found = starts(np.vstack([design.real, design.imag]), rates, target)
        return rising_orders(self.residuals, found, rates, [inductance_h / self.unit_h])
