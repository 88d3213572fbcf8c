"""Records, the files behind an action, and certificates, each kept once under its SHA-256."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bench.core.disk import write_whole
from bench.errors import InputError, StoreError
from bench.history.folder import Files, Folder, reporting
from bench.history.format.layout import RECORDS, record_write
from bench.history.format.receipts import acknowledge, acknowledge_all

_BLOCK_BYTES = 2**20
_ENDING = re.compile(r"\.[a-z0-9]{1,8}")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def keep_record(store: Folder, path: Path) -> str:
    """Copy a file into the store, and give its name there. An `InputError` blames the file."""
    try:
        if not path.is_file():
            raise InputError("there is no such file")
        digest = checksum(path)
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', error)}") from None
    name = _name(digest, path)
    with reporting(store, "cannot write the history"):
        if not _is_whole(store.root / RECORDS / name):
            write_whole(store.root / RECORDS / name, _blocks(path, digest))
            acknowledge(store, RECORDS, [record_write(name)])
    return name


def keep_text(store: Files, path: Path, text: str) -> str:
    """Keep a file as it was read, whatever has become of it since."""
    content = text.encode(errors="replace")
    name = _name(hashlib.sha256(content).hexdigest(), path)
    with reporting(store, "cannot write the history"):
        # Earlier actions may rest on the same file, and a write that fails would take it away.
        if not _holds(store, f"{RECORDS}/{name}", content):
            store.put(f"{RECORDS}/{name}", content)
        acknowledge_all(store, {RECORDS: {record_write(name)}})
    return name


def _holds(store: Files, name: str, content: bytes) -> bool:
    with suppress(OSError):
        return store.read(name) == content
    return False


def _name(digest: str, path: Path) -> str:
    ending = path.suffix.lower()
    return digest + (ending if _ENDING.fullmatch(ending) else "")


def kept_record(store: Folder, name: str) -> Path:
    """Where a kept file lies, once it has been checked."""
    with reporting(store, "cannot read the history"), suppress(FileNotFoundError):
        path = store.path(f"{RECORDS}/{Path(name).name}")
        if _is_whole(path):
            return path
    raise StoreError(f"{store}: {RECORDS}/{name} is missing or damaged; restore it from a copy")


def _is_whole(path: Path) -> bool:
    return path.is_file() and checksum(path) == path.stem


def _blocks(path: Path, digest: str) -> Iterator[bytes]:
    seen = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                seen.update(block)
                yield block
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    if seen.hexdigest() != digest:
        raise InputError("it is still being written")
