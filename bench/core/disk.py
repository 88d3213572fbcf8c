"""Writing a file so that it appears whole or not at all, and survives a power cut."""

import errno
import os
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

DRAFT = ".tmp-"
"""How the name of a file begins until it is whole."""

_T = TypeVar("_T")
_ATTEMPTS = 20


def write_whole(path: Path, content: bytes | Iterable[bytes], mode: int | None = None) -> None:
    """Make or replace the file, and its folder if need be. `mode` overrides the umask."""
    _make_folder(path.parent)
    draft = path.with_name(DRAFT + secrets.token_hex(8))
    try:
        with draft.open("xb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        if mode is not None:
            draft.chmod(mode)
        replace_file(draft, path)
    finally:
        with suppress(OSError):
            remove_file(draft)
    _sync_folder(path.parent)


def replace_file(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))


def remove_file(path: Path) -> None:
    """It need not be there."""
    patiently(lambda: path.unlink(missing_ok=True))


def patiently(step: Callable[[], _T]) -> _T:
    """Windows refuses to touch a file while a reader or a virus scanner has it open."""
    for _ in range(_ATTEMPTS):
        with suppress(PermissionError):
            return step()
        time.sleep(0.1)
    return step()


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        if path.parent != path:
            _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    """Make a new name survive a power cut. Windows and some shares cannot sync a folder."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in (errno.EIO, errno.ENOSPC):
            raise
