"""The simulated board's switches, trips and sampling."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bench.core.raw import NO_SAMPLES, Reading
from drivers.layout import LEAD
from drivers.sampled import reading_of
from drivers.stm32.front_end import ADC_COUNTS, PEDESTAL
from drivers.stm32.sim.board.record import PulseSums, count_clipped
from drivers.stm32.sim.circuitry import Circuitry
from drivers.stm32.sim.converters import Codes
from drivers.stm32.wire.protocol import HEARTBEAT_S, SAMPLE_RATE_HZ

Waiting = Iterator[int]
"""A step that takes time yields the sample at which it next wants to go on."""

MS = SAMPLE_RATE_HZ // 1000
DEFAULT_LIMITS = (4095, 144, 3700)
_RUN = 4
_PIECE = 1 << 15
_WATCHED_PIECE = 16


class Controller:
    def __init__(self, circuitry: Circuitry) -> None:
        self.circuitry = circuitry
        self.limits = DEFAULT_LIMITS
        self.trip = "NONE"
        self.pulse = "IDLE"
        self.count = 0
        self.record: PulseSums | None = None
        self.reading = NO_SAMPLES
        self.heard_at = circuitry.sample
        self._to_read = 0
        self._release_at: int | None = None
        self._released_by = circuitry.sample + 25 * MS
        self._runs = {"OVERCURRENT": 0, "OVERVOLTAGE": 0, "REVERSED": 0}

    @property
    def connected(self) -> bool:
        """Whether a slot is selected, and no trip is about to open its relay."""
        return bool(self.circuitry.outputs.slot) and self._release_at is None

    def set(self, **pins: Any) -> None:
        self.circuitry.drive(replace(self.circuitry.outputs, **pins))

    def wait(self, samples: int) -> Waiting:
        until = self.circuitry.sample + samples
        while self.circuitry.sample < until:
            yield until

    def read(self, samples: int) -> Waiting:
        """Sum the next samples into `reading`."""
        self.reading, self._to_read = NO_SAMPLES, samples
        yield from self.wait(samples)

    def fire(self) -> None:
        self.pulse = "RUN"
        self.count += 1

    def make_safe(self) -> Waiting:
        self._open_switches()
        if self.circuitry.outputs.slot:
            yield from self.wait(27 * MS)

    def select(self, slot: int) -> Generator[int, None, bool]:
        """Returns False if a trip kept the new relay from closing."""
        while self._release_at is not None:
            yield self._release_at
        self.set(slot=0)
        yield from self.wait(25 * MS)
        if slot:
            yield from self._test_bus()
            if self.trip != "NONE":
                return False
            self.set(slot=slot)
            yield from self.wait(25 * MS)
        return True

    def read_tied(self, samples: int) -> Generator[int, None, Reading | None]:
        """Sum samples with the drain holding the empty bus down. None if a trip latches."""
        yield from self.wait(self._released_by - self.circuitry.sample)
        yield from self._test_drained()
        for until in self.read(samples):
            if self.trip != "NONE":
                break
            yield until
        zero, self._to_read = self.reading, 0
        self.set(drain=False)
        recovered_by = self.circuitry.sample + 50 * MS
        while self.trip == "NONE" and self.circuitry.sample < recovered_by:
            yield from self.read(MS // 2)
            if self.reading.mean_u >= 192:
                break
        return zero if self.trip == "NONE" else None

    def _test_drained(self) -> Waiting:
        yield from self._test_step(drain=True)
        if abs(self.reading.mean_u - PEDESTAL) > 128:
            self._trip("RELAY")

    def _test_bus(self) -> Waiting:
        yield from self._test_drained()
        if self.trip != "NONE":
            return
        drained = self.reading
        yield from self._test_step(drain=False, charge=True, setpoint=1241)
        if self.reading.mean_u < 656:
            self._trip("RELAY" if abs(self.reading.mean_i - drained.mean_i) > 32 else "WELDED")
            return
        yield from self._test_step(drain=True, charge=False, setpoint=0)
        self.set(drain=False)

    def _test_step(self, **pins: Any) -> Waiting:
        if self.trip == "NONE":
            self.set(**pins)
        yield from self.wait(MS)
        yield from self.read(MS)

    def _trip(self, cause: str) -> None:
        self.trip = cause if self.trip == "NONE" else self.trip
        self._open_switches()

    def _open_switches(self) -> None:
        self.set(charge=False, drain=False, short=False, setpoint=0)
        self.pulse = "ABORTED" if self.pulse == "RUN" else self.pulse
        if self.connected:
            self._release_at = self.circuitry.sample + 2 * MS

    def advance(self, until: int) -> None:
        """Let time pass towards that sample, but not beyond the next thing that happens."""
        circuitry, outputs = self.circuitry, self.circuitry.outputs
        record = self.record if self.pulse == "RUN" else None
        closed = outputs.slot or outputs.charge or outputs.drain
        watching = self.trip == "NONE"
        quiet_at = self.heard_at + round(HEARTBEAT_S * SAMPLE_RATE_HZ)
        stops = (until, self._release_at, quiet_at if closed and watching else None)
        n = min(stop for stop in stops if stop is not None) - circuitry.sample
        if record or self._to_read:
            n = min(n, _PIECE, record.next_mark - record.taken if record else self._to_read)
        if n > 0:
            self._take(n, record, watching)
        if closed and circuitry.sample >= quiet_at:
            self._trip("HEARTBEAT")
        if self._release_at is not None and circuitry.sample >= self._release_at:
            self._release_at, self._released_by = None, circuitry.sample + 25 * MS
            self.set(slot=0)

    def _take(self, n: int, record: PulseSums | None, watching: bool) -> None:
        i_max, u_min, u_max = self.limits
        if not self.circuitry.outputs.slot:
            u_min, u_max = -ADC_COUNTS, 2 * ADC_COUNTS
        clear = self.circuitry.samples_within(i_max, u_min, u_max) if watching else n
        n = min(n, clear or _WATCHED_PIECE)
        if clear:
            self._runs = dict.fromkeys(self._runs, 0)
        if clear and not record and not self._to_read:
            self.circuitry.skip(n)
            return
        i, u = self.circuitry.convert(n)
        if self._to_read:
            self._to_read -= n
            self.reading += reading_of(i.astype(np.int64), u.astype(np.int64), count_clipped(i, u))
        if record:
            self._record(record, i, u)
        if not clear:
            self._watch("OVERCURRENT", i >= i_max)
            self._watch("OVERVOLTAGE", u >= u_max)
            self._watch("REVERSED", u.astype(int) <= u_min)

    def _record(self, record: PulseSums, i: Codes, u: Codes) -> None:
        record.add(i, u)
        if record.taken in (LEAD, record.gate_off):
            self.set(short=record.taken == LEAD)
        if record.taken == LEAD and self.circuitry.faults.lost_conversions:
            self.circuitry.skip(1)  # The first that is lost ends the pulse.
            self._trip("LOST")
        if record.taken == record.size:
            if record.current_stayed:
                self._trip("WELDED")
            else:
                self.pulse = "DONE"

    def _watch(self, cause: str, beyond: Any) -> None:
        for is_beyond in beyond:
            self._runs[cause] = self._runs[cause] + 1 if is_beyond else 0
            if self._runs[cause] >= _RUN:
                self._trip(cause)
