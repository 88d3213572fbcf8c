"""Ending a run when the `capbench serve` that started it has died, as by kill -9.

Nobody could cancel such a run, and the next `serve` would take it for dead and start it again.
`serve` holds a file lock, which dies with it, and each of its runs waits for that lock.
"""

import os
import secrets
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from flows.nights.journal import say

_VARIABLE = "CAPBENCH_SERVE_LIFELINE"
_GRACE_S = 20


@contextmanager
def held_for_runs(folder: Path) -> Iterator[None]:
    """The lock's name is new each time, so that no run takes a later `serve` for its own."""
    for old in folder.glob("lifeline-*"):
        with suppress(OSError):
            old.unlink()
    path = folder / f"lifeline-{secrets.token_hex(8)}"
    with FileLock(path):
        os.environ[_VARIABLE] = str(path)
        try:
            yield
        finally:
            del os.environ[_VARIABLE]


def end_with_serve() -> None:
    """Call it in a run's process. A run that some other worker has started is left alone."""
    if path := os.environ.get(_VARIABLE):
        threading.Thread(target=_follow, args=(path,), daemon=True).start()


def _follow(path: str) -> None:
    with FileLock(path).acquire(poll_interval=0.25):
        say("A run ends, because the `capbench serve` that started it has gone")
    # The run unwinds as when `serve` is stopped: it opens the switches, and keeps its cells.
    if sys.platform == "win32":  # There `os.kill` ends a process without calling its handler.
        signal.raise_signal(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    # Prefect would go on for minutes, trying to report to a server that has gone too.
    os._exit(128 + signal.SIGTERM)
