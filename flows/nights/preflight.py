"""Finding by day, when a PC is set up, what would stop a night."""

from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path

from bench.errors import CapbenchError, InputError
from bench.history.store import Store
from drivers.access import RigAccess
from flows.nights import shares
from flows.nights.channels import check_secrets
from flows.nights.journal import say
from flows.nights.notices import notify
from flows.nights.settings import Settings, read_settings
from flows.procedures.verify import check_references


def ready_settings(path: Path) -> Settings:
    """Read the settings and the files that they name, and make the folders.

    A folder whose share is away is left for later, and so is the part file of such an inbox.
    """
    settings = read_settings(path)
    settings.check()
    check_secrets(settings)
    for rig in settings.rigs().values():
        check_references(RigAccess.of(rig).file)
    _make(settings.state)
    for folder in (*settings.inboxes, settings.store):
        if not shares.why_away(settings, folder):
            _prepare(settings, folder)
    return settings


def watch_folders(settings: Settings, were_away: Collection[Path]) -> set[Path]:
    """Tell of each folder that has gone, and prepare each that is back. Return those now away."""
    places = (*settings.inboxes, settings.store, settings.shared_store, settings.site)
    away, today = shares.away(settings, places), f"{datetime.now(UTC):%F}"
    for folder in away.keys() - were_away:
        notify(settings, "job_failed", f"{folder} {today}", f"Waiting for {folder}", away[folder])
    for folder in {*were_away} - away.keys():
        say(f"{folder} is available again")
        try:
            _prepare(settings, folder)
        except CapbenchError as error:
            subject = f"{folder} cannot be used"
            notify(settings, "job_failed", f"{subject} {today}", subject, str(error))
    return {*away}


def _prepare(settings: Settings, folder: Path) -> None:
    if folder in settings.inboxes:
        settings.check_part(folder)
        _make(folder)
    elif folder == settings.store and settings.spec.rigs and not folder.exists():
        Store(folder).check_writable()


def _make(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError.at(folder, f"this folder cannot be made: {error.strerror}") from None
