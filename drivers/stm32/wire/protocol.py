"""The wire protocol's frames and fixed numbers, as in docs/protocol.md."""

import re
import zlib

VERSION = 1
BAUD = 115_200
SAMPLE_RATE_HZ = 100_000
MAX_REQUEST = 80
MAX_REPLY = 256
HEARTBEAT_S = 1.5

MAX_TAIL = 50_000
BINS_PER_READ = 12

_FRAME = re.compile(rb"(([0-9A-F]{4}) ([ -\"$-~]*)) #([0-9A-F]{8})")


def samples_in(seconds: float) -> int:
    return round(seconds * SAMPLE_RATE_HZ)


def frame(sequence: int, text: str) -> bytes:
    """A whole line, with its sequence number, checksum and line end."""
    body = f"{sequence:04X} {text}".encode("ascii")
    return b"%s #%08X\n" % (body, zlib.crc32(body))


def unframe(line: bytes) -> tuple[int, str] | None:
    """The sequence number and text of a line without its end, or None if it is no valid frame."""
    found = _FRAME.fullmatch(line)
    if not found or zlib.crc32(found[1]) != int(found[4], 16):
        return None
    return int(found[2], 16), found[3].decode("ascii")
