"""A circuit's nodal equations, C·dv/dt = −G·v + e·i, and its state when charged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from bench.core.arrays import Array, Mask
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.topology import PLUS, Graph, find_flaw, graph_of

_NEGATIVE_SIDE = 0.1


@dataclass(frozen=True, eq=False)
class Nodal:
    """The equations in coordinates that set the capacitors' voltages apart.

    Nodes that capacitors join form a group, measured from its first node. The first `order`
    coordinates are those differences, and hold the charge. The others are the potentials of the
    groups that ground is not in, and follow from the resistors at every instant.
    """

    graph: Graph
    order: int
    across: csr_array
    """The voltage across each element, from the coordinates."""
    port: Array
    """The terminal voltage, from the coordinates."""
    charged: Array
    """The first `order` coordinates, when charged to 1 V."""

    @property
    def conductance(self) -> csc_array:
        return _stamp(self.across, ~self.graph.is_capacitor / self.graph.values)

    @property
    def capacitance(self) -> csc_array:
        return _stamp(self.across, self.graph.is_capacitor * self.graph.values)


def nodal_of(circuit: Circuit) -> Nodal:
    if flaw := find_flaw(circuit):
        raise InputError.at(circuit.label, flaw.problem)
    graph = graph_of(circuit)
    group = graph.groups(graph.is_capacitor)
    first = np.unique(group, return_index=True)[1]
    held = np.flatnonzero(first[group] != np.arange(graph.size))
    floating = np.flatnonzero(group)
    rows = np.concatenate([held, floating])
    columns = np.concatenate([np.arange(held.size), held.size + group[floating] - 1])
    nodes = csr_array((np.ones(rows.size), (rows, columns)), (graph.size, graph.size - 1))
    across = _incidence(graph.a, graph.b, graph.size) @ nodes
    port = np.bincount(columns[rows == PLUS], minlength=graph.size - 1).astype(float)
    start = charged_potentials(graph)
    return Nodal(graph, held.size, across, port, start[held] - start[first[group[held]]])


def charged_potentials(graph: Graph) -> Array:
    """Each node's potential in a cell charged to 1 V: leaks have not yet drawn any node down.

    Every node is at 1 V, but for two kinds. Those on the negative side of the capacitors, as
    behind a resistor in the negative lead, are at 0 V. Those that only capacitors reach, as
    between two in series, hold no net charge.
    """
    capacitor = graph.is_capacitor
    group = graph.groups(~capacitor)
    island = (group != 0) & (group != group[PLUS])
    start = (group != 0).astype(float)
    if group[PLUS] == 0:
        nodes = np.arange(graph.size)
        start = (nodes != 0).astype(float)
        free = (nodes > PLUS) & ~island
        steady = _balance(graph.a, graph.b, ~capacitor / graph.values, start, free)
        low = steady < _NEGATIVE_SIDE
        # With no such capacitor, the low nodes are the far end of a line with a heavy leak.
        spans = capacitor & (low[graph.a] != low[graph.b]) & (graph.a != 0) & (graph.b != 0)
        start[low if spans.any() else steady == 0] = 0.0
    if not island.any():
        return np.asarray(start)
    merged = np.where(island, np.unique(group, return_index=True)[1][group], np.arange(graph.size))
    free = island & (merged == np.arange(graph.size))
    shared = _balance(merged[graph.a], merged[graph.b], capacitor * graph.values, start, free)
    return np.asarray(shared[merged])


def _balance(
    a: NDArray[np.intp], b: NDArray[np.intp], weights: Array, start: Array, free: Mask
) -> Array:
    """`start`, with the free nodes moved to where the weighted flows into each sum to zero."""
    result = np.where(free, 0.0, start)
    if free.any():
        rows = _stamp(_incidence(a, b, start.size), weights).tocsr()[np.flatnonzero(free)]
        result[free] = splu(csc_array(rows[:, np.flatnonzero(free)])).solve(-(rows @ result))
    return result


def _incidence(a: NDArray[np.intp], b: NDArray[np.intp], size: int) -> csr_array:
    ends, rows = np.column_stack([a, b]).ravel(), 2 * np.arange(a.size + 1)
    return csr_array((np.tile([1.0, -1.0], a.size), ends, rows), (a.size, size))


def _stamp(across: csr_array, weights: Array) -> csc_array:
    weighted = across.copy()
    weighted.data *= np.repeat(weights, np.diff(across.indptr))
    return csc_array(across.T @ weighted)
