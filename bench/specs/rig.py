"""The rig file: where the board is, how it is built, and which dummy loads it carries."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from bench.core.raw import ADC_COUNTS, Scale
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.netlist import read_circuit
from bench.specs.toml_file import MAX_SLOT, Key, Name, Number, Positive, Slot, Spec, TomlFile

PEDESTAL = 256
"""The counts that zero volts and zero amperes read, by design."""

Fraction = Annotated[Number, Field(ge=0, le=0.2)]


class FrontEnd(Spec):
    """The analogue circuit's nominal values. Tolerances are limits, as on a data sheet.

    `gain_tolerance` covers the shunt and both amplifiers. The supply is the ADC's reference.
    """

    supply_v: Positive = 3.3
    supply_tolerance: Fraction = 0.03
    voltage_gain: Positive = 0.9
    current_gains: tuple[Positive, Positive] = (3.6, 36.0)
    gain_tolerance: Fraction = 0.005


class RigSpec(Spec):
    name: Name
    port: Name
    shunt_ohm: Positive
    max_current_a: Positive
    slots: Slot = MAX_SLOT
    board_id: Annotated[str, Field(pattern=r"^[0-9A-Fa-f]{24}$")] | None = None
    min_loop_ohm: Positive | None = None
    max_loop_ohm: Positive | None = None
    short_switch: Literal["mosfet", "relay"] = "mosfet"
    relay_settle_s: Annotated[Number, Field(ge=0.001, le=0.1)] = 0.02
    reference_u0_v: Annotated[Number, Field(ge=0.1)] = 2.5
    calibration_days: Annotated[Number, Field(gt=0, le=3650)] = 180
    front_end: FrontEnd = FrontEnd()
    references: dict[Slot, Name] = Field(default_factory=dict)

    @property
    def least_loop_ohm(self) -> float:
        """The loop holds the shunt, whatever else it holds."""
        return max(self.min_loop_ohm or 0.0, self.shunt_ohm)

    @property
    def highest_v(self) -> float:
        """What the charger reaches and the voltage channel reads, with room to spare."""
        return 0.95 * self.front_end.supply_v * min(1, 0.95 / self.front_end.voltage_gain)

    @property
    def switch_settle_s(self) -> float:
        """How long after its gate the shorting switch may still be moving."""
        return self.relay_settle_s if self.short_switch == "relay" else 0.0

    @property
    def shortest_tau_s(self) -> float:
        """A relay's edges are known to a fraction of its bounce, which must be small beside τ."""
        return 10 * self.switch_settle_s

    @property
    def nominal_scale(self) -> Scale:
        front = self.front_end
        count_v = front.supply_v / ADC_COUNTS
        return Scale(
            volts_per_count=count_v / front.voltage_gain,
            amps_per_count=tuple(count_v / gain / self.shunt_ohm for gain in front.current_gains),
            u_ratio=(front.gain_tolerance / sqrt(3),) * len(front.current_gains),
            u_voltage=front.supply_tolerance / sqrt(3),
        )


@dataclass(frozen=True)
class RigFile:
    """A rig as its maker declares it. Its `[sim]` table is left to the simulator."""

    path: Path
    text: str
    spec: RigSpec
    loads: Mapping[int, Circuit]


def read_rig(path: Path) -> RigFile:
    file = TomlFile.read(Path(path))
    spec = rig_spec_of(file)
    if spec.reference_u0_v > spec.highest_v:
        raise file.error(("reference_u0_v",), f"this rig reaches only {spec.highest_v:.2f} V")
    if spec.max_loop_ohm is not None and spec.max_loop_ohm <= spec.least_loop_ohm:
        problem = f"the loop is at least {spec.least_loop_ohm:g} Ω, so no slot could meet this"
        raise file.error(("max_loop_ohm",), problem)
    if spec.front_end.current_gains[0] > spec.front_end.current_gains[1]:
        problem = "give the lower gain first: range 0 is the one for high currents"
        raise file.error(("front_end", "current_gains"), problem)
    loads = {}
    for slot, name in sorted(spec.references.items()):
        if slot > spec.slots:
            raise file.error(("references", slot), f"this rig has only {spec.slots} slots")
        loads[slot] = circuit_named(file, ("references", slot), name)
    return RigFile(file.path, file.text, spec, loads)


def rig_spec_of(file: TomlFile) -> RigSpec:
    return file.parse(RigSpec, {key: value for key, value in file.tables.items() if key != "sim"})


def circuit_named(file: TomlFile, key: Key, name: str) -> Circuit:
    """The circuit that a key of a rig file names."""
    path = file.beside(name)
    try:
        return read_circuit(path)
    except InputError:
        if path.is_file():
            raise
        raise file.error(key, f"there is no file {path}; paths start at the rig file") from None
