"""The circuit as an ngspice deck, with what is plugged into it and what the board's pins do.

The parameter `loop_h` is the loop's inductance. With the generic models of models.lib, ngspice 39
gives these results, which tests/hil/circuit bounds:

- C and R through the estimators are within 0.5 %, at 20 mΩ and 0.49 Ω, and 0.3 and 3 µH.
- When 60 A stop in 3 µH, the bus and SENSE+ reach 16 V, U3's inputs 4.0 V and the ADCs' pins 2.9 V.
- A slot's switch closes in 5 ms and opens in 2 ms.
- When the drain opens, the bus dips by up to 13 counts. The firmware waits only beyond 64.
- The open bus has 15 to 42 nF with 1 to 32 slots, and is under 10 mV from 25 ms after a slot opens.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.networks.circuit import Circuit
from bench.networks.nodal import charged_potentials
from bench.networks.topology import graph_of
from hil.circuit.schematic import Part, Schematic

Steps = Mapping[str, Sequence[tuple[float, float]]]
"""For some of the board's outputs: each time in s at which it moves, and its new level from 0 to 1.
They all start low. For a PWM pin, the level is the duty."""

_MODELS = Path(__file__).with_name("models.lib")
_EDGE_S = 50e-9


@dataclass(frozen=True)
class Holders:
    """What is in the slots. All but `slot` hold a cell at `others_v`, or are empty.

    `wire_ohm` and `loop_h` are those of the wires to `slot`, and `return_share` is the part of
    `loop_h` that is in the negative wire. The default `wire_ohm` makes a loop of 20 mΩ.
    """

    cell: Circuit | None
    u0_v: float = 2.5
    slot: int = 1
    others_v: float | None = None
    wire_ohm: float = 0.0041
    loop_h: float = 0.3e-6
    return_share: float = 0.5


def node(net: str) -> str:
    """The star point is the deck's ground."""
    return "0" if net == "STAR" else "n_" + net.lower().replace("+", "p").replace("-", "m")


def selecting(slot: int, at_s: float) -> dict[str, list[tuple[float, float]]]:
    address = {f"PA{3 + bit}": [(at_s / 2, float((slot - 1) >> bit & 1))] for bit in range(5)}
    return {**address, "PB7": [(at_s, 1.0)]}


def deck(
    circuit: Schematic, holders: Holders, steps: Steps, stop_s: float, control: Sequence[str]
) -> str:
    """A transient from power-up, then the `control` lines. i(vcell) is the cell's discharge."""
    models = _MODELS.read_text(encoding="ascii")
    ports = dict(re.findall(r"^\.subckt (\w+) (.*)", models, re.MULTILINE))
    parts = circuit.parts
    lines = [
        "* The capbench rig, generated from hil/circuit",
        models,
        *(_element(part, ports) for part in parts.values() if part.device.model),
        "* The supplies",
        f"V12 {node(parts['J1'].nets['1'])} {node(parts['J1'].nets['2'])} pwl(0 0 1m 12)",
        f"V5 {node(parts['J2'].nets['1'])} {node(parts['J2'].nets['2'])} pwl(0 0 1m 5)",
        "* The board's outputs",
        *_outputs(parts["U1"], steps),
        "* The holders",
        *_cell(circuit, holders),
        *_other_cells(circuit, holders),
        "* With finer tolerances, or no stray capacitance, the floating gates stall the solver.",
        ".options method=gear reltol=1e-4 abstol=1e-6 vntol=1e-5 chgtol=1e-12 itl4=100",
        ".options rshunt=1e13 cshunt=1p noinit",
        ".control",
        f"tran 1u {stop_s:.12g} 0 50u uic",
        *control,
        "quit",
        ".endc",
        ".end",
    ]
    return "\n".join([*lines, ""])


def _element(part: Part, ports: Mapping[str, str]) -> str:
    device = part.device
    nodes = {pin: node(part.nets.get(pin) or f"open_{part.ref}_{pin}") for pin in device.pin_names}
    if device.model in ("R", "C"):
        return f"{part.ref} {nodes['1']} {nodes['2']} {device.size!r}"
    ordered = [nodes[port.rstrip("_")] for port in ports[device.model].split() if "=" not in port]
    size = f" size={device.size!r}" if device.size else ""
    return f"X{part.ref} {' '.join(ordered)} {device.model}{size}"


def _outputs(board: Part, steps: Steps) -> list[str]:
    outputs = [pin.name for pin in board.device.pins if pin.kind == "output"]
    if unknown := set(steps) - set(outputs):
        raise ValueError(f"the board has no output {', '.join(sorted(unknown))}")
    lines = []
    for pin in outputs:
        corners, volts = ["0 0"], 0.0
        for t_s, level in steps.get(pin, ()):
            corners.append(f"{t_s:.12g} {volts:g} {t_s + _EDGE_S:.12g} {3.3 * level:g}")
            volts = 3.3 * level
        nodes = f"{node(board.nets[pin])} {node(board.nets['GND'])}"
        lines.append(f"V{pin} {nodes} pwl({' '.join(corners)})")
    return lines


def _terminals(circuit: Schematic, slot: int) -> list[str]:
    """A holder's two force wires, and then its two sense wires."""
    plus, minus, sense = (circuit.parts[f"J{slot}0{k}"].nets for k in (1, 2, 3))
    return [node(net) for net in (plus["1"], minus["1"], sense["1"], sense["2"])]


def _cell(circuit: Schematic, holders: Holders) -> list[str]:
    plus, minus, sense_plus, sense_minus = _terminals(circuit, holders.slot)
    lines = [
        f".param loop_h={holders.loop_h!r} return_share={holders.return_share!r}",
        "Vcell cell1 wire1 0",
        f"Rwire wire1 wire2 {holders.wire_ohm!r}",
        f"Lplus wire2 {plus} {{loop_h*(1 - return_share)}}",
        f"Lminus {minus} cell0 {{loop_h*return_share}}",
        # Eddy currents in the wires, which damp the ringing after a pulse.
        f"Rplus wire2 {plus} 200",
        f"Rminus {minus} cell0 200",
        f"Rsense1 cell1 {sense_plus} 0.1",
        f"Rsense0 cell0 {sense_minus} 0.1",
    ]
    if holders.cell is None:
        return lines
    graph = graph_of(holders.cell)
    volts = (holders.u0_v * charged_potentials(graph)).tolist()
    for k, (element, a, b) in enumerate(zip(holders.cell.elements, graph.a, graph.b, strict=True)):
        charge = f" ic={volts[a] - volts[b]!r}" if element.kind == "C" else ""
        lines.append(f"{element.kind}cell{k} cell{a} cell{b} {float(element.value)!r}{charge}")
    return lines


def _other_cells(circuit: Schematic, holders: Holders) -> list[str]:
    slots = [int(ref[1:-2]) for ref in circuit.parts if re.fullmatch(r"K\d+01", ref)]
    lines = []
    for slot in slots:
        if slot != holders.slot and holders.others_v is not None:
            plus, minus, sense_plus, sense_minus = _terminals(circuit, slot)
            lines += [
                f"Vother{slot} other{slot} {minus} pwl(0 0 1m {holders.others_v!r})",
                f"Rother{slot} other{slot} {plus} 0.05",
                f"Rotherp{slot} {plus} {sense_plus} 0.1",
                f"Rotherm{slot} {minus} {sense_minus} 0.1",
            ]
    return lines
