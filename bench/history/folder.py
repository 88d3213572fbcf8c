"""The files of a store on a local disk or a network share. Names are relative, with slashes."""

import contextlib
import errno
import os
import posixpath
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from bench.core.disk import DRAFT, patiently, remove_file, write_whole
from bench.errors import InputError, StoreError
from bench.history.format import layout
from bench.history.format.soundness import is_sound

_T = TypeVar("_T")
_ATTEMPTS = 20
_PUTS = 3
_ABANDONED_S = 24 * 3600


class Files(Protocol):
    """A folder or a bucket. A file that is not there raises FileNotFoundError."""

    def exists(self) -> bool: ...

    def folders(self, folder: str) -> list[str]:
        """The bare names of the folders in `folder`; none if it does not exist."""

    def names(self, folder: str) -> list[str]:
        """The full names of the files in `folder`; none if it does not exist."""

    def size(self, name: str) -> int: ...

    def modified_ns(self, name: str) -> int: ...

    def read(self, name: str, last: int | None = None) -> bytes:
        """The file, or its `last` bytes."""

    def put(self, name: str, content: bytes) -> None:
        """Make the file appear whole or not at all, and durably, and read it back."""

    def remove(self, name: str) -> None: ...


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root

    def __str__(self) -> str:
        return str(self.root)

    def exists(self) -> bool:
        return self.root.is_dir()

    def folders(self, folder: str) -> list[str]:
        return sorted(entry.name for entry in self._entries(folder) if entry.is_dir())

    def names(self, folder: str) -> list[str]:
        return [f"{folder}/{entry.name}" for entry in self._entries(folder) if not entry.is_dir()]

    def path(self, name: str) -> Path:
        """Where DuckDB finds a file."""
        return self.root / name

    def size(self, name: str) -> int:
        return (self.root / name).stat().st_size

    def modified_ns(self, name: str) -> int:
        return (self.root / name).stat().st_mtime_ns

    def read(self, name: str, last: int | None = None) -> bytes:
        with (self.root / name).open("rb") as file:
            if last is not None:
                file.seek(max(0, file.seek(0, os.SEEK_END) - last))
            return file.read()

    def put(self, name: str, content: bytes) -> None:
        write = partial(write_whole, self.root / name, content)
        put_checked(self, name, content, write, "check the disk or the file server")

    def remove(self, name: str) -> None:
        remove_file(self.root / name)

    def remove_abandoned(self, folder: str) -> None:
        """Delete the half-written files of writers that were killed long ago."""
        for entry in self._entries(folder):
            if entry.name.startswith(DRAFT):
                with contextlib.suppress(OSError):
                    if time.time() - entry.stat().st_mtime > _ABANDONED_S:
                        Path(entry.path).unlink()

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(self.root / folder) as entries:
                return list(entries)
        except FileNotFoundError:
            return []


def put_checked(
    files: Files, name: str, content: bytes, write: Callable[[], None], advice: str
) -> None:
    """Write until the file reads back. If it never does, raise OSError, and take a spoilt one away.

    Meanwhile a compaction may pack it, or another PC store the same rows with its own time stamp.
    """
    for _ in range(_PUTS):
        write()
        found = None
        try:
            found = patiently(lambda: files.read(name))
        except OSError as error:
            if _is_gone(error):
                continue
            raise
        if found == content or (layout.is_data(name) and is_sound(name, found)):
            return
    if found is not None:
        with contextlib.suppress(OSError):
            files.remove(name)
    raise OSError(errno.EIO, f"{name} does not read back as it was written; {advice}")


def require_utf8(folder: Folder) -> None:
    """DuckDB can open no other path."""
    if re.search("[\ud800-\udfff]", str(folder.root)):
        shown = str(folder.root).encode(errors="replace").decode()
        raise InputError.at(
            shown, "this path is not valid UTF-8 at the ?; rename that folder, or choose another"
        )


def require_store(files: Files) -> None:
    """Refuse a mistyped place, which would otherwise answer every question with no rows."""
    if isinstance(files, Folder) and files.root.is_file():
        raise InputError.at(str(files), "this is a file; give the history's folder with --store")
    top = files.folders("")
    layout.refuse_newer(files, top)
    unused = type(files) is Folder and files.exists() and not (top or files.names(""))
    if layout.DATA not in top and not unused:
        raise InputError.at(
            str(files), "there is no history here; give --store the folder that `qa` wrote to"
        )


@contextlib.contextmanager
def reporting(store: object, failure: str) -> Iterator[None]:
    """Turn the system's errors into one message."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"{store}: {failure}: {error.strerror or error}") from error


def describe(files: Files, names: Iterable[str]) -> tuple[str, ...]:
    """The full paths or addresses of some files, for a person."""
    join = os.path.join if type(files) is Folder else posixpath.join
    return tuple(join(str(files), *name.split("/")) for name in sorted(names))


def despite_compaction(step: Callable[[], _T]) -> _T:
    """Run `step`, and again if a file that it had listed has moved into a pack meanwhile."""
    for _ in range(_ATTEMPTS):
        try:
            return step()
        except OSError as error:
            if not _is_gone(error):
                raise
    return step()


def _is_gone(error: OSError) -> bool:
    """NFS calls a deleted file stale, and Windows bars one until its last reader is done."""
    barred = sys.platform == "win32" and isinstance(error, PermissionError)
    return isinstance(error, FileNotFoundError) or error.errno == errno.ESTALE or barred
