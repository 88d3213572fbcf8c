"""The sweep that a perfect logger would find in a circuit's constant-current discharge."""

from collections.abc import Sequence

import numpy as np

from bench.core.arrays import Array
from bench.core.measurement import Sweep
from bench.core.points import Curve
from bench.errors import InputError
from bench.estimators.discharge.step import R1Rule, point_at
from bench.estimators.slope import summarise
from bench.networks.circuit import Circuit
from bench.networks.modes import modes_of
from bench.networks.twin import check_range, checked_taus

_SAMPLES_PER_DECADE = 400


def discharge_sweep(
    circuit: Circuit,
    taus_s: Sequence[float] | Array,
    current_a: float,
    u0_v: float,
    rule: R1Rule | None = None,
) -> Sweep:
    """Charge the circuit to `u0_v`, then draw `current_a` from it.

    R1 is the circuit's own series resistance, unless `rule` says how to read it from the log.
    """
    taus = checked_taus(taus_s)
    check_range("the current", current_a, (1e-12, 1e6), "A")
    first_s, last_s = 1e-5 * taus[0], max(taus[-1], rule.window_s if rule else 0.0)
    dense_s = np.geomspace(first_s, last_s, int(_SAMPLES_PER_DECADE * np.log10(last_s / first_s)))
    t_s = np.unique(np.concatenate([[0.0], dense_s, taus]))
    z_ohm = _step_response(circuit, t_s, current_a, u0_v)
    at = np.searchsorted(t_s, taus)
    if current_a * z_ohm[-1] >= u0_v:
        problem = (
            f"{current_a:g} A empties it within {last_s:g} s; draw less, or end at a shorter τ"
        )
        raise InputError.at(circuit.label, problem)
    if rule:
        r1_ohm = float(rule.fit(t_s)[0] @ z_ohm)
        mean_ohm = rule.means(t_s, taus.tolist()) @ z_ohm
    else:
        r1_ohm = float(z_ohm[0])
        mean_ohm = np.cumsum(np.diff(t_s) * (z_ohm[1:] + z_ohm[:-1]) / 2)[at - 1] / taus
    if (z_ohm[at] <= r1_ohm).any():
        raise InputError.at(circuit.label, "its voltage does not fall under load; check the nodes")
    rows = zip(taus.tolist(), z_ohm[at].tolist(), mean_ohm.tolist(), strict=True)
    points = tuple(point_at(*row, r1_ohm, u0_v, current_a) for row in rows)
    return summarise(Curve(points, r1_ohm, 0.0)).without_loop()


def _step_response(circuit: Circuit, t_s: Array, current_a: float, u0_v: float) -> Array:
    """z(t) = (U0 − U(t)) / I, with what a leak takes meanwhile."""
    if not circuit.is_linear:
        from bench.networks.transient import integrate_current  # Brings in scipy's integrators.

        return integrate_current(circuit, t_s, current_a, u0_v) / current_a
    modes = modes_of(circuit)
    rates = np.maximum(modes.rates, 1e-100)
    ohm_per_s = modes.weights * (modes.weights + modes.rates * modes.charged * u0_v / current_a)
    return np.asarray(modes.r1_ohm - np.expm1(-t_s[:, None] * rates) @ (ohm_per_s / rates))
