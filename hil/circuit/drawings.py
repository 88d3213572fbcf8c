"""The drawings of docs/hardware.md, which show the starter rig."""

from hil.circuit.drawing import Drawing
from hil.circuit.rig import rig_circuit
from hil.circuit.sheets import control, front_end, power, slots, supply

_SHEETS = {
    "power": power,
    "slots": slots,
    "front-end": front_end,
    "control": control,
    "supply": supply,
}


def drawings() -> dict[str, str]:
    """The text of each SVG file, by its name."""
    circuit, files = rig_circuit(), {}
    for name, sheet in _SHEETS.items():
        drawing = Drawing(circuit)
        sheet.draw(drawing)
        files[f"hardware-{name}.svg"] = drawing.svg()
    return files
