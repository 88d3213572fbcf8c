"""Batches of records in an inbox: waiting for their files, and judging them on this PC."""

import os
from collections.abc import Container
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bench.core.disk import replace_file, write_whole
from bench.errors import CapbenchError, InputError
from bench.history.store import Store
from bench.specs.batch import SERIAL, Batch
from bench.specs.part import part_from
from bench.specs.record_batch import FILE, RecordSpec, read_record_batch
from bench.specs.toml_file import TomlFile
from bench.tables.table import read_table
from flows.nights import chores, inbox, shares
from flows.nights.journal import journal
from flows.nights.orders import NO_RIG, RigResult, VerdictRow
from flows.nights.settings import Settings
from flows.nights.tickets import Ticket
from flows.procedures.files.run import FilesJob, run_files


def lists_records(path: Path, has_rig: bool) -> bool:
    """Where a rig could measure the part, a batch with slots is the rig's."""
    try:
        table = read_table(path, (SERIAL, FILE))
    except InputError:
        return False
    headings = (heading.casefold() for record in table.records[:1] for heading in record.extra)
    return not (has_rig and any(heading.startswith("slot") for heading in headings))


def named_by(batch: Batch, folder: Path) -> dict[str, Path]:
    """Where each record of a batch lies in `folder`, by its name in the batch.

    Whoever can write to an inbox must not get this PC's other files copied into the history.
    """
    found = {}
    for row in batch.rows:
        for name in RecordSpec.of(row.extra).names:
            if not _lies_in(folder, name):
                problem = f"{name} is no file's name in the inbox; put the records in there"
                raise InputError.at(batch.path, problem, row.line)
            found[name] = folder / name
    return found


def _lies_in(folder: Path, name: str) -> bool:
    steps = Path(name).parts
    try:
        (folder / name).is_file()  # Raises for a name that the system cannot have.
        straight = (folder / name).resolve() == folder.resolve().joinpath(*steps)
    except (OSError, ValueError, RuntimeError):
        return False
    own = (inbox.TAKEN, inbox.DONE, inbox.REFUSED, Path(name).anchor)
    return straight and bool(steps) and steps[0] not in own


def why_to_wait(settings: Settings, batch: Batch, unready: Container[Path]) -> str | None:
    """A record that never comes must not keep the others from their verdicts for good."""
    records = named_by(batch, batch.path.parent)
    if busy := [name for name, path in records.items() if path in unready]:
        return f"{busy[0]} is still being written"
    missing = [name for name, path in records.items() if not path.is_file()]
    hours = settings.spec.record_wait_hours
    if missing and datetime.now(UTC) < inbox.dropped_at(batch.path) + timedelta(hours=hours):
        return (
            f"{len(missing)} of its records have not arrived, such as {missing[0]}. After "
            f"{hours:g} hours it is judged without them"
        )
    return None


def judge_records(settings: Settings, ticket: Ticket) -> RigResult:
    """The records move in beside their batch file first. Cut short, it can be done again."""
    note, store = ticket.note, Store(settings.store)
    run_id = note.run_ids[NO_RIG]
    try:
        batch = read_record_batch(ticket.batch)
        _gather(batch, ticket)
        part = part_from(TomlFile.of(Path(note.part_name), note.part_text))
        shares.require(settings, settings.store)
        store.check_writable()
        job = FilesJob(batch, part, store, operator="nightly QA", run_id=run_id)
        outcome = run_files(job, journal(note.batch_name))
    except (CapbenchError, OSError) as error:
        again = f"move its files from {ticket.destination} into the inbox again"
        return RigResult(rig=NO_RIG, exit_code=3, problem=f"{error}; {again}", stopped=True)
    if settings.shared_store:
        chores.attempt(settings, "upload", lambda: chores.upload_history(settings))
    notes = outcome.warnings
    if any(cell.fault and cell.fault.cause == "no_record" for cell in outcome.record.cells):
        notes.append("for records that come late, drop a batch that lists only their cells")
    return RigResult(
        rig=NO_RIG,
        exit_code=outcome.exit_code,
        run_id=run_id,
        rig_kind="none",
        report=str(outcome.report) if outcome.report else None,
        cells=tuple(map(VerdictRow.of, outcome.record.cells)),
        notes=tuple(notes),
    )


def _gather(batch: Batch, ticket: Ticket) -> None:
    for name, path in named_by(batch, ticket.folder.parent.parent).items():
        if path.is_file() and not (ticket.folder / name).exists():
            (ticket.folder / name).parent.mkdir(parents=True, exist_ok=True)
            if os.access(path.parent, os.W_OK):
                replace_file(path, ticket.folder / name)
            else:  # A folder that an operator has made may be theirs alone to change.
                write_whole(ticket.folder / name, path.read_bytes())
