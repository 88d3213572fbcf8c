"""Leaving a loaded tray in a night's inbox, and finding what has become of it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from bench.core.runs import new_id
from bench.errors import InputError
from bench.specs.batch import Batch, BatchRow, batch_from, batch_listing
from drivers.state.lock import is_held
from flows.nights import inbox, shares
from flows.nights.cron import due_times
from flows.nights.intake import claims
from flows.nights.results import BatchResult
from flows.nights.settings import Settings
from flows.panel.serials import Refused
from flows.panel.setup import Setup

LOADED_BY, LOADED_AT = "loaded_by", "loaded_at"
"""Columns of such a tray. The second also makes a retest differ from the batch before it."""


def inbox_for(setup: Setup, part: str | None) -> Path | None:
    if not (setup.nights and setup.nights.spec.schedule.qa and part and part in setup.parts):
        return None
    own = setup.parts[part].resolve()
    return next((box for box, file in setup.nights.inboxes.items() if file.resolve() == own), None)


def batch_for_tonight(setup: Setup, part: str, rows: Sequence[BatchRow], operator: str) -> Batch:
    """The file that a night would run. It is not written yet."""
    folder, now, rig = inbox_for(setup, part), datetime.now(UTC), setup.rig.spec.name
    if not (setup.nights and folder):
        raise Refused(setup.words("no_inbox", part=part))
    shares.require(setup.nights, folder)
    folder.mkdir(exist_ok=True)
    claimed = claims(setup.nights, [rig])
    for row in (row for row in rows if (rig, row.slot) in claimed):
        raise Refused(setup.words("slots_claimed", file=claimed[rig, row.slot]))
    extra = {LOADED_BY: operator, LOADED_AT: f"{now:%Y-%m-%d %H:%M:%S} UTC"}
    rows = [replace(row, rig=rig, extra={**row.extra, **extra}) for row in rows]
    batch = batch_listing(folder / f"panel-{new_id(now)}.csv", rows)
    if not _reads_back(batch):
        raise Refused(setup.words("cannot_be_filed"))
    return batch


def content_of(batch: Batch) -> bytes:
    return batch.text.encode("utf-8-sig")


def _reads_back(batch: Batch) -> bool:
    try:
        return batch_from(batch.path.name, content_of(batch)).rows == batch.rows
    except InputError:
        return False


def next_night(settings: Settings) -> datetime:
    return next(due_times(settings.spec.schedule.qa, settings.timezone, datetime.now(UTC)))


def is_served(settings: Settings) -> bool:
    try:
        return settings.serving_lock.exists() and is_held(settings.serving_lock)
    except OSError:
        return True  # The file is another user's, so there is no telling.


def is_taken(path: Path) -> bool:
    return _moved_to(inbox.TAKEN, path) is not None


def why_not_run(path: Path) -> str | None:
    """What the night said of a file that it has refused, or is done with."""
    if refused := _moved_to(inbox.REFUSED, path):
        return refused.with_name(inbox.REASON).read_text(encoding="utf-8").strip()
    if done := _moved_to(inbox.DONE, path):
        result = BatchResult.model_validate_json(done.with_suffix(".result.json").read_bytes())
        return "; ".join(rig.problem or result.summary for rig in result.rigs)
    return None


def _moved_to(folder: str, path: Path) -> Path | None:
    return next(path.parent.glob(f"{folder}/*/{path.name}"), None)
