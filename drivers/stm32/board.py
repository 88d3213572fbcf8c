"""The board's commands as methods, in counts and samples."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from bench.core.raw import NO_SAMPLES, RawWindow, Reading, Sums
from bench.core.results import RigKind
from bench.errors import Interruption, RigError
from drivers.layout import LEAD, Layout, Span
from drivers.protocols import Identity
from drivers.stm32.chip_make import Make
from drivers.stm32.wire import protocol
from drivers.stm32.wire.link import Link, Refused

LONGEST_WAIT_S = 0.25
"""Short enough that two lost frames in a row do not starve the heartbeat."""

_BOOT_S = 4.0  # Opening a port may reset the board, and a bootloader may run first.
_RELAYS_S = 0.1
_PIECE_S = 0.2  # Of a reading. Whole cycles of 50 and of 60 Hz, since the line pauses after each.
_EMULATED_ID = "00554D45"


@dataclass(frozen=True)
class Status:
    """The reply to `STAT?`, as docs/protocol.md describes it."""

    ms: int
    slot: int
    charge: bool
    drain: bool
    short: bool
    current_range: int
    pulse: str
    count: int
    trip: str
    reset: str

    @property
    def all_open(self) -> bool:
        return not (self.slot or self.charge or self.drain or self.short)


@dataclass(frozen=True)
class FinishedPulse:
    """A finished pulse, as read from the board."""

    windows: tuple[RawWindow, ...]
    clipped: int
    overruns: int


def identity_of(model: str, board_id: str, firmware: str) -> Identity:
    """From the fields of the reply to `*IDN?`."""
    real: RigKind = "emu" if board_id.startswith(_EMULATED_ID) else "hardware"
    return Identity(model, board_id, firmware, "sim" if model == "simulated" else real)


class Board:
    """A refusal raises `Refused`; a board that has reset or fallen silent, `Interruption`."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self._ties_bus = True

    def ask(self, command: str, takes_s: float = 0.0) -> str:
        try:
            return self.link.ask(command, takes_s)
        except Refused as refusal:
            if refusal.code == "SESSION":
                raise Interruption("the board has reset") from None
            raise

    def first_answer(self) -> str | None:
        """The reply to `*IDN?`, once the board has had time to start."""
        clock, answer = self.link.transport.clock, None
        until_s = clock.now_s() + _BOOT_S
        while answer is None and clock.now_s() < until_s:
            answer = self.link.try_once("*IDN?")
        return answer

    def hello(self) -> Identity:
        """Wait for the board, and make sure that it speaks this protocol. Nothing is switched."""
        self._ties_bus = True
        if (answer := self.first_answer()) is None:
            raise Interruption(
                f"no capbench board answers on {self.link.transport.name}; check its power and "
                "wiring, and flash it with `capbench rig flash`"
            )
        with _understanding("*IDN?"):
            _, model, board_id, firmware = answer.split(",", 3)
            info = _fields(self.ask("INFO?"))
            version, rate_hz = int(info["protocol"]), info.get("rate")
        if version != protocol.VERSION or rate_hz != str(protocol.SAMPLE_RATE_HZ):
            cure = "upgrade capbench, or" if version > protocol.VERSION else "please"
            raise RigError(
                f"firmware {firmware} speaks protocol {version}, and this capbench speaks "
                f"{protocol.VERSION}; {cure} flash the matching firmware with `capbench rig flash`"
            )
        return identity_of(model, board_id, firmware)

    def chip_make(self) -> Make | None:
        """None if the firmware is too old to tell."""
        try:
            reply = self.ask("CHIP?")
        except Refused as refusal:
            if refusal.code != "COMMAND":
                raise
            return None
        with _understanding("CHIP?"):
            fields = _fields(reply)
            return Make(int(fields["cpuid"], 16), int(fields["rom"], 16), int(fields["flash"]))

    def begin_session(self) -> None:
        self.ask("SESS", _RELAYS_S)

    def make_safe(self) -> None:
        self.ask("SAFE", _RELAYS_S)

    def restart(self) -> None:
        self.ask("*RST", _RELAYS_S)

    def clear_trip(self) -> None:
        self.ask("*CLS")

    def status(self) -> Status:
        return _status(self.ask("STAT?"))

    def wait(self, seconds: float) -> Status:
        """Wait at most `LONGEST_WAIT_S`, and less if a pulse ends or a trip latches."""
        seconds = min(seconds, LONGEST_WAIT_S)
        return _status(self.ask(f"WAIT {max(round(seconds * 1000), 1)}", seconds))

    def set_range(self, current_range: int) -> None:
        self.ask(f"RANG {current_range:d}")

    def set_limits(self, i_max: int, u_min: int, u_max: int) -> None:
        self.ask(f"LIM {i_max:d},{u_min:d},{u_max:d}")

    def select(self, slot: int) -> None:
        self.ask(f"SLOT {slot:d}", _RELAYS_S)

    def charge(self, code: int) -> None:
        self.ask(f"CHAR {code:d}")

    def drain(self, on: bool) -> None:
        self.ask(f"DRAIN {on:d}")

    def measure(self, seconds: float, *, meanwhile: Callable[[], None] = lambda: None) -> Reading:
        total = NO_SAMPLES
        for count in _pieces(seconds):
            meanwhile()
            total += self._sums("MEAS?", count)
        return total

    def tied_zero(self, seconds: float) -> Reading | None:
        """A reading of the empty bus while the drain ties it down. No slot may be selected.

        None if the firmware is too old to take one.
        """
        if not self._ties_bus:
            return None
        counts = _pieces(seconds)
        try:
            return sum((self._sums("ZERO?", count, _RELAYS_S) for count in counts), NO_SAMPLES)
        except Refused as refusal:
            if refusal.code != "COMMAND":
                raise
        self._ties_bus = False
        return None

    def _sums(self, query: str, count: int, more_s: float = 0.0) -> Reading:
        reply = self.ask(f"{query} {count}", count / protocol.SAMPLE_RATE_HZ + more_s)
        with _understanding(query):
            sums = _fields(reply)
            return Reading(*(int(sums[key]) for key in ("n", "i", "u", "ii", "uu", "clip")))

    def temperature_code(self) -> int:
        with _understanding("TEMP?"):
            return int(_fields(self.ask("TEMP?"))["code"])

    def define_pulse(self, layout: Layout) -> None:
        self.ask(f"PULS:DEF {layout.length},{layout.tail}")
        for span in layout.spans:
            self.ask(f"PULS:WIND {span.start},{span.stride},{span.bins}")

    def fire(self, count: int) -> None:
        self.ask(f"PULS:FIRE {count:d}")

    def read_record(self, layout: Layout) -> FinishedPulse:
        with _understanding("PULS:RES?"):
            result = _fields(self.ask("PULS:RES?"))
            if int(result["n"]) != LEAD + layout.length + layout.tail:
                raise ValueError("the record has the wrong length")
            windows = tuple(self._window(k, span) for k, span in enumerate(layout.spans))
            return FinishedPulse(windows, int(result["clip"]), int(result["overrun"]))

    def _window(self, number: int, span: Span) -> RawWindow:
        sums = self._integers(f"PULS:SUMS? {number}")
        values: list[int] = []
        for first in range(0, span.bins, protocol.BINS_PER_READ):
            values += self._integers(f"PULS:DATA? {number},{first}")
        i, u, before, after = values[::2], values[1::2], Sums(*sums[:4]), Sums(*sums[4:])
        if (len(u), sum(i), sum(u)) != (span.bins, after.i - before.i, after.u - before.u):
            raise ValueError("a window's bins do not add up to its sums")
        return RawWindow(span.start, span.stride, tuple(i), tuple(u), before, after)

    def _integers(self, query: str) -> list[int]:
        return [int(value) for value in self.ask(query).split(",")]


def _pieces(seconds: float) -> list[int]:
    samples, longest = max(protocol.samples_in(seconds), 2), protocol.samples_in(_PIECE_S)
    return [min(longest, samples - first) for first in range(0, samples, longest)]


def _fields(reply: str) -> Mapping[str, str]:
    return dict(field.split("=", 1) for field in reply.split() if "=" in field)


def _status(reply: str) -> Status:
    with _understanding("STAT?"):
        fields = _fields(reply)
        return Status(
            ms=int(fields["ms"]),
            slot=int(fields["slot"]),
            charge=fields["charge"] != "0",
            drain=fields["drain"] != "0",
            short=fields["short"] != "0",
            current_range=int(fields["range"]),
            pulse=fields["pulse"],
            count=int(fields["count"]),
            trip=fields["trip"],
            reset=fields["reset"],
        )


@contextmanager
def _understanding(query: str) -> Iterator[None]:
    """The checksum was right, so a reply that makes no sense is the firmware's fault."""
    try:
        yield
    except (KeyError, ValueError, TypeError) as error:
        raise RigError(
            f"the board's reply to {query} makes no sense ({error}); flash the released firmware"
        ) from None
