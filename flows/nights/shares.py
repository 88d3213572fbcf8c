"""Folders that may lie on a network share, which can mount late, go away, or hang.

A share that is not mounted leaves an empty folder behind. Read, that looks like an inbox with
nothing to do; and what is written to it is hidden when the share is back.
"""

import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from bench.core.disk import write_whole
from bench.errors import StoreError
from bench.history.format.layout import is_remote
from flows.nights.settings import Settings

T = TypeVar("T")

FSTAB, MOUNTED = Path("/etc/fstab"), Path("/proc/self/mounts")
_ANSWER_S = 30.0
_NETWORK = ("nfs", "cifs", "smb", "fuse.", "ceph", "9p")
_OR_MAKE = "mount its share, or make the folder if it is new"


class FolderAway(StoreError):
    """It may be back later."""


def in_background(work: Callable[[], T]) -> Future[T]:
    """A call that hangs on a share cannot be ended, so its thread does not hold up the exit."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


_unanswered: dict[Path, Future[str | None]] = {}


def why_away(settings: Settings, folder: Path) -> str | None:
    """None if the folder is there, or may be made. A share that hangs keeps only one thread."""
    look = _unanswered.pop(folder, None)
    if not look or look.done():
        look = in_background(lambda: _why_away(settings, folder))
    try:
        why = look.result(min(_ANSWER_S, max(settings.patience.total_seconds(), 5)))
    except OSError as error:  # TimeoutError is one.
        why = error.strerror or "it does not answer"
        if not look.done():
            _unanswered[folder] = look
    return why and f"{folder} is not available: {why}"


def away(settings: Settings, places: Iterable[Path | str | None]) -> dict[Path, str]:
    """Those of these places that are folders and are not available, each with the reason."""
    folders = (Path(place) for place in places if place and not is_remote(place))
    return {folder: why for folder in folders if (why := why_away(settings, folder))}


def require(settings: Settings, *places: Path | str | None) -> None:
    if reasons := away(settings, places):
        raise FolderAway("; ".join(reasons.values()))


def is_on_the_network(path: Path) -> bool:
    return _share_of(Path(os.path.realpath(path)), _mounts(MOUNTED)) is not None


def _why_away(settings: Settings, folder: Path) -> str | None:
    nearest = next((one for one in (folder, *folder.parents) if one.exists()), None)
    if nearest == folder:
        with suppress(NotADirectoryError, PermissionError):  # No wait would mend those.
            os.scandir(folder).close()
    # Only now, since those looks set off any automount. A `stat` of the mount point does not.
    real, mounted = Path(os.path.realpath(folder)), _mounts(MOUNTED)
    for point in _mounts(FSTAB).keys() - mounted.keys():
        if real.is_relative_to(point):
            return f"{point} is not mounted, though {FSTAB} lists it"
    note = settings.state / "shares" / hashlib.sha256(os.fsencode(folder)).hexdigest()[:20]
    if share := _share_of(real, mounted):
        with suppress(OSError):
            if not note.exists():
                write_whole(note, os.fsencode(share))
    elif note.exists():
        was = os.fsdecode(note.read_bytes())
        return f"{was} is not mounted; if the folder has left that share for good, delete {note}"
    if nearest == folder:
        return None
    lab = settings.file.path.parent
    may_make_parents = folder not in settings.inboxes and folder.is_relative_to(lab)
    if not nearest or folder.is_symlink() or not (nearest == folder.parent or may_make_parents):
        return f"it is not there; {_OR_MAKE}"
    if Path(os.path.realpath(nearest)) not in mounted and not any(nearest.iterdir()):
        return f"{nearest} is empty; {_OR_MAKE}"
    return None


def _share_of(real: Path, mounted: dict[Path, str]) -> Path | None:
    point = next((one for one in (real, *real.parents) if one in mounted), None)
    return point if point and mounted[point].startswith(_NETWORK) else None


def _mounts(table: Path) -> dict[Path, str]:
    """The kind of file system at each mount point but the root. Only Linux has such tables."""
    try:
        lines = os.fsdecode(table.read_bytes()).splitlines()
    except OSError:
        return {}
    rows = (line.split() for line in lines if not line.lstrip().startswith("#"))
    return {
        Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), row[1])): row[2]
        for row in rows
        if len(row) > 2 and row[1].startswith("/") and row[1] != "/" and row[2] != "autofs"
    }
