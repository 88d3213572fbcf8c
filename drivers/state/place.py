"""Where a PC keeps its rigs' locks and notes, who may use that folder, and whether it lasts.

Only an administrator can make a lasting folder that all users share, so without one the state is
in /var/tmp. The first release chooses its folder by the same rule, and so shares its locks.
"""

import os
import stat
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from bench.errors import RigError

LASTING, TEMPORARY = Path("/var/lib/capbench"), Path("/var/tmp/capbench")

FILE_MODE = 0o666 | (stat.S_ISVTX if sys.platform == "linux" else 0)
"""Any user may write. systemd's clean-up of old files passes over one with the sticky bit."""

_CLEANED = ("/tmp", "/var/tmp", "/run", "/dev/shm")
_USERS_MAY_MODIFY = "*S-1-5-32-545:(OI)(CI)M"  # By its number, as the group's name is translated.
_SHARED_MARK = "shared-by-all-users"


def state_folder() -> Path:
    """One for the whole PC, since QA and the HIL runner are different users of the same rig."""
    if named := os.environ.get("CAPBENCH_STATE"):
        folder = Path(named)
    elif _on_windows():
        folder = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData")) / "capbench"
    else:
        folder = LASTING if LASTING.is_dir() else TEMPORARY
    if is_new := not folder.is_dir():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o777)
        except OSError as error:
            raise unusable(folder, error) from None
    if _on_windows() and (is_new or not named):
        _share_on_windows(folder)
    return folder


def earlier_folder() -> Path | None:
    """The one that was in use until the lasting folder was made, if it is still there."""
    return TEMPORARY if state_folder() == LASTING and os.access(TEMPORARY, os.W_OK) else None


def protect_lock(path: Path) -> None:
    """A lock file that is cleaned up while it is held lets in a second holder.

    Only its owner can mark it. For any other user it is at least made new again.
    """
    if sys.platform == "linux":
        with suppress(OSError), os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW)) as file:
            os.utime(file.fileno())
            os.fchmod(file.fileno(), FILE_MODE)


def unusable(folder: Path, error: OSError) -> RigError:
    fix = "make that folder writable"
    if _on_windows() and isinstance(error, PermissionError):
        fix = f"have an administrator run {_grant_command(folder)}"
    return RigError(
        f"cannot keep the rig's lock and state in {folder}: {error.strerror}; {fix}, "
        "or name another folder in CAPBENCH_STATE"
    )


def risk_to_state() -> str | None:
    """Why the state may be lost, or not be seen by every user, and what to do about it."""
    folder = state_folder()
    if folder == TEMPORARY and not os.environ.get("CAPBENCH_STATE"):
        return (
            "That is a temporary folder. systemd's clean-up spares these files, but another may "
            "delete them, and a rig that is out of service would then be back in it. While no rig "
            f"is in use, run: sudo mv {TEMPORARY} {LASTING.parent}"
        )
    cleaned = (Path(place).resolve() for place in (*_CLEANED, tempfile.gettempdir()))
    if any(map(folder.resolve().is_relative_to, cleaned)):
        return (
            "That is a temporary folder. If it is cleared, a rig that is out of service is back in "
            "it. Name a lasting one in CAPBENCH_STATE, the same for every user"
        )
    if _on_windows() and not (os.environ.get("CAPBENCH_STATE") or (folder / _SHARED_MARK).exists()):
        return (
            "Other users may be shut out of it. Run `capbench rig doctor` once as an administrator"
        )
    return None


def _on_windows() -> bool:
    return sys.platform == "win32"


@cache
def _share_on_windows(folder: Path) -> None:
    """In ProgramData a user may by default change only the files that the same user made.

    Only the folder's owner or an administrator can alter that, so each tries until one has.
    """
    if not (folder / _SHARED_MARK).exists():
        icacls = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "icacls.exe")
        with suppress(OSError, subprocess.SubprocessError):
            command = [str(icacls), str(folder), "/grant", _USERS_MAY_MODIFY]
            subprocess.run(command, capture_output=True, check=True, timeout=30)
            (folder / _SHARED_MARK).touch()


def _grant_command(folder: Path) -> str:
    return f'`icacls "{folder}" /grant "{_USERS_MAY_MODIFY}" /T`'
