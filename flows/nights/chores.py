"""Scheduled work other than QA. Each returns a line on what it did, or raises."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import TypeVar

from bench.errors import CapbenchError, RigError, StoreError
from bench.history.compaction import compact
from bench.history.store import Store
from bench.history.upload import upload
from bench.history.views import incomplete
from flows.nights import shares
from flows.nights.journal import journal, say
from flows.nights.notices import notify
from flows.nights.settings import Settings
from flows.procedures import one_check

T = TypeVar("T")


def attempt(settings: Settings, name: str, chore: Callable[[], str]) -> tuple[int, str]:
    """Do a chore, and give its exit code and message. A failure is told once a day."""
    try:
        message = chore()
    except CapbenchError as error:
        key, subject = f"{name} {datetime.now(UTC):%F}", f"The {name} failed"
        event = "rig_fault" if isinstance(error, RigError) else "job_failed"
        notify(settings, event, key, subject, str(error))  # type: ignore[arg-type]
        return error.exit_code, str(error)
    say(message)
    return 0, message


def in_time(settings: Settings, work: Callable[[], T]) -> T:
    """Work on the shared store. A share that has gone may hang for good, instead of failing."""
    try:
        return shares.in_background(work).result(settings.patience.total_seconds())
    except TimeoutError:
        minutes = settings.spec.patience_minutes
        raise StoreError(f"{settings.whole_history}: no answer in {minutes:g} minutes") from None


def check_rig(settings: Settings, name: str) -> str:
    shares.require(settings, settings.store)
    check = one_check.check_rig(
        settings.rig_file(name),
        Store(settings.store),
        journal(""),
        operator="scheduled",
        wait=datetime.now(UTC) + settings.patience,
        purpose="the scheduled reference check",
    )
    if not check.passed:
        faults = "; ".join(finding.message for finding in check.findings)
        raise RigError(f"rig {name} is out of service until it passes a check: {faults}")
    return f"Rig {name} passed its reference check"


def upload_history(settings: Settings) -> str:
    shared = settings.shared_store
    shares.require(settings, settings.store, shared)
    if not shared or not settings.store.is_dir():
        return "There is nothing to upload"
    done = in_time(settings, lambda: upload(settings.store, shared))
    _require_whole(done.damaged)
    return "; ".join((f"Uploaded {done.files} files to {shared}", *done.warnings))


def compact_history(settings: Settings) -> str:
    """The PC that writes the site also looks after the shared store."""
    shares.require(settings, settings.store, settings.site and settings.shared_store)
    done = [compact(settings.store)] if settings.store.is_dir() else []
    if settings.site and settings.shared_store:
        done.append(compact(settings.shared_store))
    _require_whole([name for one in done for name in one.damaged])
    before, after = sum(d.files_before for d in done), sum(d.files_after for d in done)
    return f"Compacted the history from {before} files to {after}"


def write_report(settings: Settings) -> str:
    from bench.reports.site import write_site  # Brings in plotly and Jinja2.

    if not settings.site:
        raise settings.file.error(("site",), "this key is missing; add it")
    shares.require(settings, settings.whole_history, settings.site)
    site = write_site(settings.whole_history, settings.site)
    _require_whole(site.damaged)
    return f"Wrote {site.index}"


def _require_whole(damaged: Sequence[str]) -> None:
    if damaged:
        raise StoreError(incomplete(tuple(damaged)))
