"""A simulated cell or dummy load: its charge, and how that moves under a source."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.networks.circuit import Circuit
from bench.networks.modes import modes_of


@dataclass(frozen=True)
class Source:
    """What the cell's terminals see: a voltage behind a resistance."""

    volts: float
    ohms: float


OPEN = Source(0.0, 1e30)


@dataclass(frozen=True, eq=False)
class Course:
    """Open-circuit voltage and series resistance at the times asked for; the state at any time."""

    emf_v: Array
    r1_ohm: Array
    state_at: Callable[[float], Array]


class LinearCell:
    """Solved in closed form, in the circuit's own modes."""

    def __init__(self, circuit: Circuit, start_v: float) -> None:
        self._modes = modes_of(circuit)
        self._solutions: dict[float, tuple[Array, Array]] = {}
        self.state = self._modes.charged * start_v

    def terminals(self) -> tuple[float, float]:
        return float(self._modes.weights @ self.state), self._modes.r1_ohm

    def follow(self, source: Source, t_s: Array) -> Course:
        modes, total_ohm = self._modes, source.ohms + self._modes.r1_ohm
        if total_ohm not in self._solutions:
            loaded = np.diag(modes.rates) + np.outer(modes.weights, modes.weights) / total_ohm
            rates, shapes = np.linalg.eigh(loaded)
            self._solutions[total_ohm] = np.maximum(rates, 1e-30), shapes
        rates, shapes = self._solutions[total_ohm]
        start, weights = self.state @ shapes, modes.weights @ shapes
        speeds = weights * source.volts / total_ohm - rates * start

        def at(times_s: Array) -> Array:
            return np.asarray(start - speeds * np.expm1(-np.outer(times_s, rates)) / rates)

        r1_ohm = np.full(len(t_s), modes.r1_ohm)
        return Course(at(t_s) @ weights, r1_ohm, lambda t: shapes @ at(np.array([t]))[0])


class SteppedCell:
    """A cell whose elements depend on voltage or heat, and so is stepped through time."""

    def __init__(self, circuit: Circuit, start_v: float) -> None:
        from bench.networks.transient import Transient  # Brings in scipy's integrators.

        self._cell = Transient(circuit)
        self.state = self._cell.charged(start_v)

    def terminals(self) -> tuple[float, float]:
        emf_v, r1_ohm = self._cell.terminals(self.state)
        return float(emf_v), float(r1_ohm)

    def follow(self, source: Source, t_s: Array) -> Course:
        from scipy.integrate import solve_ivp

        def rates(_: float, state: Array) -> Array:
            emf_v, r1_ohm = self._cell.terminals(state)
            in_a = float((source.volts - emf_v) / (source.ohms + r1_ohm))
            return self._cell.derivative(state, in_a)

        span_s = (0.0, float(t_s[-1]))
        solved = solve_ivp(
            rates, span_s, self.state, "LSODA", dense_output=True, rtol=1e-7, atol=1e-8
        )
        assert solved.sol is not None
        return Course(*self._cell.terminals(solved.sol(t_s)), solved.sol)


Cell = LinearCell | SteppedCell


def cell_of(circuit: Circuit, start_v: float) -> Cell:
    return LinearCell(circuit, start_v) if circuit.is_linear else SteppedCell(circuit, start_v)
