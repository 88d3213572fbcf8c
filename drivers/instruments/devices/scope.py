"""What all SCPI scopes share: arming, waiting, and refusing a record that cannot be trusted."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, floor, isclose

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array
from drivers.instruments.devices.protocols import Capture, Clipped, Record, Scope
from drivers.instruments.devices.scope_setup import Dialect, Setup
from drivers.instruments.devices.scpi import Scpi

Codes = NDArray[np.integer]

_PAGE_POINTS = 250_000
_PATIENCE_S = 3.0
_LONGEST_SLEEP_S = 0.25
_CLIPPED_DIVISIONS = 4.15
"""From the screen's middle. The 12-bit converters end at about 4.3."""


@dataclass(frozen=True)
class Preamble:
    """U = (code − zero_code) · volts_per_code, at t = start_s + i · step_s."""

    points: int
    start_s: float
    step_s: float
    volts_per_code: float
    zero_code: float


class ScpiScope(Scope):
    """A driver gives its `dialect`, and how to read a preamble and a page of codes."""

    dialect: Dialect

    def __init__(self, scpi: Scpi) -> None:
        self.scpi, self.nameplate, self.bits = scpi, scpi.nameplate, self.dialect.bits
        self.setup = Setup(scpi, self.dialect)
        self._capture: Capture | None = None
        self._last_codes: dict[int, Codes] = {}
        self._records = 0

    @abstractmethod
    def preamble(self, channel: int) -> Preamble | None:
        """Choose the channel to read. None if its record is not ready."""

    @abstractmethod
    def page(self, first: int, count: int) -> Codes:
        """Up to `count` codes of that channel; the record's first is number 0."""

    def close(self) -> None:
        self.scpi.close()

    def arm(self, capture: Capture) -> None:
        self._capture = None
        self.setup.apply(capture)
        # The status lags. Only a change from stopped shows that it speaks of this record.
        self.scpi.write(self.dialect.stop)
        self._await({"STOP"}, "stop")
        self.scpi.write(self.dialect.single)
        self._await(self.dialect.statuses - {"STOP"}, "start a record")
        self._wait(self.setup.before_s)
        self._await({self.dialect.armed}, "wait for its trigger")
        self._capture = capture

    def collect(self) -> Record:
        capture, self._capture = self._capture, None
        if not capture:
            raise RuntimeError("each collect() needs an arm() before it")
        unasked = self._status() != self.dialect.armed
        if not unasked:
            self.scpi.write(self.dialect.force)
            self._wait(self.setup.after_s)
        self._await({"STOP"}, "finish its record", self.setup.after_s)
        (start_s, step_s, first), (*times, second) = (self._read(n, capture) for n in (1, 2))
        if abs(times[0] - start_s) > step_s or len(first) != len(second):
            raise self.scpi.confused("gave its two channels different times")
        if unasked:
            raise self.scpi.confused("triggered before it was told to")
        # A hand on the front panel shows in no preamble. Short records are too many to check each.
        self._records += 1
        if capture.before_s + capture.after_s > 0.25 or self._records % 50 == 0:
            self.setup.require_unchanged()
        steps = self.dialect.steps_per_division
        one, two = (self.setup.screens[channel].division_v / steps for channel in (1, 2))
        return Record(start_s, step_s, (first, second), (one, two))

    def _read(self, channel: int, capture: Capture) -> tuple[float, float, Array]:
        preamble = next(filter(None, (self.preamble(channel) for _ in self._polls())), None)
        if not preamble:
            raise self.scpi.confused(f"has no record of channel {channel}")
        screen, step_s = self.setup.screens[channel], preamble.step_s
        codes_per_division = screen.division_v / preamble.volts_per_code
        if not (
            isclose(step_s * self.setup.rate_hz, 1, rel_tol=0.02)
            and isclose(codes_per_division, self.dialect.codes_per_division, rel_tol=0.15)
        ):
            raise self.scpi.confused("gave a record with other scales than were set")
        first = floor((-capture.before_s - preamble.start_s) / step_s + 1e-3)
        end = ceil((capture.after_s - preamble.start_s) / step_s - 1e-3) + 1
        if first < 0 or end > preamble.points:
            raise self.scpi.confused("gave a record that does not cover the time asked for")
        codes = self._codes(end)
        self._require_fresh(channel, codes)
        codes, ends = codes[first:], np.iinfo(codes.dtype)
        volts = (codes.astype(float) - preamble.zero_code) * preamble.volts_per_code
        reach = abs(volts - screen.middle_v).max() / screen.division_v
        spare = 2 ** (ends.bits - self.bits)
        if reach > _CLIPPED_DIVISIONS or codes.min() == ends.min or codes.max() > ends.max - spare:
            self.setup.require_unchanged()
            raise Clipped(channel)
        return preamble.start_s + first * step_s, step_s, volts

    def _codes(self, count: int) -> Codes:
        pages: list[Codes] = []
        while (done := sum(map(len, pages))) < count:
            wanted = min(count - done, _PAGE_POINTS)
            for _ in self._polls():
                if len(page := self.page(done, wanted)):
                    break
            if not 0 < len(page) <= wanted:
                raise self.scpi.confused(f"sent {len(page)} samples when asked for {wanted}")
            pages.append(page)
        return np.concatenate(pages)

    def codes_in(self, query: str, dtype: str) -> Codes:
        data = self.scpi.block(query)
        if len(data) % np.dtype(dtype).itemsize:
            raise self.scpi.confused("sent a block that ends within a sample")
        return np.frombuffer(data, dtype)

    def _require_fresh(self, channel: int, codes: Codes) -> None:
        """Noise never repeats itself. A flat trace may, so it proves nothing."""
        last, self._last_codes[channel] = self._last_codes.get(channel, codes[:0]), codes
        shared = codes[: len(last)]
        if np.array_equal(shared, last[: len(shared)]) and np.count_nonzero(np.diff(shared)) > 16:
            raise self.scpi.confused("sent its last record again")

    def _status(self) -> str:
        status = self.scpi.ask(":TRIGger:STATus?").upper()
        if status not in self.dialect.statuses:
            raise self.scpi.confused(f"gave {status[:40]!r} as its trigger status")
        return status

    def _await(self, statuses: set[str] | frozenset[str], to_do: str, seconds: float = 0) -> None:
        if not any(self._status() in statuses for _ in self._polls(seconds)):
            raise self.scpi.confused(f"did not {to_do}")

    def _polls(self, seconds: float = 0.0) -> Iterator[None]:
        for _ in self.scpi.polls(seconds + _PATIENCE_S):
            self.scpi.timing.obey_stop()
            yield

    def _wait(self, seconds: float) -> None:
        sleeps = ceil(seconds / _LONGEST_SLEEP_S)
        for _ in range(sleeps):
            self.scpi.timing.obey_stop()
            self.scpi.timing.clock.sleep(seconds / sleeps)
