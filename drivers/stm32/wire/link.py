"""Requests and replies over a line that may lose, damage, delay or invent bytes."""

import secrets
from collections import deque

from bench.errors import Interruption, RigError
from drivers.stm32.wire.protocol import MAX_REPLY, MAX_REQUEST, frame, unframe
from drivers.stm32.wire.transport import Transport

_SLACK_S = 0.3  # A reply's own 23 ms, an adapter's latency, and a busy host.
_TRIES = 8
_TRANSCRIPT_LINES = 5000


class Refused(RigError):
    """The board understood a request, and answered ERR."""

    def __init__(self, command: str, code: str) -> None:
        super().__init__(command, code)
        self.command, self.code = command, code

    def __str__(self) -> str:
        return f"the board refused `{self.command}` with {self.code}"


class Link:
    """`retries` counts requests sent again, and `bad_frames` the lines that were dropped."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self.retries = self.bad_frames = 0
        self._lines: deque[tuple[float, str, bytes]] = deque(maxlen=_TRANSCRIPT_LINES)
        # At random, so that a first request is not taken for a repeat of an earlier host's last.
        self._sequence = secrets.randbelow(0xFFFF)
        self._buffer = self._unanswered = b""
        self._started_s = transport.clock.now_s()

    def ask(self, command: str, takes_s: float = 0.0) -> str:
        """What follows OK in the reply. The board executes a request once, however often sent."""
        request = self._new_request(command)
        for attempt in range(_TRIES):
            self.retries += attempt > 0
            answer = self._exchange(command, b"\n" * (attempt > 0) + request, takes_s)
            if answer is not None:
                return answer
        raise Interruption(f"the board on {self.transport.name} does not answer")

    def try_once(self, query: str) -> str | None:
        """Ask a board that may not be listening yet, after ending any line that it has begun."""
        # The same frame until it is answered, or a slow line's replies would all be out of date.
        if self._unanswered != frame(self._sequence, query):
            self._unanswered = self._new_request(query)
        request, self._unanswered = self._unanswered, b""
        answer = self._exchange(query, b"\n" + request, 0.0)
        self._unanswered = request if answer is None else b""
        return answer

    def _new_request(self, command: str) -> bytes:
        self._sequence = self._sequence % 0xFFFF + 1
        request = frame(self._sequence, command)
        if len(request) > MAX_REQUEST + 1 or unframe(request[:-1]) is None:
            raise ValueError(f"{command!r} cannot be sent as a frame")
        return request

    def _exchange(self, command: str, data: bytes, takes_s: float) -> str | None:
        self._note(">", data.strip())
        self.transport.write(data)
        reply = self._reply(self.transport.clock.now_s() + takes_s + _SLACK_S)
        if reply is None:
            return None
        word, _, rest = reply.partition(" ")
        if word != "OK":
            raise Refused(command, rest)
        return rest

    def _reply(self, deadline_s: float) -> str | None:
        """None at the deadline, or as soon as a damaged line shows that the exchange failed."""
        damaged = late = False
        while True:
            *lines, rest = self._buffer.replace(b"\r", b"\n").split(b"\n")
            self._buffer = rest[: MAX_REPLY + 1]
            for line in filter(None, lines):
                self._note("<", line[: MAX_REPLY + 1])
                found = unframe(line) if len(line) <= MAX_REPLY else None
                if found and found[0] == self._sequence:
                    return found[1]
                self.bad_frames += 1
                damaged |= found[0] == 0 if found else line.startswith(b"%04X " % self._sequence)
            if damaged or late:
                self._buffer = b""
                return None
            # The clock is read first, so that a host which stalls still looks at what has come.
            late = self.transport.clock.now_s() >= deadline_s
            self._buffer += self.transport.read()

    def _note(self, direction: str, line: bytes) -> None:
        self._lines.append((self.transport.clock.now_s() - self._started_s, direction, line))

    def transcript(self, clear: bool = False) -> str:
        """The latest lines in both directions, with their times in seconds."""
        text = "".join(
            f"{t_s:10.4f} {direction} {repr(line)[2:-1]}\n" for t_s, direction, line in self._lines
        )
        if clear:
            self._lines.clear()
        return text
