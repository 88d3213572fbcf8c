"""The simulated instruments of a rig file, served on loopback for as long as the rig is open."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bench.specs.toml_file import TomlFile
from drivers.instruments.design import instruments_of
from drivers.instruments.mocks.bench import QUIRKS, SCOPES, SUPPLIES, simulated
from drivers.instruments.sim.world import Bench
from drivers.physics.settings import SimSpec, read_settings
from drivers.protocols import Clock

_OF_THE_BOARD = {"supply_error", "noise_counts", "charger_a", "inl_counts", "supply_dip"}
_FAULTS = {
    *("current_gain_error", "voltage_gain_error", "current_offset_a", "extra_noise_counts"),
    *("contact_ohm", "capacitance_error", "stuck_open", "stuck_closed", "reversed"),
    *("welded_short", "dead_short", "dead_charger", "bounce_s", "after_s", "until_s"),
}


class VirtualClock:
    """Time passes only in `sleep`: at once, or `speed` times as fast as real time."""

    def __init__(self, speed: float | None = None) -> None:
        self._speed, self._now_s = speed, 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        if self._speed:
            time.sleep(seconds / self._speed)
        self._now_s += max(seconds, 1e-9)


@dataclass(frozen=True)
class Served:
    """`addresses` are those of the scope, the supply and the relay board. Hosts wait on `clock`."""

    addresses: tuple[str, str, str]
    clock: Clock
    world: Bench


@contextmanager
def served(rig_path: Path) -> Iterator[Served]:
    settings = read_settings(rig_path)
    sim, own = settings.sim, settings.sim.instruments
    _check(TomlFile.read(rig_path), sim)
    clock = VirtualClock(sim.speed)
    world, relays = Bench(settings, clock), instruments_of(settings.rig).relays
    with simulated(
        world, scope=own.scope, supply=own.supply, relays=relays, quirks=own.quirks, seed=sim.seed
    ) as mocks:
        addresses = mocks.scope_address, mocks.supply_address, mocks.relays_address
        yield Served(addresses, mocks.in_step(clock), world)


def _check(file: TomlFile, sim: SimSpec) -> None:
    keys = [("sim", key) for key in sorted(sim.model_fields_set & _OF_THE_BOARD)]
    faults = [("sim", "faults", key) for key in sorted(sim.faults.model_fields_set - _FAULTS)]
    for key in (*keys, *faults):
        raise file.error(key, "only the simulated board has this; delete the key")
    own = sim.instruments
    chosen = [("scope", own.scope, [*SCOPES]), ("supply", own.supply, [*SUPPLIES])]
    for name, given, known in chosen + [("quirks", quirk, [*QUIRKS]) for quirk in own.quirks]:
        if given not in known:
            problem = f"{given} is not simulated; choose from {', '.join(known)}"
            raise file.error(("sim", "instruments", name), problem)
