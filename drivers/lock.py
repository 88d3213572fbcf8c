"""The rig lock: an OS file lock, which dies with its holder, and a note that names a live one."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from bench.core.runs import login_name
from bench.errors import RigError
from bench.specs.rig import RigFile
from drivers.state import read_note, state_stems, unusable, write_note


class RigBusy(RigError):
    """Another process holds the rig."""


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def rig_lock(
    rig: RigFile, purpose: str, wait: bool = False, tell: Callable[[str], None] = _tell
) -> Iterator[None]:
    """Hold the rig. If it is taken, raise `RigBusy`, or with `wait` say who has it and wait."""
    with ExitStack() as held:
        for stem in state_stems(rig):
            lock = FileLock(stem.with_suffix(".lock"), mode=0o666, thread_local=False)
            try:
                _acquire(lock, f"rig {rig.spec.name}", stem.with_suffix(".holder"), wait, tell)
            except OSError as error:
                raise unusable(stem.parent, error) from None
            held.callback(lock.release)
            held.enter_context(_named_holder(stem.with_suffix(".holder"), purpose))
        yield


def _acquire(
    lock: FileLock, name: str, holder: Path, wait: bool, tell: Callable[[str], None]
) -> None:
    try:
        # A moment's patience lets a holder that has only just begun write its name.
        lock.acquire(timeout=0.2)
    except Timeout:
        busy = f"{name} is in use by {_holder_in_words(holder)}"
        if not wait:
            raise RigBusy(f"{busy}; try later, or add --wait") from None
        tell(f"{busy}; waiting")
        lock.acquire(poll_interval=0.2)


@contextmanager
def _named_holder(path: Path, purpose: str) -> Iterator[None]:
    since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    write_note(path, {"purpose": purpose, "user": login_name(), "pid": os.getpid(), "since": since})
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


def _holder_in_words(path: Path) -> str:
    try:
        return "{purpose} (user {user}, pid {pid}, since {since})".format(**read_note(path) or {})
    except KeyError:
        return "another process"
