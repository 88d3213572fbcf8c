"""The outbox. A notice waits on disk, for each channel, until that channel has taken it."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from filelock import FileLock
from pydantic import ValidationError

from bench.core.disk import write_whole
from flows.nights.channels import Event, Notice, NotSent, channels
from flows.nights.journal import say
from flows.nights.settings import Settings

_KEPT_S = 30 * 24 * 3600


def notice_of(settings: Settings, event: Event, key: str, subject: str, details: str) -> Notice:
    identity = hashlib.sha256(ascii((settings.name, event, key)).encode()).hexdigest()[:20]
    # `text` stands alone, since it is all that a chat service shows.
    text = f"{subject}\n{details}".strip().encode(errors="replace").decode()
    first = text.partition("\n")[0]
    return Notice(id=identity, event=event, pc=settings.name, subject=first, text=text)


def notify(settings: Settings, event: Event, key: str, subject: str, details: str = "") -> None:
    """Tell people, once for each `event` and `key`. It never raises."""
    notice = notice_of(settings, event, key, subject, details)
    say(notice.text)
    for channel, send in channels(settings).items():
        folder = _outbox(settings) / channel
        try:
            if not any((folder / f"{notice.id}{end}").exists() for end in (".json", ".sent")):
                write_whole(folder / f"{notice.id}.json", notice.model_dump_json().encode())
        except OSError:  # A full disk is just what people need to hear of.
            with suppress(NotSent):
                send(notice)
    for problem in deliver(settings):
        say(problem)


def deliver(settings: Settings) -> list[str]:
    """Send what is waiting, and return what stands in the way."""
    problems: list[str] = []
    # A lock that is taken raises an OSError too; its holder or the next call does the sending.
    with suppress(OSError), FileLock(_outbox(settings) / "sending.lock", timeout=5):
        for channel, send in channels(settings).items():
            problems += _empty(_outbox(settings) / channel, send)
    return [f"A notice will be tried again: {problem}" for problem in dict.fromkeys(problems)]


def _empty(folder: Path, send: Callable[[Notice], None]) -> list[str]:
    for path in folder.glob("*"):
        if time.time() - path.stat().st_mtime > _KEPT_S:
            path.unlink()
    problems: list[str] = []
    for path in sorted(folder.glob("*.json"), key=lambda path: path.stat().st_mtime_ns):
        try:
            with suppress(ValidationError):
                send(Notice.model_validate_json(path.read_bytes()))
            path.replace(path.with_suffix(".sent"))
        except NotSent as error:
            problems.append(str(error))
            # One notice that is refused must not block the rest, nor a dead line take all night.
            if len(problems) == 3:
                break
    return problems


def _outbox(settings: Settings) -> Path:
    return settings.state / "outbox"
