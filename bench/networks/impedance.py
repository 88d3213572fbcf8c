"""The impedance of a circuit or of a closed form."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array, Complex
from bench.errors import InputError
from bench.networks.circuit import Circuit, Element
from bench.networks.models.infinite import ClosedForm
from bench.networks.modes import modes_of
from bench.networks.nodal import nodal_of


def impedance(model: Circuit | ClosedForm, omegas_rad_per_s: Array, bias_v: float = 0.0) -> Complex:
    """Z(jω) in Ω. A non-linear circuit is taken for small signals about `bias_v`."""
    s = 1j * np.asarray(omegas_rad_per_s, dtype=float)
    if isinstance(model, ClosedForm):
        return model.z_ohm(s)
    modes = modes_of(model if model.is_linear else _small_signal(model, bias_v))
    return np.asarray(modes.r1_ohm + (1 / (s[..., None] + modes.rates)) @ modes.weights**2)


def _small_signal(circuit: Circuit, bias_v: float) -> Circuit:
    nodal = nodal_of(circuit)
    volts = np.abs(nodal.across[:, : nodal.order] @ nodal.charged * bias_v)
    elements = tuple(
        Element(e.name, e.kind, e.a, e.b, _tangent(e, v))
        for e, v in zip(circuit.elements, volts.tolist(), strict=True)
    )
    if spent := [e.name for e in elements if not e.value > 0]:
        problem = f"the annotations of {spent[0]} leave nothing of it at {bias_v:g} V; check them"
        raise InputError.at(circuit.label, problem)
    return replace(circuit, elements=elements)


def _tangent(element: Element, volts: float) -> float:
    """dQ/dV of a capacitor, or dV/dI of a resistor."""
    if not element.double_v:
        return element.value * (1 + element.per_v * (volts - element.at_v))
    doublings = max((volts - element.at_v) / element.double_v, -200.0)
    return float(element.value * 0.5**doublings / (1 + np.log(2) * volts / element.double_v))
