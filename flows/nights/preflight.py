"""Finding by day, when a PC is set up, what would stop a night."""

from pathlib import Path

from bench.errors import InputError
from bench.history.store import Store
from drivers.access import RigAccess
from flows.nights.channels import check_secrets
from flows.nights.settings import Settings, read_settings
from flows.procedures.verify import check_references


def ready_settings(path: Path) -> Settings:
    """Read the settings and the files that they name, and make the folders."""
    settings = read_settings(path)
    settings.check()
    check_secrets(settings)
    for rig in settings.rigs().values():
        check_references(RigAccess.of(rig).file)
    for folder in (settings.state, *settings.inboxes):
        try:
            # Not its parents, which may be a share that is not mounted.
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError.at(folder, f"this folder cannot be made: {error.strerror}") from None
    if settings.spec.rigs and not settings.store.exists():
        Store(settings.store).check_writable()
    return settings
