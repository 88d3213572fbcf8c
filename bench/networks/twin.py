"""The sweep that a perfect rig would measure on a circuit."""

from collections.abc import Sequence

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve, Point
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.decay import Shorted, close_loop, integrate_decay
from bench.networks.modes import modes_of, too_far_apart

TAU_RANGE_S = (1e-12, 1e12)
MAX_TAUS = 10_000
_LOOP_RANGE_OHM = (0.0, 1e12)
_U0_RANGE_V = (1e-6, 1e6)


def short_circuit(
    circuit: Circuit, taus_s: Sequence[float] | Array, loop_ohm: float, u0_v: float
) -> Curve:
    """Charge the circuit to `u0_v` and short it through `loop_ohm`, once for each τ.

    The points are in order of τ. Each one's `u0_v` is the open-circuit voltage before the pulse,
    as a rig would read it: a leak in front of the series resistance puts it a little under `u0_v`.
    """
    taus = checked_taus(taus_s)
    check_range("the loop resistance", loop_ohm, _LOOP_RANGE_OHM, "Ω")
    check_range("U0", u0_v, _U0_RANGE_V, "V")
    modes = modes_of(circuit)
    if modes.r1_ohm + loop_ohm <= 0:
        problem = "a capacitor lies across the terminals; give a loop resistance above zero"
        raise InputError.at(circuit.label, problem)
    if modes.weights @ modes.charged <= 1e-9:
        problem = "its resistors short the terminals, so it holds no voltage; check the nodes"
        raise InputError.at(circuit.label, problem)
    shorted = solve_short(circuit, taus, loop_ohm, u0_v)
    start_v = u0_v * round(float(shorted.u1_v[0] + shorted.drop_v[0]) / u0_v, 11)
    rows = np.column_stack(
        [taus, shorted.c_f, shorted.total_ohm, shorted.q_c, shorted.i2_a2s, shorted.u1_v]
    )
    if not np.isfinite(rows).all():
        raise too_far_apart(circuit)
    points = tuple(
        Point(tau, c, total - loop_ohm, q, i2, start_v, u1, loop_ohm)
        for tau, c, total, q, i2, u1 in rows.tolist()
    )
    return Curve(points, modes.r1_ohm, loop_ohm)


def checked_taus(taus_s: Sequence[float] | Array) -> Array:
    """The times in ascending order, if there are not too many and each is within range."""
    if not 1 <= len(taus_s) <= MAX_TAUS:
        raise InputError(f"give from 1 to {MAX_TAUS:,} values of τ, not {len(taus_s):,}")
    for tau_s in taus_s:
        check_range("each τ", tau_s, TAU_RANGE_S, "s")
    return np.sort(np.asarray(taus_s, dtype=float))


def check_range(name: str, value: float, limits: tuple[float, float], unit: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"{name} must be from {limits[0]:g} to {limits[1]:g} {unit}, not {value:g}"
        )


def solve_short(circuit: Circuit, taus_s: Array, loop_ohm: float, u0_v: float) -> Shorted:
    """The arrays behind `short_circuit`, for arguments that it has accepted, in any order of τ."""
    if circuit.is_linear:
        modes = modes_of(circuit)
        amps, rates = close_loop(modes, modes.r1_ohm + loop_ohm)
        return integrate_decay(amps * u0_v, rates, modes.r1_ohm + loop_ohm, taus_s)
    # Imported here because scipy's integrators take longer to load than a linear twin to solve.
    from bench.networks.transient import integrate_short

    return integrate_short(circuit, taus_s, loop_ohm, u0_v)
