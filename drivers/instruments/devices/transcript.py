"""All that was said to and by the instruments, in one file that a test can replay.

Each line is a JSON object: `who`, `did` (open, write, read, or now for the clock), and `text`,
`packed` (zlib and base64) or `error`. A last line whose `did` is `end` says that more was said.
"""

import json
import zlib
from abc import ABC, abstractmethod
from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from bench.errors import InputError, RigError
from drivers.instruments.devices.lines import Line, Lines
from drivers.protocols import Clock

Entry = dict[str, str]

_HEADING = {"capbench_transcript": "1"}
_END = {"who": "", "did": "end"}


class TranscriptDiffers(RigError):
    """The drivers did something else than when the transcript was recorded."""


class TranscriptEnded(RigError):
    """The drivers went on past the place where the recording was stopped."""


@contextmanager
def recording(path: Path, most_bytes: int = 10_000_000) -> Iterator[Lines]:
    """The recording ends by itself at that size. It never gets in the way of a command."""
    try:
        file = path.open("w", encoding="ascii", buffering=1)
    except OSError as error:
        raise InputError.at(path, f"cannot be written ({error.strerror})") from error
    recorder = _Recorder(file, most_bytes)
    try:
        recorder.note(_HEADING)
        yield recorder
    finally:
        recorder.close()
    if recorder.failure:
        problem = f"was not written in full ({recorder.failure.strerror})"
        raise InputError.at(path, problem) from recorder.failure


@contextmanager
def replaying(path: Path) -> Iterator[Lines]:
    """It raises `TranscriptDiffers` at the end too, should a caller have caught it."""
    try:
        heading, *entries = map(json.loads, path.read_text(encoding="ascii").splitlines())
        if heading != _HEADING or not all({"who", "did"} <= set(entry) for entry in entries):
            raise ValueError("its lines have another form")
    except (OSError, ValueError, TypeError) as error:
        raise InputError.at(path, f"is not a readable transcript ({error})") from error
    player = _Player(path, entries)
    yield player
    player.finish()


class _Transcribed(Lines, ABC):
    @abstractmethod
    def happen(self, who: str, did: str, sent: bytes | None, do: Callable[[], bytes]) -> bytes:
        """One step on a line. `sent` is None if it receives, and `do` does it for real."""

    def open(self, name: str, connect: Callable[[], Line]) -> Line:
        line = _Line(self, name)

        def do() -> bytes:
            line.real = connect()
            return b""

        self.happen(name, "open", b"", do)
        return line

    def clock(self, clock: Clock) -> Clock:
        return _Clock(self, clock)


class _Recorder(_Transcribed):
    def __init__(self, file: TextIO, most_bytes: int) -> None:
        self._file, self._room = file, most_bytes - len(json.dumps(_END)) - 1
        self.failure: OSError | None = None

    def happen(self, who: str, did: str, sent: bytes | None, do: Callable[[], bytes]) -> bytes:
        if self._file.closed:
            return do()
        entry = {"who": who, "did": did}
        try:
            data = do()
        except OSError as error:
            self.note(entry | _encoded(sent or b"") | {"error": str(error)})
            raise
        self.note(entry | _encoded(data if sent is None else sent))
        return data

    def note(self, entry: Entry) -> None:
        text = json.dumps(entry) + "\n"
        self._room -= len(text)
        if self._room < 0:
            self._write(json.dumps(_END) + "\n")
            self.close()
        else:
            self._write(text)

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            self.failure = error

    def _write(self, text: str) -> None:
        try:
            if not self._file.closed:
                self._file.write(text)
        except OSError as error:
            self.failure = error
            self.close()


class _Player(_Transcribed):
    def __init__(self, path: Path, entries: list[Entry]) -> None:
        self._path, self._entries = path, deque(enumerate(entries, 2))
        self._difference: TranscriptDiffers | None = None

    def happen(self, who: str, did: str, sent: bytes | None, do: Callable[[], bytes]) -> bytes:
        if self._difference:
            raise self._difference
        doing = f"{who} {did} {sent or b''!r}"
        if not self._entries:
            raise self._differs(f"is over, but the drivers go on with {doing}")
        number, entry = self._entries[0]
        if entry == _END:
            raise TranscriptEnded(f"{self._path} was stopped at line {number}")
        data = _decoded(entry)
        if (entry["who"], entry["did"]) != (who, did) or sent not in (None, data):
            recorded = f"{entry['who']} {entry['did']} {data[:60]!r}"
            raise self._differs(f"line {number} has {recorded}, but the drivers do {doing}")
        self._entries.popleft()
        if "error" in entry:
            raise OSError(entry["error"])
        return data

    def finish(self) -> None:
        if self._difference:
            raise self._difference
        if self._entries and self._entries[0][1] != _END:
            raise self._differs(f"is left over from line {self._entries[0][0]} on")

    def _differs(self, problem: str) -> TranscriptDiffers:
        self._difference = TranscriptDiffers(f"{self._path} {problem}")
        return self._difference


@dataclass
class _Line:
    """In a replay it has no `real` line, and nothing asks for it."""

    transcript: _Transcribed
    name: str
    real: Line | None = None

    def write(self, data: bytes) -> None:
        def do() -> bytes:
            assert self.real
            self.real.write(data)
            return b""

        self.transcript.happen(self.name, "write", data, do)

    def read(self, count: int | None) -> bytes:
        def do() -> bytes:
            assert self.real
            return self.real.read(count)

        return self.transcript.happen(self.name, "read", None, do)

    def close(self) -> None:
        if self.real:
            self.real.close()


@dataclass
class _Clock:
    transcript: _Transcribed
    real: Clock

    def now_s(self) -> float:
        def do() -> bytes:
            return repr(float(self.real.now_s())).encode()

        return float(self.transcript.happen("clock", "now", None, do))

    def sleep(self, seconds: float) -> None:
        if isinstance(self.transcript, _Recorder):
            self.real.sleep(seconds)


def _encoded(data: bytes) -> Entry:
    if len(data) < 200:
        return {"text": data.decode("latin-1")}
    return {"packed": b64encode(zlib.compress(data, 1)).decode()}


def _decoded(entry: Entry) -> bytes:
    if "packed" in entry:
        return zlib.decompress(b64decode(entry["packed"]))
    return entry.get("text", "").encode("latin-1")
