"""The one place where the bytes of a user's text file become text."""

import codecs
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from bench.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
MAX_STREAMED_BYTES = 8 * 2**30
MAX_LINE_BYTES = 2**20

_BLOCK_BYTES = 2**20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xde][\x80-\xbf]")
_LONE_RETURN = re.compile(rb"\r[^\n]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def read_text(path: Path) -> str:
    """The text of a file in any common encoding, with every line ending in a line feed."""
    return decode(read_bytes(path), path)


def read_names(path: Path) -> str:
    """As `read_text`, for a file whose every letter counts: a guessed code page must look right."""
    raw = read_bytes(path)
    text = decode(raw, path)
    if encoding_of(raw) in ("cp1252", "latin-1") and (odd := _NOT_WESTERN.search(raw)):
        problem = "it is in neither Unicode nor a Western code page, so names would be garbled"
        line = len(raw[: odd.end()].splitlines())
        raise InputError.at(path, f"{problem}; save it as CSV UTF-8", line)
    return text


def read_bytes(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """The content of a file, refused if it is longer than the limit."""
    try:
        with path.open("rb") as file:
            raw = b"" if path.stat().st_size > limit_bytes else file.read(limit_bytes + 1)
            too_long = len(raw) > limit_bytes or path.stat().st_size > limit_bytes
    except OSError as error:
        raise _unreadable(path, error) from None
    if too_long:
        raise InputError.at(
            path, f"larger than the limit of {limit_bytes // 2**20} MiB; is it the right file?"
        )
    return raw


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file, which shows its kind. A pipe gives none, as it can be read only once."""
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            return b""
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise _unreadable(path, error) from None


def read_blocks(path: Path) -> tuple[str, Iterator[bytes]]:
    """A file too long to hold: its encoding, and blocks of whole lines for `decode`."""
    chunks = _chunks(path)
    first = next(chunks, b"")
    # A character that the block's end cuts in two must not count against UTF-8.
    encoding = encoding_of(first[: first.rfind(b"\n") + 1] if len(first) >= _BLOCK_BYTES else first)
    chunks = chain([first], chunks)
    if encoding.startswith(("utf-16", "utf-32")):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    return encoding, _whole_lines(chunks, path)


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            total = 0
            while chunk := file.read(_BLOCK_BYTES):
                chunk += file.readline(MAX_LINE_BYTES)
                total += len(chunk)
                if max(total, path.stat().st_size) > MAX_STREAMED_BYTES:
                    limit = f"{MAX_STREAMED_BYTES // 2**30} GiB"
                    raise InputError.at(path, f"larger than the limit of {limit}; export less")
                yield chunk
    except OSError as error:
        raise _unreadable(path, error) from None


def _whole_lines(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        block = rest + chunk
        if _has_lone_returns(block):
            # The last returns are held back, since their line feed may be in the next chunk.
            body = block.rstrip(b"\r")
            lines = body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            block = lines + block[len(body) :]
        end = block.rfind(b"\n") + 1
        rest = block[end:]
        if max(len(rest), block.find(b"\n")) > MAX_LINE_BYTES:
            problem = f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"
            raise InputError.at(path, f"{problem}; export it as text, one sample to a line")
        if end:
            yield block[:end]
    if rest := rest.rstrip(b"\r\x00\x1a"):
        yield rest + b"\n"


def _has_lone_returns(block: bytes) -> bool:
    """Judged by the block's two ends, since a plain CR LF is quicker left as it is."""
    return any(
        b"\n" not in end or _LONE_RETURN.search(end) for end in (block[:4096], block[-4096:])
    )


def _unreadable(path: Path, error: OSError) -> InputError:
    """Why a file could not be opened, in the user's terms."""
    if isinstance(error, FileNotFoundError):
        return InputError.at(path, "no such file; check the name and the folder")
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can raise the very error at hand)
        return InputError.at(path, "this is a folder; name a file")
    return InputError.at(
        path, f"cannot be read ({error.strerror}); check its permissions, or close it elsewhere"
    )


def encoding_of(raw: bytes) -> str:
    """The encoding that a file marks or shows. Latin-1 is the last resort: it takes any byte."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every second byte.
    even, odd, half = raw[0:4096:2].count(0), raw[1:4096:2].count(0), len(raw[:4096]) / 2
    if max(even, odd) > 0.6 * half and min(even, odd) < 0.1 * half:
        return "utf-16-le" if odd > even else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def decode(raw: bytes, path: Path) -> str:
    """Text from bytes; `path` is only for messages."""
    encoding = encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError.at(
            path, f"byte {error.start} is not valid {encoding}; save the file again as UTF-8"
        ) from None
    # Some instruments pad the end with zeros or a DOS end-of-file mark.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if _CONTROL.search(text):
        raise InputError.at(path, "this is a binary file; save or export it as text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
