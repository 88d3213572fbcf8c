"""The relays' contacts, the supply and the cells, as the simulated instruments find them.

Between two moves of any contact the circuit is solved once, at knots that thin out as it slows.
"""

from collections import deque
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from bench.core.arrays import Array
from bench.specs.instruments import CHARGE_RELAY, DRAIN_RELAY, SHORT_RELAY, relays_of
from drivers.instruments.design import codes_v
from drivers.physics.bus import SWITCH_OHM, Bus
from drivers.physics.contacts import Contact
from drivers.physics.converter_errors import Hum
from drivers.physics.settings import SOUND, Faults, Settings
from drivers.physics.slots import SimulatedSlots
from drivers.protocols import Clock

_TICK_S = 1e-6
_KNOTS_S = np.append(0.0, np.geomspace(_TICK_S, 30.0, 800))
_DELAY_S, _BOUNCE_S = 0.008, 0.004
_CONTACT_OHM = 0.01  # Of a slot's power relay, which its sense relay keeps out of the reading.
_KEPT_S = 400.0  # Longer than any scope's screen.


@dataclass(frozen=True, eq=False)
class _Spell:
    """A time in which nothing switches, with a row of volts for each of the scope's channels."""

    t_s: Array
    volts: Array


@dataclass(frozen=True)
class _Supply:
    volts: float = 0.0
    amps: float = 0.0
    trip_v: float | None = None
    on: bool = False


class Bench:
    """A `World`. `bus` and `slot` are what really conducts; `peak_a` and `peak_v` the most yet.

    It solves one slot at a time, so `clashes` names what has conducted together and must not.
    """

    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock, self._began_s = settings, clock, clock.now_s()
        self._cells, self._hum = SimulatedSlots(settings), Hum(settings.sim)
        self._random = settings.sim.random("relays")
        self._codes_v = np.array(codes_v(settings.rig))[:, None]
        self._contacts: dict[int, Contact] = {}
        self._coils: dict[int, float] = {}
        self._supply, self._output = _Supply(), (0.0, 0.0)
        self._spells = deque[_Spell]()
        self._tick = self.slot = 0
        self.bus = Bus(short=False, drain=False, charger_v=None, charger_a=0.0)
        self.peak_a = self.peak_v = 0.0
        self.clashes: set[str] = set()

    def now_s(self) -> float:
        return self._clock.now_s() - self._began_s

    def inputs(self, start_s: float, step_s: float, count: int) -> tuple[Array, Array]:
        self.catch_up()
        t_s, spells = start_s + step_s * np.arange(count), []
        for spell in reversed(self._spells):
            spells.append(spell)
            if spell.t_s[0] <= start_s:
                break
        knots_s = np.concatenate([spell.t_s for spell in reversed(spells)] or [np.zeros(1)])
        levels = np.hstack([spell.volts for spell in reversed(spells)] or [np.zeros((2, 1))])
        volts = np.array([np.interp(t_s, knots_s, row) for row in levels])
        if self._settings.sim.hum_counts and count:
            volts += self._codes_v * self._hum.counts(start_s, step_s, count)
        if noise := self._faults.extra_noise_counts:
            volts += self._codes_v * self._random.normal(0, noise, volts.shape)
        return volts[0], volts[1]

    def set_relay(self, relay: int, closed: bool, opens_at_s: float | None = None) -> None:
        self.catch_up()
        if closed != (relay in self._coils):
            self._move(relay, closed)
        if closed:
            self._coils[relay] = inf if opens_at_s is None else opens_at_s

    def relays_closed(self) -> frozenset[int]:
        self.catch_up()
        return frozenset(self._coils)

    def set_supply(self, volts: float, amps: float, trip_v: float | None, on: bool) -> None:
        self.catch_up()
        self._supply = _Supply(volts, amps, trip_v, on and volts <= (trip_v or inf))
        self._output = volts * self._supply.on, 0.0

    def supply_on(self) -> bool:
        self.catch_up()
        return self._supply.on

    def supply_output(self) -> tuple[float, float]:
        self.catch_up()
        return self._output

    def catch_up(self) -> None:
        """Solve the circuit up to now."""
        until = round(self.now_s() / _TICK_S)
        while self._tick < until:
            faults = self._settings.sim.faults
            for relay in [r for r, at_s in self._coils.items() if at_s < self._ticked_s(0.5)]:
                self._move(relay, False)
            moves = [contact.settle(self._tick) or until for contact in self._contacts.values()]
            times_s = (*self._coils.values(), faults.after_s, faults.until_s or inf)
            moves += [round(t_s / _TICK_S) for t_s in times_s if t_s < inf]
            self._solve(min([until, *(move for move in moves if move > self._tick)]) - self._tick)

    def _ticked_s(self, more: float = 0.0) -> float:
        return (self._tick + more) * _TICK_S

    @property
    def _faults(self) -> Faults:
        faults = self._settings.sim.faults
        return faults if faults.after_s <= self._ticked_s(0.5) < (faults.until_s or inf) else SOUND

    def _move(self, relay: int, closed: bool) -> None:
        """Only the shorting relay's bounce is ever recorded, so the others have none."""
        self._coils.pop(relay, None)
        bounce_s = max(_BOUNCE_S, self._faults.bounce_s) if relay == SHORT_RELAY else 0.0
        delay, bounce = round(_DELAY_S / _TICK_S), round(bounce_s / _TICK_S)
        contact = self._contacts.setdefault(relay, Contact(self._random))
        contact.command(self._tick, closed, delay, bounce)

    def _conducts(self, relay: int) -> bool:
        return relay in self._contacts and bool(self._contacts[relay].position)

    def _selected(self) -> int:
        slots = range(1, self._settings.rig.slots + 1)
        return next((own for own in slots if self._conducts(relays_of(own)[0])), 0)

    def _touched(self, faults: Faults) -> list[int]:
        """The slots of which either relay conducts."""
        slots = (own for own in sorted(self._settings.circuits) if own not in faults.stuck_open)
        return [s for s in slots if s == self.slot or any(map(self._conducts, relays_of(s)))]

    def _solve(self, ticks: int) -> None:
        """As far as one flow holds, up to that many ticks."""
        faults, supply, now_s = self._faults, self._supply, self._ticked_s()
        joined = self._conducts(CHARGE_RELAY) and not faults.dead_charger
        self.slot = slot = self._cells.on_the_bus(self._selected(), faults)
        self.bus = Bus(
            short=faults.welded_short or (self._conducts(SHORT_RELAY) and not faults.dead_short),
            drain=self._conducts(DRAIN_RELAY),
            charger_v=supply.volts if joined and supply.on else None,
            charger_a=supply.amps,
        )
        touched, loaded = self._touched(faults), self.bus.short or self.bus.drain
        clashes = {"two cells": len(touched) > 1, "supply and load": joined and loaded}
        self.clashes |= {name for name, is_so in clashes.items() if is_so}
        length_s = min(ticks * _TICK_S, _KNOTS_S[-1])
        t_s = np.union1d(_KNOTS_S[length_s > _KNOTS_S], [length_s / 2, length_s])
        flow = self._cells.follow(slot, self.bus, faults, now_s, t_s)
        ticks = max(round(flow.t_s[-1] / _TICK_S), 1)
        self._tick += ticks
        self._cells.advance(slot, flow, min(ticks * _TICK_S, flow.t_s[-1]), self._ticked_s())
        self.peak_a = max(self.peak_a, float(abs(flow.i_a).max()))
        self.peak_v = max(self.peak_v, float(flow.u_v.max()) if flow.course else 0.0)

        bus_v = float(flow.u_v[-1] - flow.i_a[-1] * (self._settings.sim.loop_ohm - SWITCH_OHM))
        self._output = (
            bus_v if joined else supply.volts * supply.on,
            self.bus.charger_gives_a(bus_v),
        )
        if joined and bus_v > (supply.trip_v or inf):
            self._supply = replace(supply, on=False)
        sensed = slot and self._conducts(relays_of(slot)[1])
        u_v = flow.u_v - (0.0 if sensed else _CONTACT_OHM) * flow.i_a
        if touched and not slot:
            u_v = np.full_like(u_v, self._cells.open_v(touched[0], faults, now_s))
        u_v = u_v * (1 + faults.voltage_gain_error)
        i_a = flow.i_a * (1 + faults.current_gain_error) + faults.current_offset_a
        t_s = now_s + np.minimum(flow.t_s, (ticks - 0.01) * _TICK_S)
        self._spells.append(_Spell(t_s, np.array([u_v, i_a * self._settings.rig.shunt_ohm])))
        while self._spells[0].t_s[-1] < now_s - _KEPT_S:
            self._spells.popleft()
