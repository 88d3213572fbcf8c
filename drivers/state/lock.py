"""The rig lock: an OS file lock, which dies with its holder, and a note that names a live one."""

import os
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from threading import Event, Thread

from filelock import FileLock, Timeout

from bench.core.disk import remove_file
from bench.core.runs import login_name
from bench.errors import RigBusy, Stopped
from bench.specs.rig import RigFile
from drivers.state.notes import instrument_stem, protect_notes, read_note, state_stems, write_note
from drivers.state.place import earlier_folder, protect_lock, unusable

Wait = bool | datetime
"""Whether to wait for a rig that is in use, or until when."""


_LISTEN_S = 0.1


@dataclass(frozen=True)
class Holder:
    """Who has a rig. One with a `stop_key` stops when it is asked to by that key."""

    purpose: str
    user: str
    pid: int
    since: str
    stop_key: str | None = None

    def __str__(self) -> str:
        return f"{self.purpose} (user {self.user}, pid {self.pid}, since {self.since})"


def _print_holder(holder: str) -> None:
    print(f"{holder}; waiting", file=sys.stderr)


@contextmanager
def rig_lock(
    rig: RigFile,
    purpose: str,
    wait: Wait = False,
    tell: Callable[[str], None] = _print_holder,
    stop: Event | None = None,
) -> Iterator[None]:
    """Hold the rig. If it is taken, raise `RigBusy`, or `tell` who has it and wait.

    `stop` ends the wait, and is set if `ask_to_stop` is called while the rig is held.
    """

    def acquire(lock: FileLock, note: Path) -> None:
        for attempt in count():
            # A moment's patience lets a holder that has only just begun write its name.
            with suppress(Timeout):
                lock.acquire(timeout=0.2)
                return
            holder = f"rig {rig.spec.name} is in use by {_read_holder(note) or 'another process'}"
            if not wait:
                raise RigBusy(holder)
            if isinstance(wait, datetime) and datetime.now(UTC) > wait:
                raise RigBusy(holder, ", and the time to wait for it is up")
            if stop and stop.is_set():
                raise Stopped(f"stopped while {holder}")
            if not attempt:
                tell(holder)

    with ExitStack() as held:
        for stem in state_stems(rig):
            lock = _lock_at(stem.with_suffix(".lock"))
            try:
                acquire(lock, stem.with_suffix(".holder"))
            except OSError as error:
                raise unusable(stem.parent, error) from None
            held.callback(lock.release)
            # A run that began before the lasting folder was made holds its lock in the earlier one.
            if (earlier := earlier_folder()) and (old := earlier / f"{stem.name}.lock").is_file():
                with suppress(OSError):
                    acquire(old_lock := _lock_at(old), old.with_suffix(".holder"))
                    old_lock.release()
            protect_lock(stem.with_suffix(".lock"))
            protect_notes(stem)
            held.enter_context(_named_holder(stem, purpose, stop))
        yield


def holder_of(rig: RigFile) -> Holder | None:
    """Who has the rig now. The lock is tried only if a note names someone, who may have died."""
    for stem in state_stems(rig):
        if holder := _read_holder(stem.with_suffix(".holder")):
            try:
                if is_held(stem.with_suffix(".lock")):
                    return holder
            except OSError as error:
                raise unusable(stem.parent, error) from None
    return None


def ask_to_stop(rig: RigFile) -> bool:
    """Have whoever holds the rig stop, in whichever process. False if that one cannot be asked."""
    holder = holder_of(rig)
    if holder and holder.stop_key:
        for stem in state_stems(rig):
            write_note(stem.with_suffix(".stop"), {"key": holder.stop_key})
    return not holder or bool(holder.stop_key)


def is_held(path: Path) -> bool:
    """Whether this lock file has a holder. Finding out takes the lock for a moment."""
    with suppress(Timeout), _lock_at(path).acquire(timeout=0):
        return False
    return True


def _lock_at(path: Path) -> FileLock:
    return FileLock(path, mode=0o666, thread_local=False)


def instrument_lock(name: str) -> AbstractContextManager[None]:
    """Hold an instrument by what it calls itself, whichever address it was reached at."""
    busy = RigBusy(f"the {name} is in use by another rig", "; check the addresses")
    return _alone(instrument_stem(name).with_suffix(".lock"), busy)


def panel_lock(rig: RigFile) -> AbstractContextManager[None]:
    """Two panels would each have their own idea of what is in the slots."""
    busy = RigBusy(f"rig {rig.spec.name} already has a panel", "; open its page, or stop it first")
    return _alone(state_stems(rig)[0].with_suffix(".panel-lock"), busy)


@contextmanager
def _alone(path: Path, busy: RigBusy) -> Iterator[None]:
    try:
        held = _lock_at(path).acquire(timeout=0)
    except Timeout:
        raise busy from None
    except OSError as error:
        raise unusable(path.parent, error) from None
    with held:
        protect_lock(path)
        yield


@contextmanager
def _named_holder(stem: Path, purpose: str, stop: Event | None) -> Iterator[None]:
    since, key = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC", secrets.token_hex(8)
    holder = Holder(purpose, login_name(), os.getpid(), since, key if stop else None)
    write_note(stem.with_suffix(".holder"), asdict(holder))
    released = Event()

    def listen(stop: Event) -> None:
        while not released.wait(_LISTEN_S):
            if read_note(stem.with_suffix(".stop")) == {"key": key}:
                stop.set()
                return

    try:
        if stop:
            Thread(target=listen, args=(stop,), daemon=True).start()
        yield
    finally:
        released.set()
        with suppress(OSError):
            remove_file(stem.with_suffix(".holder"))


def _read_holder(path: Path) -> Holder | None:
    note = read_note(path) or {}
    try:
        return Holder(**{own.name: note[own.name] for own in fields(Holder) if own.name in note})
    except TypeError:
        return None
