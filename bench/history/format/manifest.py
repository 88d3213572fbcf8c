"""What each file's footer says of it, and the checksum of the whole file.

DuckDB does not verify Parquet's page checksums, and would read a flipped bit as another number.
The manifest is found by its first bytes, so that checking a file needs no Parquet library.
"""

import json
import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bench.history.schema import FORMAT

if TYPE_CHECKING:
    from bench.history.folder import Files

KEY = "capbench"

_OPENING = b'{"crc32": "'
_DIGITS = 8
_MAGIC = b"PAR1"
_TRAILER_BYTES = 8


class DamagedFileError(Exception):
    """A file's bytes were read, and are not what was written."""


@dataclass(frozen=True)
class Manifest:
    """A file's writes, its batch files' extra columns, and whether any row is a revision."""

    writes: frozenset[str]
    extra: frozenset[str] = frozenset()
    revised: bool = False

    def to_json(self) -> str:
        """The footer's text, with a blank for `seal` to fill in."""
        fields = {"writes": sorted(self.writes), "extra": sorted(self.extra)}
        return json.dumps(
            {"crc32": "0" * _DIGITS, "format": FORMAT, **fields, "revised": self.revised}
        )


def seal(content: bytes) -> bytes:
    """A file with its checksum filled in."""
    at = content.rindex(_OPENING) + len(_OPENING)
    return content[:at] + _checksum(content, at) + content[at + _DIGITS :]


def check(content: bytes) -> Manifest:
    """The manifest of a file of which every byte is as it was written."""
    at = content.rfind(_OPENING) + len(_OPENING)
    if content[at : at + _DIGITS] != _checksum(content, at):
        raise DamagedFileError
    return _parse(content)


def peek(files: "Files", name: str) -> Manifest:
    """The manifest of a file, of which only the footer is read."""
    trailer = files.read(name, _TRAILER_BYTES)
    if not trailer.endswith(_MAGIC):
        raise DamagedFileError
    return _parse(files.read(name, int.from_bytes(trailer[:4], "little") + _TRAILER_BYTES))


def _checksum(content: bytes, at: int) -> bytes:
    """The CRC-32 of all but its own digits."""
    view = memoryview(content)
    return b"%08x" % zlib.crc32(view[at + _DIGITS :], zlib.crc32(view[:at]))


def _parse(end: bytes) -> Manifest:
    try:
        fields, _ = json.JSONDecoder().raw_decode(end[end.rindex(_OPENING) :].decode("latin-1"))
        return Manifest(frozenset(fields["writes"]), frozenset(fields["extra"]), fields["revised"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedFileError from error
