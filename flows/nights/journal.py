"""The lines that unattended work prints, for a terminal or the system's journal."""

import sys
from contextlib import suppress
from datetime import datetime

from flows.events import Event, Progress


def say(message: str) -> None:
    """A reader that has gone, or a full disk under the log, must not stop a run."""
    with suppress(OSError, ValueError):
        sys.stderr.write(f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S} {message}\n")
        sys.stderr.flush()


def journal(subject: str) -> Progress:
    def write(event: Event) -> None:
        if event.message:
            say(f"{subject}: {event.message}" if subject else event.message)

    return Progress((write,))
