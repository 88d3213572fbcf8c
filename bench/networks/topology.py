"""How a circuit is connected, and whether it can be solved."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from bench.core.arrays import Array, Mask
from bench.networks.circuit import Circuit

MAX_NODES = 20_000
VALUE_RANGE = (1e-60, 1e60)
PLUS = 1
"""The index of the positive terminal. The negative one, the ground, is 0."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A circuit with numbered nodes. The arrays have one entry for each element."""

    size: int
    a: NDArray[np.intp]
    b: NDArray[np.intp]
    is_capacitor: Mask
    values: Array

    def groups(self, chosen: Mask) -> NDArray[np.intp]:
        """A label for each node, equal for nodes that the chosen elements join. Ground's is 0."""
        a, b = self.a[chosen], self.b[chosen]
        # With each link both ways, the strong components are the same, and need no transpose.
        starts, ends = np.concatenate([a, b]), np.concatenate([b, a])
        links = np.unique(starts * self.size + ends)
        rows = np.searchsorted(links, self.size * np.arange(self.size + 1))
        matrix = csr_array((np.ones(links.size), links % self.size, rows), (self.size, self.size))
        labels = connected_components(matrix, connection="strong")[1].astype(np.intp)
        return np.asarray(np.where(labels == 0, labels[0], labels * (labels != labels[0])))


@dataclass(frozen=True)
class Flaw:
    """Why a circuit cannot be used, and the name of the element at fault, if one is."""

    problem: str
    element: str = ""


@lru_cache(maxsize=8)
def graph_of(circuit: Circuit) -> Graph:
    index = {circuit.terminals[1]: 0, circuit.terminals[0]: PLUS}
    a = [index.setdefault(e.a, len(index)) for e in circuit.elements]
    b = [index.setdefault(e.b, len(index)) for e in circuit.elements]
    return Graph(
        len(index),
        np.array(a, dtype=np.intp),
        np.array(b, dtype=np.intp),
        np.array([e.kind == "C" for e in circuit.elements], dtype=bool),
        np.array([e.value for e in circuit.elements], dtype=float),
    )


@lru_cache(maxsize=8)
def find_flaw(circuit: Circuit) -> Flaw | None:
    """The first reason why the circuit is not a two-terminal RC network, if there is one."""
    graph = graph_of(circuit)
    if graph.size > MAX_NODES:
        return Flaw(f"{graph.size:,} nodes are too many; the twin solves up to {MAX_NODES:,}")
    if not graph.is_capacitor.any():
        return Flaw("the circuit has no capacitor; add one")
    for check in (_bad_element, _dead_capacitor, _loose_leak):
        if flaw := check(circuit, graph):
            return flaw
    return None


def _bad_element(circuit: Circuit, graph: Graph) -> Flaw | None:
    low, high = VALUE_RANGE
    grounds = {"0", "gnd"} - set(circuit.terminals)
    for e in circuit.elements:
        if not low <= e.value <= high:
            return Flaw(f"{e.name} is {e.value:g}; keep values from {low:g} to {high:g}", e.name)
        if e.a == e.b:
            return Flaw(f"{e.name} has both ends on {e.a}; correct one", e.name)
        if e.a in grounds or e.b in grounds:
            minus = circuit.terminals[1]
            return Flaw(f"{e.name} goes to SPICE's ground, a third terminal; use {minus}", e.name)
    return None


def _dead_capacitor(circuit: Circuit, graph: Graph) -> Flaw | None:
    """A mistyped node cuts capacitors off. A resistor that leads nowhere does no harm."""
    plus, minus = circuit.terminals
    joined = graph.groups(np.ones_like(graph.is_capacitor))
    if joined[PLUS] != 0:
        return Flaw(f"nothing joins terminal {plus} to terminal {minus}; check the nodes' names")
    inner = np.maximum(graph.a, graph.b)
    from_plus = graph.groups((graph.a != 0) & (graph.b != 0))
    from_minus = graph.groups((graph.a != PLUS) & (graph.b != PLUS))
    uses = np.bincount(np.concatenate([graph.a, graph.b]))
    uses[: PLUS + 1] += 1
    dead = (from_plus[inner] != from_plus[PLUS]) | ((from_minus[inner] != 0) & (inner != PLUS))
    dead |= (uses[graph.a] == 1) | (uses[graph.b] == 1)
    for k in np.flatnonzero(dead & (graph.is_capacitor | (joined[inner] != 0))):
        e = circuit.elements[k]
        problem = f"no current from {plus} to {minus} reaches {e.name}; check nodes {e.a} and {e.b}"
        return Flaw(problem, e.name)
    return None


def _loose_leak(circuit: Circuit, graph: Graph) -> Flaw | None:
    if circuit.is_linear:
        return None
    held = graph.groups(graph.is_capacitor)
    for element, a, b in zip(circuit.elements, graph.a, graph.b, strict=True):
        if element.double_v and held[a] != held[b]:
            problem = f"{element.name} has double_v, so it is a leak; put it across a capacitor"
            return Flaw(problem, element.name)
    return None
