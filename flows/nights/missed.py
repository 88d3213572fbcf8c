"""Noticing a night that did not run. It needs no Prefect, which may be the cause."""

from datetime import UTC, datetime, timedelta

from bench.core.disk import write_whole
from flows.nights.cron import due_times
from flows.nights.notices import notify
from flows.nights.settings import Settings

_STAMP = "last-night"
_CLOCK_SKEW = timedelta(minutes=1)


def note_night(settings: Settings, at: datetime) -> None:
    """Each night that was due by this time has begun, or has been reported."""
    write_whole(settings.state / _STAMP, at.isoformat().encode())


def report_missed(settings: Settings, up_since: datetime, now: datetime) -> None:
    """A night is missed once it is over, or once this PC has had time to begin it and has not."""
    cron = settings.spec.schedule.qa
    if not (cron and settings.inboxes):
        return
    try:
        last = datetime.fromisoformat((settings.state / _STAMP).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        note_night(settings, now)
        return
    missed = []
    for local in due_times(cron, settings.timezone, last + _CLOCK_SKEW):
        due = local.astimezone(UTC)
        if now < min(due + settings.night, max(due, up_since) + settings.patience):
            break
        missed.append(local)
    if missed:
        subject = f"The QA of {missed[-1]:%a %d %b %H:%M} did not run"
        if len(missed) > 1:
            subject += f", nor did the {len(missed) - 1} before it"
        why = (
            "`capbench serve` was not running then."
            if missed[-1] < up_since
            else "Check the Prefect server, and that the schedule is not paused there."
        )
        key = missed[0].astimezone(UTC).date().isoformat()
        notify(settings, "night_missed", key, subject, f"{why} Batch files stay in the inbox.")
        note_night(settings, missed[-1])
