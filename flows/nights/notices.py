"""Telling people. Each channel has an outbox of its own, so that none can hold up another."""

import hashlib
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial

from flows.nights.channels import Event, Notice, NotSent, channels
from flows.nights.journal import say
from flows.nights.outbox import Outbox
from flows.nights.settings import Settings
from flows.nights.shares import in_background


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
    _queue(settings, notice)
    for problem in deliver(settings):
        say(problem)


def deliver(
    settings: Settings, clock: Callable[[], datetime] = lambda: datetime.now(UTC)
) -> list[str]:
    """Send what is waiting, and return what stands in the way."""
    outboxes = _outboxes(settings)
    sending = [in_background(partial(outbox.empty, clock)) for outbox in outboxes]
    problems: list[str] = []
    for outbox, left in zip(outboxes, (one.result() for one in sending), strict=True):
        problems += [f"A notice will be tried again: {why}" for why in left.waiting]
        for why in left.given_up:
            say(f"A notice was set aside: {why}")
        if left.given_up:
            # Without the notice's own words, which may be what was refused.
            subject = f"Not every notice could be sent by {outbox.folder.name}"
            key = f"{subject} {clock():%F}"
            _queue(settings, notice_of(settings, "job_failed", key, subject, _advice(outbox)))
    return [*dict.fromkeys(problems), *set_aside(settings)]


def set_aside(settings: Settings) -> list[str]:
    """A line for each channel that has notices which it could not send."""
    return [
        f"Notices that were not sent: {count}. {_advice(outbox)}"
        for outbox in _outboxes(settings)
        if (count := outbox.count_set_aside())
    ]


def _advice(outbox: Outbox) -> str:
    return f"They are in {outbox.set_aside}. To try one again, move it up one folder."


def _queue(settings: Settings, notice: Notice) -> None:
    for outbox in _outboxes(settings):
        try:
            outbox.add(notice)
        except OSError:  # A full disk is just what people need to hear of.
            try:
                outbox.send(notice, ())
            except NotSent as error:
                say(f"A notice could be neither kept nor sent: {error}")


def _outboxes(settings: Settings) -> list[Outbox]:
    folder = settings.state / "outbox"
    return [Outbox(folder / name, send) for name, send in channels(settings).items()]
