"""The current of a shorted linear circuit, a sum of exponentials, and its integrals."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.networks.modes import Modes

_NEGLIGIBLE = 1e-24
_LOG_RANGE = 560.0


@dataclass(frozen=True, eq=False)
class Shorted:
    """What shorts of several lengths yield. The last axis runs over τ; others stack circuits."""

    u1_v: Array
    drop_v: Array
    """U0 − U1, which at short τ is known better than U1 is."""
    q_c: Array
    i2_a2s: Array

    @property
    def c_f(self) -> Array:
        return self.q_c / self.drop_v

    @property
    def total_ohm(self) -> Array:
        """R(τ) with the loop's resistance still in it."""
        return (2 * self.u1_v + self.drop_v) * self.q_c / (2 * self.i2_a2s)


def integrate_decay(amps: Array, rates: Array, total_ohm: Array | float, taus_s: Array) -> Shorted:
    """Integrate I(t) = Σ aₖ·exp(−λₖt) up to each τ.

        Q = Σ aₖ (1 − exp(−λₖτ)) / λₖ,    ∫I² = ΣΣ aⱼaₖ (1 − exp(−(λⱼ+λₖ)τ)) / (λⱼ+λₖ)

    The open-circuit voltage is I times `total_ohm`, which is R1 plus the loop.
    """
    ohms, exponents = np.asarray(total_ohm)[..., None], -rates[..., None, :] * taus_s[:, None]
    # With dₖ = 1 − exp(−λₖτ), a pair's factor is dⱼ + dₖ − dⱼdₖ: no exponential for each pair.
    decayed = -np.expm1(exponents)
    pairs = amps[..., None] * amps[..., None, :] / (rates[..., None] + rates[..., None, :])
    return Shorted(
        u1_v=ohms * (np.exp(exponents) * amps[..., None, :]).sum(axis=-1),
        drop_v=ohms * (decayed * amps[..., None, :]).sum(axis=-1),
        q_c=(decayed * (amps / rates)[..., None, :]).sum(axis=-1),
        i2_a2s=((decayed @ pairs) * (2 - decayed)).sum(axis=-1),
    )


def close_loop(modes: Modes, total_ohm: float) -> tuple[Array, Array]:
    """The amplitudes (A for each volt) and rates of the current through `total_ohm`.

    The rates are the roots of total + Σ bₖ²/(μₖ − λ), one above each open-circuit rate μₖ. Each is
    found as an offset from the nearer pole, so that slow and weak modes keep all their digits.
    """
    poles, mode = np.unique(modes.rates, return_inverse=True)
    strengths = np.bincount(mode, modes.weights**2) / total_ohm
    volts = np.bincount(mode, modes.weights * modes.charged)
    seen = (strengths > _NEGLIGIBLE * poles) & (strengths > 0)
    poles, strengths, volts = poles[seen], strengths[seen], volts[seen]

    halves = np.append(np.diff(poles) / 2, strengths.sum())
    apart = poles - poles[:, None]
    upper = 1 + (1 / (apart - halves[:, None])) @ strengths < 0
    upper[-1] = False
    nearest, side = np.arange(poles.size) + upper, np.where(upper, -1.0, 1.0)
    apart = apart[nearest]
    offsets, step = halves * np.exp(-_LOG_RANGE / 2), _LOG_RANGE / 4
    work = np.empty_like(apart)
    while step > 1e-13:
        np.reciprocal(np.subtract(apart, (side * offsets)[:, None], out=work), out=work)
        offsets *= np.exp(np.copysign(step, -side * (1 + work @ strengths)))
        step /= 2
    ratios = offsets[:, None] / ((side * offsets)[:, None] - apart)
    amps = offsets * (ratios @ volts) / (ratios**2 @ strengths) / total_ohm
    return amps, poles[nearest] + side * offsets
