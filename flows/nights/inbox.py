"""Which files in an inbox are whole, and setting aside those that are bad."""

import os
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bench.core.disk import replace_file, write_whole
from bench.core.runs import new_id
from flows.nights.shares import is_on_the_network

TAKEN, DONE, REFUSED = "taken", "done", "refused"
REASON = "reason.txt"

_TEMPORARY = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")
_FOLDER_LITTER = ("thumbs.db", "desktop.ini")


def waiting(inbox: Path) -> list[Path]:
    """What operators have dropped, without what editors and copying programs leave about."""
    return [
        path
        for path in sorted(inbox.iterdir())
        if not path.name.startswith((".", "~"))
        and not path.name.lower().endswith(_TEMPORARY)
        and path.name.lower() not in _FOLDER_LITTER
        and path.is_file()
    ]


def unready(paths: Iterable[Path], quiet_s: float) -> dict[Path, str]:
    """Why some of these files may not be whole.

    They are watched for `quiet_s`, since a copy keeps the time of its original, and a share's
    clock is not this PC's.
    """
    before = {path: _look(path) for path in paths}
    if before:
        time.sleep(quiet_s)
    reasons = {}
    for path, look in before.items():
        if _in_an_editor(path):
            reasons[path] = "it is open in a spreadsheet program, perhaps with unsaved changes"
        elif look is None or look != _look(path) or _open_for_writing(path):
            reasons[path] = "it is still being written"
    return reasons


def dropped_at(path: Path) -> datetime:
    """A copy may keep the time at which its original was written, but not the other time."""
    status = path.stat()
    return datetime.fromtimestamp(max(status.st_ctime, status.st_mtime), UTC)


def set_aside(path: Path, reason: str) -> Path:
    """Move a file from its inbox to a folder of its own, with the reason beside it."""
    folder = path.parent / REFUSED / folder_name(new_id(datetime.now(UTC)), path.name)
    note = "why.txt" if path.name.lower() == REASON else REASON
    write_whole(folder / note, f"{reason}\n".encode(errors="replace"))
    replace_file(path, folder / path.name)
    return folder / path.name


def folder_name(identity: str, file_name: str) -> str:
    return f"{identity} {Path(file_name).stem[:40]}".rstrip(" .")


def _look(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


def _in_an_editor(path: Path) -> bool:
    """Excel and LibreOffice each keep a file beside the one that they have open."""
    marks = (f"~${path.name}", f".~lock.{path.name}#")
    return any(os.path.lexists(path.with_name(mark)) for mark in marks)


def _open_for_writing(path: Path) -> bool:
    """Whether a writer has stalled with the file open, as far as the system will tell."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), path.open("rb") as file:
            # Someone who opens the file during the lease would otherwise kill this process.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                # NFS and SMB refuse leases for reasons of their own.
                return not is_on_the_network(path)
    return False  # Windows will refuse to move it.
