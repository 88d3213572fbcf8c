"""The open-circuit modes of a linear circuit: one symmetric eigenproblem."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, qr
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from bench.core.arrays import Array
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.nodal import Nodal, nodal_of
from bench.networks.topology import PLUS

DENSE_ORDER = 120
"""A circuit with more capacitors is first projected on the states that its terminals can reach.

A few dozen modes are left, and C and R move by less than 1e-6.
"""
_MOMENTS = 5  # At each of the rates, which are a decade apart.
_RATE_RANGE = (1e-12, 1e16)
_ROUNDING_LIMIT = 1e-6


@dataclass(frozen=True, eq=False)
class Modes:
    """Foster's form. With i flowing into the positive terminal,

        dx/dt = −rates · x + weights · i,    u = weights · x + r1_ohm · i.

    `charged` is x for a cell charged to 1 V. Rates are in 1/s, and ascend.
    """

    r1_ohm: float
    rates: Array
    weights: Array
    charged: Array


@lru_cache(maxsize=256)
def modes_of(circuit: Circuit) -> Modes:
    """The modes of a circuit, with its non-linear elements at their stated values."""
    nodal = nodal_of(circuit)
    try:
        modes = _solve(nodal)
    except (np.linalg.LinAlgError, RuntimeError):
        raise too_far_apart(circuit) from None
    for shared in (modes.rates, modes.weights, modes.charged):
        shared.setflags(write=False)
    return modes


def too_far_apart(circuit: Circuit) -> InputError:
    """The refusal of a circuit whose smaller terms are lost in rounding."""
    return InputError.at(
        circuit.label,
        "its values are too far apart to solve in double precision; check their suffixes, and "
        "join the nodes of any resistor that only stands for a wire",
    )


def _solve(nodal: Nodal) -> Modes:
    """Solve C·v = θ·(G + s·C)·v, where θ = 1/(rate + s).

    Solving for the rates themselves would lose the slow ones beside a stray picofarad. This way
    the error is smallest at rates near s, which is on the time scale of a measurement.
    """
    n, g, c = nodal.order, nodal.conductance, nodal.capacitance
    graph = nodal.graph
    slowest = _slowest_rate(nodal)
    shift = max(1.0, slowest)
    has_leak = graph.groups(~graph.is_capacitor)[PLUS] == 0
    basis = np.eye(n) if n <= DENSE_ORDER else _reachable(nodal, g, c, slowest, shift, has_leak)

    # Nodes without capacitance follow the others at once, and carry the series resistance.
    held = np.column_stack([basis, nodal.charged])
    free = np.zeros((nodal.port.size - n, held.shape[1] + 1))
    if free.size:
        pulls = g @ np.vstack([held, free[:, :-1]])
        free = splu(g[n:, n:]).solve(np.column_stack([-pulls[n:], nodal.port[n:]]))
    r1_ohm = float(nodal.port[n:] @ free[:, -1])
    states = np.vstack([held, free[:, :-1]])
    basis, start = states[:, :-1], states[:, -1]

    stored = basis.T @ (c @ basis)
    theta, shapes = eigh(stored, basis.T @ (g @ basis) + shift * stored, driver="gvd")
    theta, shapes = np.maximum(theta[::-1], 1e-17 / shift), shapes[:, ::-1]
    gains = nodal.port @ basis @ shapes
    rates, weights = np.maximum(1 / theta - shift, 0.0), gains / np.sqrt(theta)

    # The power into the port must equal that summed over the elements, which cannot cancel.
    response = basis @ (shapes @ gains)
    response[n:] += free[:, -1]
    admittances = np.where(graph.is_capacitor, shift * graph.values, 1 / graph.values)
    _require_equal(admittances @ (nodal.across @ response) ** 2, r1_ohm + gains @ gains)

    if has_leak:
        charged = (c @ start) @ basis @ shapes / np.sqrt(theta)
        _require_equal(weights @ charged, nodal.port @ start)
        return Modes(r1_ohm, rates, weights, charged)
    # Without a leak the charge stays for ever, in a mode whose rate is zero exactly.
    still = max(1, np.count_nonzero(rates == 0))
    weight = max(float(np.linalg.norm(weights[:still])), 1e-100)
    rates, weights = np.append(0.0, rates[still:]), np.append(weight, weights[still:])
    return Modes(r1_ohm, rates, weights, np.append(1 / weight, np.zeros(rates.size - 1)))


def _require_equal(value: float, expected: float) -> None:
    if not abs(value - expected) <= _ROUNDING_LIMIT * abs(expected):
        raise np.linalg.LinAlgError


def _slowest_rate(nodal: Nodal) -> float:
    """1/(ΣR·ΣC), below which only the rate of trapped charge lies."""
    values, is_capacitor = nodal.graph.values, nodal.graph.is_capacitor
    if is_capacitor.all():
        return 1.0
    return float(1 / (values[is_capacitor].sum() * values[~is_capacitor].sum()))


def _reachable(
    nodal: Nodal, g: csc_array, c: csc_array, slowest: float, shift: float, has_leak: bool
) -> Array:
    """A basis for the circuit's responses at rates that span its spectrum (rational Krylov).

    The projected circuit has the same impedance, and the same first derivatives of it, at each.
    """
    n, size = nodal.order, nodal.port.size
    fastest = 10 * max((g.diagonal()[:n] / c.diagonal()[:n]).max(), slowest)
    low, high = np.clip([slowest, fastest], *_RATE_RANGE)
    rates = np.geomspace(low, high, 2 + int(np.log10(high / low)))
    solver = splu(_pencils(nodal.port, g, c, rates), relax=1, panel_size=1)
    drives = [nodal.port]
    if has_leak:  # Without one, the charged state is a mode, and leads to no others.
        drives.append(c @ np.append(nodal.charged, np.zeros(size - n)))
    columns = [nodal.charged[:, None]]
    for drive in drives:
        charges = np.tile(drive[:, None], rates.size)
        for _ in range(_MOMENTS):
            states = solver.solve(charges.ravel("F")).reshape((size, -1), order="F")
            columns.append(states[:n])
            charges = c @ (states / np.maximum(abs(states).max(axis=0), 1e-300))
    scale = np.sqrt(g.diagonal() + shift * c.diagonal())[:n, None]
    return np.asarray(qr(np.hstack(columns) * scale, mode="economic")[0] / scale)


def _pencils(port: Array, g: csc_array, c: csc_array, rates: Array) -> csc_array:
    """G + rate·C for each rate, down the diagonal of one matrix, to be factored in one call."""
    # A load on the port leaves the span as it is, and keeps the matrix regular at low rates.
    ends = np.flatnonzero(port)
    places = np.repeat(ends, ends.size), np.tile(ends, ends.size)
    load = csc_array((np.full(ends.size**2, np.median(g.diagonal())), places), g.shape)
    both, blocks = g + load + 1j * c, np.arange(rates.size)[:, None]
    values = both.data.real + rates[:, None] * both.data.imag
    rows = both.indices + port.size * blocks
    starts = np.append(0, both.indptr[1:] + both.nnz * blocks)
    return csc_array((values.ravel(), rows.ravel(), starts), (port.size * rates.size,) * 2)
