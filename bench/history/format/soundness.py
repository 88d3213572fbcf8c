"""Whether a file of a store is as it was written, and how to get one back that a server wrapped."""

import hashlib
import json
import re
from pathlib import PurePosixPath

from bench.history.format import layout, manifest
from bench.history.format.manifest import DamagedFileError

WRAPPED_END = b"\r\n\r\n"

_CHUNK_HEAD = re.compile(rb"([0-9a-fA-F]{1,12})(?:;[^\r\n]*)?\r\n")
_CHUNK_END = re.compile(rb"(?:x-amz-[^\r\n]*\r?\n)*\r\n")


def is_sound(name: str, content: bytes) -> bool:
    """A record is named by its SHA-256, a baseline is JSON, and the rest carry a checksum."""
    try:
        if name.startswith(f"{layout.RECORDS}/"):
            return PurePosixPath(name).stem == hashlib.sha256(content).hexdigest()
        if name.startswith(f"{layout.BASELINES}/"):
            return isinstance(json.loads(content), dict)
        return bool(manifest.check(content))
    except (ValueError, DamagedFileError):
        return False


def unwrapped(content: bytes) -> bytes | None:
    """What was sent, if `content` is the `aws-chunked` body of its request, or of several parts.

    Some S3 servers store that body as it came: each chunk after its length, and a trailer.
    """
    chunks, at = [], 0
    while head := _CHUNK_HEAD.match(content, at):
        end = head.end() + int(head[1], 16)
        if not (after := _CHUNK_END.match(content, end)):
            return None
        chunks.append(content[head.end() : end])
        at = after.end()
    return b"".join(chunks) if chunks and at == len(content) else None
