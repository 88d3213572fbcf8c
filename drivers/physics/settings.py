"""The physical truth of a simulated rig: the `[sim]` table, which only the simulator reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from bench.networks.circuit import Circuit
from bench.specs.rig import RigSpec, circuit_named, rig_spec_of
from bench.specs.toml_file import Name, NotNegative, Number, Positive, Slot, Spec, TomlFile

Error = Annotated[Number, Field(gt=-1, le=10)]
Line = Annotated[int, Field(ge=0, le=4)]
Count = Annotated[int, Field(ge=1)]


class Faults(Spec):
    """What is wrong with the rig. An error is a fraction: 0.03 reads 3 % high."""

    current_gain_error: Error = 0.0
    fine_range_gain_error: Error = 0.0
    voltage_gain_error: Error = 0.0
    clock_error: Error = 0.0
    current_offset_a: Number = 0.0
    extra_noise_counts: NotNegative = 0.0
    saturation_counts: Annotated[int, Field(ge=1, le=4095)] | None = None
    contact_ohm: dict[Slot, NotNegative] = Field(default_factory=dict)
    capacitance_error: dict[Slot, Error] = Field(default_factory=dict)
    stuck_open: tuple[Slot, ...] = ()
    stuck_closed: tuple[Slot, ...] = ()
    reversed: tuple[Slot, ...] = ()
    select_lines_low: tuple[Line, ...] = ()
    select_lines_high: tuple[Line, ...] = ()
    stuck_range: bool = False
    welded_short: bool = False
    dead_short: bool = False
    dead_charger: bool = False
    bounce_s: Annotated[Number, Field(ge=0, le=0.1)] = 0.0
    corrupt_frame_rate: Annotated[Number, Field(ge=0, le=1)] = 0.0
    lost_conversions: Annotated[int, Field(ge=0, le=10_000)] = 0
    look_alike_chip: bool = False
    reset_at_pulse: Count | None = None
    disconnect_at_pulse: Count | None = None
    after_s: NotNegative = 0.0
    until_s: Positive | None = None

    def reached(self, slot: int) -> int:
        """The slot whose relay closes when this one is selected. Slot 0 is none."""
        high, low = (
            sum({1 << k for k in own}) for own in (self.select_lines_high, self.select_lines_low)
        )
        return slot and (((slot - 1) | high) & ~low) + 1


SOUND = Faults()


class SimInstruments(Spec):
    """Which bought instruments are simulated, and which of their known quirks they show."""

    scope: Name = "SDS804X HD"
    supply: Name = "DP832"
    quirks: tuple[Name, ...] = ()


class SimSpec(Spec):
    """`hum_counts` and `inl_counts` are peaks. `supply_dip` lasts while the gate is on.

    Each closing of a slot adds up to `contact_scatter_ohm`, and adds `contact_settle_ohm`, which
    fades during a short. An element with `per_c` follows `temperature_c`.
    """

    seed: Annotated[int, Field(ge=0)] = 0
    loop_ohm: Positive = 0.02
    speed: Positive | None = None
    supply_error: Error = 0.0
    noise_counts: NotNegative = 1.5
    charger_a: Positive = 2.0
    start_v: NotNegative = 0.3
    temperature_c: Annotated[Number, Field(ge=-40, le=125)] = 23.0
    bus_leak_a: Annotated[Number, Field(ge=-1e-5, le=1e-5)] = 0.0
    hum_counts: Annotated[Number, Field(ge=0, le=200)] = 0.0
    hum_hz: Annotated[Number, Field(ge=45, le=65)] = 50.0
    loop_h: Annotated[Number, Field(ge=0, le=1e-3)] = 0.0
    inl_counts: Annotated[Number, Field(ge=0, le=100)] = 0.0
    supply_dip: Annotated[Number, Field(ge=0, le=0.1)] = 0.0
    contact_scatter_ohm: NotNegative = 0.0
    contact_settle_ohm: NotNegative = 0.0
    shunt_per_k: Annotated[Number, Field(ge=-0.01, le=0.01)] = 0.0
    load_absorption: Annotated[Number, Field(ge=0, le=1)] = 0.0
    slots: dict[Slot, Name] = Field(default_factory=dict)
    faults: Faults = SOUND
    instruments: SimInstruments = SimInstruments()

    def random(self, effect: str) -> np.random.Generator:
        """Each effect has its own, so that switching one on leaves the others as they were."""
        return np.random.default_rng([self.seed, *effect.encode()])


_BARE_RIG = RigSpec(name="simulated", port="sim://", shunt_ohm=0.01, max_current_a=80)


@dataclass(frozen=True)
class Settings:
    """How the rig was built, how it really is, and what sits in its slots."""

    rig: RigSpec = _BARE_RIG
    sim: SimSpec = field(default_factory=SimSpec)
    circuits: Mapping[int, Circuit] = field(default_factory=dict)


def read_settings(rig_path: Path) -> Settings:
    file = TomlFile.read(Path(rig_path))
    rig = rig_spec_of(file)
    sim = file.parse(SimSpec, file.tables.get("sim", {}), ("sim",))
    if sim.loop_ohm < rig.shunt_ohm:
        problem = f"the loop holds the shunt, so it is at least {rig.shunt_ohm:g} Ω"
        raise file.error(("sim", "loop_ohm"), problem)
    circuits = {
        slot: circuit_named(file, ("sim", "slots", slot), name) for slot, name in sim.slots.items()
    }
    return Settings(rig, sim, circuits)
