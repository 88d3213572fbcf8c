"""The cells and dummy loads of a simulated rig, each keeping its charge between uses."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.networks.circuit import Circuit, Element
from drivers.physics.bus import SWITCH_OHM, Branch, Bus, Flow, times_up_to
from drivers.physics.cells import Cell, cell_of, leave_open
from drivers.physics.loop import ContactResistance, Shunt
from drivers.physics.settings import Faults, Settings

_ABSORPTION_S = (0.5, 5.0, 50.0)


class SimulatedSlots:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cells: dict[int, tuple[Cell, float, float]] = {}
        self._contact, self._shunt = ContactResistance(settings.sim), Shunt(settings)
        self._slot, self._shorted, self._carried_a = 0, False, 0.0
        self._true_a, self._stuck_slot = np.zeros(0), 0

    def on_the_bus(self, selected: int, faults: Faults) -> int:
        """A relay that is stuck closed stays so from its first closing. Slot 0 is none."""
        if self._stuck_slot not in faults.stuck_closed:
            self._stuck_slot = selected if selected in faults.stuck_closed else 0
        return self._stuck_slot or (0 if selected in faults.stuck_open else selected)

    def follow(self, slot: int, bus: Bus, faults: Faults, now_s: float, t_s: Array) -> Flow:
        """What flows at these times from now, with that slot on the bus. Slot 0 is none."""
        sim = self._settings.sim
        if slot != self._slot:
            self._slot, self._carried_a = slot, 0.0
            self._contact.close()
        bus, self._shorted = replace(bus, leak_a=sim.bus_leak_a), bus.short
        if slot not in self._settings.circuits:
            return bus.empty(t_s)
        ohms = max(sim.loop_ohm - SWITCH_OHM, 0.0) + faults.contact_ohm.get(slot, 0.0)
        polarity = -1 if slot in faults.reversed else 1
        branch = Branch(ohms + self._contact.ohms, polarity, sim.loop_h, self._carried_a)
        if bus.short:
            t_s = times_up_to(t_s, self._contact.steady_for_s)
        flow = bus.loaded(self._cell(slot, faults, now_s), branch, t_s)
        self._true_a = flow.i_a
        return replace(flow, i_a=self._shunt.reads(flow.i_a, flow.t_s, now_s))

    def advance(self, slot: int, flow: Flow, elapsed_s: float, now_s: float) -> None:
        """Put the slot's cell where that much of the last flow has taken it."""
        if flow.course:
            cell, _, aged = self._cells[slot]
            cell.state = flow.course.state_at(elapsed_s)
            self._cells[slot] = cell, now_s, aged
            self._carried_a = self._shorted * float(np.interp(elapsed_s, flow.t_s, self._true_a))
            self._contact.conduct(self._shorted * elapsed_s)
            self._shunt.advance(elapsed_s, now_s)

    def open_v(self, slot: int, faults: Faults, now_s: float) -> float:
        """What a sense lead alone shows of a cell that is not on the bus."""
        polarity = -1 if slot in faults.reversed else 1
        return polarity * self._cell(slot, faults, now_s).terminals()[0]

    def _start_v(self, slot: int) -> float:
        """A dummy load stays in the rig, so it holds no more than the rig gave it."""
        rig, start_v = self._settings.rig, self._settings.sim.start_v
        return min(start_v, rig.reference_u0_v) if slot in rig.references else start_v

    def _circuit(self, slot: int) -> Circuit:
        sim = self._settings.sim
        circuit = self._settings.circuits[slot].at_temperature(sim.temperature_c)
        if sim.load_absorption and slot in self._settings.rig.references:
            return _absorbing(circuit, sim.load_absorption)
        return circuit

    def _cell(self, slot: int, faults: Faults, now_s: float) -> Cell:
        """The slot's cell, after the rebound and leakage of the time that it lay disconnected."""
        aged = faults.capacitance_error.get(slot, 0.0)
        cell, since_s, was = self._cells.get(slot, (None, 0.0, 0.0))
        if cell is None or aged != was:
            start_v = self._start_v(slot) if cell is None else cell.terminals()[0]
            cell = cell_of(self._circuit(slot).scaled(c_factor=1 + aged), start_v)
        else:
            leave_open(cell, now_s - since_s)
        self._cells[slot] = cell, now_s, aged
        return cell


def _absorbing(load: Circuit, share: float) -> Circuit:
    """Each capacitor gains that share of itself, in branches that fill a decade apart."""
    added = []
    for c in (element for element in load.elements if element.kind == "C"):
        farads = c.value * share / len(_ABSORPTION_S)
        for k, tau_s in enumerate(_ABSORPTION_S):
            node = f"{c.name}_absorbed{k}"
            added.append(Element(f"R{node}", "R", c.a, node, tau_s / farads))
            added.append(Element(f"C{node}", "C", node, c.b, farads))
    return replace(load, elements=(*load.elements, *added))
