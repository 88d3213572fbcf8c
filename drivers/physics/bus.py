"""The power circuit: the charger, drain and shorting switch on one bus, and a cell behind them."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from drivers.physics.cells import Cell, Course, Source

_BLEED_OHM = 1e6
_DRAIN_OHM = 1.0
_CHARGER_OHM = 0.1
SWITCH_OHM = 0.002

_OFF, _CONSTANT_VOLTAGE, _CONSTANT_CURRENT = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Flow:
    """The shunt's current and the sensed voltage, at as many of the times as they hold for."""

    i_a: Array
    u_v: Array
    course: Course | None


@dataclass(frozen=True)
class Bus:
    """The switches that are really closed. The charger can source current, and not sink it."""

    short: bool
    drain: bool
    charger_v: float | None
    charger_a: float

    def empty(self, t_s: Array) -> Flow:
        """With no cell, the sense lines read the bus."""
        zeros = np.zeros(len(t_s))
        mode = int(self._charger_mode(np.zeros(1), np.full(1, np.inf))[0])
        return Flow(zeros, zeros + self._source(mode).volts, None)

    def loaded(self, cell: Cell, polarity: int, slot_ohm: float, t_s: Array) -> Flow:
        """Follow a cell behind `slot_ohm`, up to the time at which the charger changes its mode."""
        emf_v, r1_ohm = cell.terminals()
        mode = self._charger_mode(np.array([polarity * emf_v]), np.array([r1_ohm + slot_ohm]))[0]
        bus = self._source(int(mode))
        course = cell.follow(Source(polarity * bus.volts, bus.ohms + slot_ohm), t_s)
        seen_v, branch_ohm = polarity * course.emf_v, course.r1_ohm + slot_ohm
        i_a = (seen_v - bus.volts) / (bus.ohms + branch_ohm)
        changed = np.flatnonzero(self._charger_mode(seen_v, branch_ohm) != mode)
        kept = slice(max(int(changed[0]), 2) + 1 if len(changed) else None)
        return Flow(i_a[kept], (seen_v - course.r1_ohm * i_a)[kept], course)

    @property
    def _siemens(self) -> float:
        return 1 / _BLEED_OHM + self.drain / _DRAIN_OHM + self.short / SWITCH_OHM

    def _source(self, mode: int) -> Source:
        siemens, amps = self._siemens, 0.0
        if mode == _CONSTANT_CURRENT:
            amps = self.charger_a
        elif mode == _CONSTANT_VOLTAGE and self.charger_v is not None:
            siemens, amps = siemens + 1 / _CHARGER_OHM, self.charger_v / _CHARGER_OHM
        return Source(amps / siemens, 1 / siemens)

    def _charger_mode(self, emf_v: Array, branch_ohm: Array) -> Array:
        if self.charger_v is None:
            return np.full(len(emf_v), _OFF)
        siemens = self._siemens + 1 / branch_ohm
        wanted_a = (self.charger_v - emf_v / branch_ohm / siemens) / (_CHARGER_OHM + 1 / siemens)
        return np.asarray((wanted_a > 0).astype(int) + (wanted_a > self.charger_a))
