"""Waveshare's Modbus RTU relay boards.

The frames are built here because the timed pulse is not standard Modbus: it writes a duration to a
coil, and a library would turn that into "on".
"""

from collections.abc import Callable
from contextlib import suppress
from math import isclose
from struct import pack

from bench.errors import Interruption, RigError
from drivers.instruments.devices.lines import Line
from drivers.instruments.devices.protocols import Nameplate, PulseInDoubt, Relays, Timing

BAUD = 9600

_READ_COILS, _READ_REGISTERS, _WRITE_COIL, _REFUSED = 1, 3, 5, 0x80
_ALL_RELAYS, _TIMED_RELAYS, _VERSION = 0x00FF, 0x0200, 0x8000
_ON, _OFF, _MOST_STEPS = 0xFF00, 0x0000, 0x7FFF
_SILENCE_S = 0.004
"""A frame starts after 3.5 characters of silence."""


class FrameRefused(RigError):
    """The board understood a frame, and did not do it."""


class WaveshareRelays(Relays):
    step_s = 0.1

    def __init__(
        self, name: str, connect: Callable[[], Line], timing: Timing, count: int, unit: int
    ) -> None:
        self._name, self._connect, self._clock = name, connect, timing.clock
        self.count, self._unit = count, unit
        self._line: Line | None = None
        firmware = "unknown"
        try:
            self.closed()
            with suppress(FrameRefused):
                version = self._repeated(_READ_REGISTERS, _VERSION, 1)
                firmware = f"{int.from_bytes(version) / 100:.2f}"
        except BaseException:
            self.close()
            raise
        self.nameplate = Nameplate("Waveshare", "Modbus RTU Relay", f"unit {unit}", firmware)

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.close()

    def switch(self, relay: int, closed: bool) -> None:
        self._repeated(_WRITE_COIL, self._coil(relay), _ON if closed else _OFF)
        if (relay in self.closed()) != closed:
            verb = "close" if closed else "open"
            raise RigError(f"the {self._name} did not {verb} relay {relay}; check the board")

    def close_for(self, relay: int, seconds: float) -> None:
        coil, steps = _TIMED_RELAYS + self._coil(relay), round(seconds / self.step_s)
        if not (1 <= steps <= _MOST_STEPS and isclose(steps * self.step_s, seconds, abs_tol=1e-6)):
            raise RigError(
                f"the {self._name} cannot time {seconds:g} s; it counts in steps of "
                f"{self.step_s:g} s, up to {_MOST_STEPS * self.step_s:g} s"
            )
        self._opened()
        try:
            self._exchange(_WRITE_COIL, coil, steps)
        except Interruption as error:
            raise PulseInDoubt(f"{error}, so relay {relay} may or may not have closed") from error

    def open_all(self) -> None:
        with suppress(FrameRefused):
            self._repeated(_WRITE_COIL, _ALL_RELAYS, _OFF)
        if still_closed := self.closed():
            for relay in sorted(still_closed):
                self._repeated(_WRITE_COIL, self._coil(relay), _OFF)
            if still_closed := self.closed():
                relays = ", ".join(map(str, sorted(still_closed)))
                raise RigError(f"the {self._name} keeps relay {relays} closed; cut its power")

    def closed(self) -> frozenset[int]:
        """Eight at a time, so that nothing depends on how a board orders several bytes."""
        relays: set[int] = set()
        for first in range(0, self.count, 8):
            count = min(8, self.count - first)
            (bits,) = self._repeated(_READ_COILS, first, count)
            relays |= {first + bit + 1 for bit in range(count) if bits >> bit & 1}
        return frozenset(relays)

    def _coil(self, relay: int) -> int:
        if not 1 <= relay <= self.count:
            raise RigError(f"the {self._name} has relays 1 to {self.count}, and no relay {relay}")
        return relay - 1

    def _opened(self) -> Line:
        try:
            self._line = self._line or self._connect()
        except OSError as error:
            raise Interruption(f"cannot open the {self._name} ({error}); check its port") from error
        return self._line

    def _repeated(self, function: int, address: int, value: int) -> bytes:
        """For a frame that does no harm if it arrives twice."""
        for _ in range(2):
            with suppress(Interruption):
                return self._exchange(function, address, value)
        return self._exchange(function, address, value)

    def _exchange(self, function: int, address: int, value: int) -> bytes:
        request = with_crc(pack(">BBHH", self._unit, function, address, value))
        line = self._opened()
        self._clock.sleep(_SILENCE_S)
        try:
            line.write(request)
            answer = _answer_to(request, line)
        except BaseException as error:
            # A late answer must not pass for the next one.
            self.close()
            if isinstance(error, OSError):
                raise Interruption(f"the {self._name} failed to answer ({error})") from error
            raise
        if answer[1] & _REFUSED:
            raise FrameRefused(
                f"the {self._name} refused {request.hex(' ')} with Modbus exception {answer[2]}; "
                f"check that it is a Waveshare board with {self.count} relays"
            )
        return answer[3:-2]


def _answer_to(request: bytes, line: Line) -> bytes:
    unit, function = request[:2]
    size = 1 if function == _READ_COILS else 2
    answer = line.read(5)
    if answer[:2] != bytes([unit, function | _REFUSED]):
        is_write = function == _WRITE_COIL
        answer += line.read(3 if is_write else size)
        if not answer.startswith(request if is_write else bytes([unit, function, size])):
            raise OSError(f"{answer.hex(' ')} is no answer to {request.hex(' ')}")
    if answer != with_crc(answer[:-2]):
        raise OSError(f"{answer.hex(' ')} has a wrong CRC")
    return answer


def with_crc(frame: bytes) -> bytes:
    """CRC-16/MODBUS follows a frame, low byte first."""
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")
