"""The simulated board as its serial line sees it: frames in, frames out, at the line's rate."""

import math
import re
from collections import deque
from collections.abc import Generator

from drivers.stm32.sim.board.commands import Commands, Refusal
from drivers.stm32.sim.board.controller import Controller
from drivers.stm32.sim.circuitry import Circuitry, Outputs
from drivers.stm32.sim.virtual import BYTE_S
from drivers.stm32.wire.protocol import MAX_REQUEST, SAMPLE_RATE_HZ, frame, unframe

_BYTE = BYTE_S * SAMPLE_RATE_HZ
_BARE = re.compile(rb"[ -\"$-~]+")


class SimulatedBoard:
    def __init__(self, circuitry: Circuitry) -> None:
        self._circuitry = circuitry
        self._start("POWER")

    def reset(self) -> None:
        self._start("PIN")

    def _start(self, cause: str) -> None:
        self._circuitry.drive(Outputs())
        self._controller = Controller(self._circuitry)
        self._commands = Commands(self._controller, cause)
        self._lines: deque[tuple[int, bytes]] = deque()
        self._partial, self._line_free_at = b"", 0.0
        self._last = b"", b""
        self._task: Generator[int, None, bytes] | None = None

    def receive(self, data: bytes) -> None:
        self._line_free_at = max(self._line_free_at, self._circuitry.sample)
        *whole, rest = re.split(rb"[\r\n]", data)
        for piece in whole:
            self._line_free_at += (len(piece) + 1) * _BYTE
            if line := self._partial + piece:
                self._lines.append((math.ceil(self._line_free_at), line))
            self._partial = b""
        self._line_free_at += len(rest) * _BYTE
        self._partial = (self._partial + rest)[: MAX_REQUEST + 1]

    def run(self, until_s: float) -> bytes:
        until = math.ceil(until_s * SAMPLE_RATE_HZ - 1e-6)
        while True:
            if not self._task and self._lines and self._lines[0][0] <= self._circuitry.sample:
                self._task = self._serve(*self._lines.popleft())
            try:
                wanted = next(self._task) if self._task else until
            except StopIteration as done:
                self._task = None
                if self._commands.wants_reset:
                    self._start("SOFTWARE")
                return bytes(done.value)
            if not self._task and self._lines:
                wanted = self._lines[0][0]
            if self._circuitry.sample >= until:
                return b""
            self._controller.advance(min(wanted, until))

    def _serve(self, arrived: int, line: bytes) -> Generator[int, None, bytes]:
        request = unframe(line) if len(line) <= MAX_REQUEST else None
        if request and request[0]:
            self._controller.heard_at = arrived
            if line != self._last[0]:
                ok, text = yield from self._answer(request[1], bare=False)
                self._last = line, frame(request[0], f"OK {text}".strip() if ok else text)
            reply = self._last[1]
        elif len(line) <= MAX_REQUEST and _BARE.fullmatch(line):
            ok, text = yield from self._answer(line.decode().upper(), bare=True)
            reply = (text or "OK").encode() + b"\r\n"
        else:
            reply = frame(0, "ERR FRAME")
        yield from self._controller.wait(math.ceil(len(reply) * _BYTE))
        return reply

    def _answer(self, text: str, bare: bool) -> Generator[int, None, tuple[bool, str]]:
        try:
            return True, (yield from self._commands.execute(text, bare))
        except Refusal as refusal:
            return False, f"ERR {refusal}"
