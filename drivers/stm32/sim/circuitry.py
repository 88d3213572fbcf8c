"""All that is wired to the chip's pins, on a virtual clock that counts samples.

Sample k is converted half a period after time k, so a switch moves between two samples. Between
two moves of any switch the circuit is solved once, at knots that thin out as it slows, and samples
are interpolated from those to a few parts in a million.
"""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from drivers.physics.bus import Bus, Flow
from drivers.physics.contacts import Contact
from drivers.physics.settings import SOUND, Faults, Settings
from drivers.physics.slots import SimulatedSlots
from drivers.stm32.front_end import ADC_COUNTS, PEDESTAL
from drivers.stm32.sim.converters import Codes, Converters
from drivers.stm32.wire.protocol import SAMPLE_RATE_HZ, samples_in

_LONGEST_SPELL = 30 * SAMPLE_RATE_HZ
_KNOTS = np.unique(np.append(0.0, np.floor(np.geomspace(1, 2 * _LONGEST_SPELL, 1600)) - 0.5))
_FINE_KNOTS = np.union1d(_KNOTS, np.linspace(0, 2, 17) ** 2)  # For an inductance's edges.
_SLOT_RELAY_S = (0.010, 0.008)  # Delay and bounce.
_SHORTING_RELAY_S = (0.008, 0.005)


@dataclass(frozen=True)
class Outputs:
    """What the chip drives. `slot` is 0 for none; `setpoint` is in 4096ths of the supply."""

    slot: int = 0
    charge: bool = False
    drain: bool = False
    short: bool = False
    current_range: int = 0
    setpoint: int = 0


@dataclass(frozen=True, eq=False)
class _Spell:
    """A time in which nothing switches. `levels` are both channels at `knots`, without noise."""

    start: int
    end: int
    knots: Array
    levels: Array
    slot: int
    flow: Flow
    faults: Faults


class Circuitry:
    """`sample` is the index of the next sample, and `pulses` counts the gate's rising edges."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.seed = settings.sim.seed
        self.sample = 0
        self.pulses = 0
        self.outputs = Outputs()
        random = np.random.Generator(np.random.SFC64(self.seed))
        self._converters = Converters(settings, random)
        self._relay, self._switch = Contact(random), Contact(random)
        self._was_shorted = False
        faults = settings.sim.faults
        self._faulty = range(
            round(faults.after_s * SAMPLE_RATE_HZ), round((faults.until_s or 1e9) * SAMPLE_RATE_HZ)
        )
        self._slots = SimulatedSlots(settings)
        self._before = np.full(2, float(PEDESTAL))
        self._spell: _Spell | None = None

    @property
    def now_s(self) -> float:
        return self.sample / SAMPLE_RATE_HZ

    @property
    def faults(self) -> Faults:
        """The faults that have begun, and not yet gone."""
        return self.settings.sim.faults if self.sample in self._faulty else SOUND

    def drive(self, outputs: Outputs) -> None:
        """Set the pins, before the next sample."""
        if outputs == self.outputs:
            return
        self._end_spell()
        if outputs.slot != self.outputs.slot:
            self._relay.command(self.sample, outputs.slot, *map(samples_in, _SLOT_RELAY_S))
        if outputs.short != self.outputs.short:
            relay = self.settings.rig.short_switch == "relay"
            delay_s, bounce_s = _SHORTING_RELAY_S if relay else (0.0, 0.0)
            bounce = samples_in(max(bounce_s, self.faults.bounce_s))
            self._switch.command(self.sample, outputs.short, samples_in(delay_s), bounce)
            self.pulses += outputs.short
        self.outputs = outputs

    def convert(self, count: int) -> tuple[Codes, Codes]:
        """The next current and voltage codes."""
        codes = np.empty((2, count), dtype=np.uint16)
        done = 0
        while done < count:
            spell = self._current_spell()
            n = min(count - done, spell.end - self.sample)
            times = np.arange(n) + (self.sample - spell.start + 0.5)
            levels = [np.interp(times, spell.knots, row) for row in spell.levels]
            codes[:, done : done + n] = self._converters.codes(levels, self.now_s, spell.faults)
            self.sample += n
            done += n
        return codes[0], codes[1]

    def skip(self, count: int) -> None:
        """Let time pass with nobody reading the ADCs."""
        until = self.sample + count
        while self.sample < until:
            self.sample = min(until, self._current_spell().end)

    def samples_within(self, i_max: int, u_min: int, u_max: int) -> int:
        """How many of the next samples are sure to lie strictly inside these counts."""
        spell = self._current_spell()
        margin = self._converters.reach_counts(spell.faults)
        elapsed = self.sample - spell.start
        first = int(np.searchsorted(spell.knots, elapsed + 0.5, "right")) - 1
        i, u = spell.levels[:, first:]
        near = np.flatnonzero((i > i_max - margin) | (u < u_min + margin) | (u > u_max - margin))
        if len(near) == 0:
            return spell.end - self.sample
        safe_to = int(spell.knots[first + near[0] - 1]) if near[0] else 0
        return max(min(safe_to - elapsed, spell.end - self.sample), 0)

    def temperature_code(self) -> int:
        return self._converters.temperature_code(self.faults)

    def _current_spell(self) -> _Spell:
        if self._spell is None or self.sample >= self._spell.end:
            self._end_spell()
            self._spell = self._new_spell()
        return self._spell

    def _end_spell(self) -> None:
        spell, self._spell = self._spell, None
        if spell is None:
            return
        elapsed = self.sample - spell.start
        self._before = np.array([np.interp(elapsed, spell.knots, row) for row in spell.levels])
        self._slots.advance(spell.slot, spell.flow, elapsed * _period_s(spell.faults), self.now_s)

    def _new_spell(self) -> _Spell:
        now, faults, outputs, sim = self.sample, self.faults, self.outputs, self.settings.sim
        changes = self._faulty.start, self._faulty.stop
        moves = (self._relay.settle(now), self._switch.settle(now), *changes)
        length = min([_LONGEST_SPELL, *(move - now for move in moves if move and move > now)])
        charging = outputs.charge and not faults.dead_charger
        setpoint_v = outputs.setpoint / ADC_COUNTS * self._converters.supply_v
        bus = Bus(
            short=faults.welded_short or (bool(self._switch.position) and not faults.dead_short),
            drain=outputs.drain,
            charger_v=setpoint_v if charging else None,
            charger_a=sim.charger_a,
        )
        knots = _FINE_KNOTS if sim.loop_h and bus.short != self._was_shorted else _KNOTS
        knots = np.append(knots[: np.searchsorted(knots, length)], length)
        t_s, self._was_shorted = knots * _period_s(faults), bus.short
        slot = self._slots.on_the_bus(faults.reached(self._relay.position), faults)
        flow = self._slots.follow(slot, bus, faults, self.now_s, t_s)
        knots, t_s = knots[: len(flow.i_a)], flow.t_s
        levels = self._converters.levels(
            flow.i_a, flow.u_v, outputs.current_range, outputs.short, faults
        )
        levels = self._converters.settling(levels, t_s, self._before)
        return _Spell(now, now + max(int(knots[-1]), 1), knots, levels, slot, flow, faults)


def _period_s(faults: Faults) -> float:
    return 1 / (SAMPLE_RATE_HZ * (1 + faults.clock_error))
