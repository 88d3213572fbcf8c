"""Taking batch files from the inboxes: whole, sound, and with no slot claimed twice."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from bench.core.runs import new_id
from bench.errors import InputError
from bench.specs.batch import Batch, BatchRow, read_batch
from bench.specs.part import read_part
from bench.specs.record_batch import read_record_batch
from drivers.access import RigAccess
from flows.nights import inbox, shares
from flows.nights.journal import say
from flows.nights.notices import notify
from flows.nights.orders import NO_RIG, VerdictRow
from flows.nights.record_batches import lists_records, named_by, why_to_wait
from flows.nights.settings import Settings
from flows.nights.tickets import Ticket, TicketState
from flows.procedures.qa.job import check_inputs

MAX_BYTES = 300_000
"""A file travels to its rigs as a parameter, of which Prefect takes 512 KB."""

Place = tuple[str, int | None]


def places(cells: Iterable[VerdictRow]) -> set[Place]:
    return {(cell.rig, cell.slot) for cell in cells}


def claims(settings: Settings, rigs: Sequence[str]) -> dict[Place, str]:
    """The slots that waiting files name, each with such a file."""
    found: dict[Place, str] = {}
    for path in _waiting(settings):
        try:
            found |= dict.fromkeys(places(_cells(settings, path, rigs)), path.name)
        except InputError:
            continue
    return found


def take_batches(settings: Settings, rigs: Sequence[str], not_after: datetime) -> list[Ticket]:
    """Take each file that can run on these rigs, and set aside each that cannot."""
    parts = _waiting(settings)
    of_records, records = _records_apart(settings, parts)
    unready = inbox.unready(
        [*parts, *of_records, *filter(Path.is_file, records)], settings.spec.quiet_seconds
    )
    listed: dict[Path, list[VerdictRow]] = {}
    for path in filter(Path.exists, parts):
        try:
            listed[path] = _cells(settings, path, rigs)
        except InputError as error:
            if path not in unready:
                _refuse(settings, path, str(error))
    tickets = []
    for path in filter(Path.exists, parts | of_records):
        try:
            if path in unready:
                _leave(settings, path, unready[path])
            elif path in of_records:
                tickets += _take_records(settings, path, of_records[path], unready, not_after)
            elif path in listed:
                _check_alone(path, listed)
                tickets.append(_take(settings, path, parts[path], listed[path], not_after))
        except InputError as error:
            # A part file that someone has spoilt is no fault of the batch.
            if error.path == path:
                _refuse(settings, path, str(error))
            else:
                _leave(settings, path, str(error))
        except OSError as error:
            _leave(settings, path, f"it cannot be moved ({error.strerror})")
    return tickets


def _waiting(settings: Settings) -> dict[Path, Path]:
    """Each file, with its part file. An inbox that is not there does not hide the others."""
    parts: dict[Path, Path] = {}
    for folder, part in settings.inboxes.items():
        try:
            if not shares.why_away(settings, folder):
                folder.mkdir(exist_ok=True)
                parts |= dict.fromkeys(inbox.waiting(folder), part)
        except OSError as error:
            subject = f"The inbox {folder} cannot be read: {error.strerror}"
            notify(settings, "night_missed", f"{folder} {datetime.now(UTC):%F}", subject)
    return parts


def _records_apart(
    settings: Settings, parts: dict[Path, Path]
) -> tuple[dict[Path, Path], set[Path]]:
    """Take out of `parts` the batches of records, and the records. What is left is for rigs."""
    has_rig = dict.fromkeys(parts.values(), True)
    for part in has_rig:
        with suppress(InputError):
            has_rig[part] = read_part(part).spec.sweep.load == "short"
    batches: dict[Path, Path] = {}
    records: set[Path] = set()
    for path, part in parts.items():
        with suppress(OSError, InputError):
            if path.stat().st_size <= MAX_BYTES and lists_records(path, has_rig[part]):
                batches[path] = part
                records |= {*named_by(read_record_batch(path), path.parent).values()}
    # A record may arrive before its batch file, so where no rig is meant, nothing is refused.
    known = {*batches, *records}
    strays = [path for path, part in parts.items() if not has_rig[part] and path not in known]
    if strays:
        others = f" and {len(strays) - 1} more" if len(strays) > 1 else ""
        subject = f"No batch names {strays[0].name}{others} in {strays[0].parent}"
        details = f"A batch has the columns serial and file, and up to {MAX_BYTES // 1000} kB."
        notify(settings, "batch_refused", f"{subject} {datetime.now(UTC):%F}", subject, details)
    for path in (*known, *strays):
        parts.pop(path, None)
    return batches, records


def _take_records(
    settings: Settings, path: Path, part: Path, unready: Mapping[Path, str], not_after: datetime
) -> list[Ticket]:
    batch = read_record_batch(path)
    read_part(part).require_limits()
    if why := why_to_wait(settings, batch, unready):
        _leave(settings, path, why)
        return []
    cells = [
        VerdictRow(serial=row.serial, batch=row.batch, rig=NO_RIG, slot=None) for row in batch.rows
    ]
    return [_take(settings, path, part, cells, not_after)]


def _cells(settings: Settings, path: Path, rigs: Sequence[str]) -> list[VerdictRow]:
    if not path.name.isprintable():
        raise InputError.at(path, "the name holds characters that cannot be printed; rename it")
    batch = read_batch(path)
    if path.stat().st_size > MAX_BYTES:
        raise InputError.at(path, f"an inbox takes files up to {MAX_BYTES // 1000} kB; split it")
    if batch.rows[0].slot is None:
        problem = "has no slot column; add one, or run it by day with `capbench qa --trays`"
        raise InputError.at(path, problem)
    cells: dict[Place, VerdictRow] = {}
    for row, rig in zip(batch.rows, _rigs_of(settings, batch, rigs), strict=True):
        if first := cells.get((rig, row.slot)):
            problem = (
                f"slot {row.slot} of {rig} already holds {first.serial}; correct it, or run a "
                "batch of several trays by day with `capbench qa --trays`"
            )
            raise InputError.at(path, problem, row.line)
        cells[rig, row.slot] = VerdictRow(
            serial=row.serial, batch=row.batch, rig=rig, slot=row.slot
        )
    return list(cells.values())


def _rigs_of(settings: Settings, batch: Batch, rigs: Sequence[str]) -> list[str]:
    """A file that names no rig is for this PC's only rig, or else for the fleet's only one."""
    known, listing = {rig.casefold(): rig for rig in rigs}, ", ".join(rigs) or "none"
    if not any(row.rig for row in batch.rows):
        nearest = list(settings.rigs()) if len(settings.spec.rigs) == 1 else rigs
        if len(nearest) == 1:
            return [nearest[0]] * len(batch.rows)

    def rig_of(row: BatchRow) -> str:
        if rig := known.get((row.rig or "").casefold()):
            return rig
        problem = f"there is no rig {row.rig}" if row.rig else "this cell has no rig"
        fix = f"name one in the column `rig` (the rigs are: {listing})"
        raise InputError.at(batch.path, f"{problem}; {fix}", row.line)

    return [rig_of(row) for row in batch.rows]


def _check_alone(path: Path, listed: Mapping[Path, Sequence[VerdictRow]]) -> None:
    """Nobody changes cells at night, so two files for a slot would judge one cell as two."""
    for other, cells in listed.items():
        if other != path and (both := places(cells) & places(listed[path])):
            rig, slot = min(both)
            problem = f"{other.name} also names slot {slot} of {rig}"
            raise InputError.at(path, f"{problem}; drop only the file whose cells are in the rig")


def _take(
    settings: Settings, path: Path, part: Path, cells: Sequence[VerdictRow], not_after: datetime
) -> Ticket:
    now, rigs = datetime.now(UTC), list(dict.fromkeys(cell.rig for cell in cells))
    for name, rig in settings.rigs().items():
        if name in rigs:
            check_inputs(read_batch(path), RigAccess.of(rig), read_part(part), own_rows=True)
    note = TicketState(
        batch_name=path.name,
        part_name=part.name,
        part_text=read_part(part).file.text,
        dropped_at=min(now, inbox.dropped_at(path)),
        not_after=not_after,
        cells=tuple(cells),
        run_ids={rig: new_id(now) for rig in rigs},
    )
    ticket = Ticket.take(path, new_id(now), note)
    where = f"on {', '.join(rigs)}" if any(rigs) else "from files"
    say(f"Took {path.name}: {len(cells)} cells {where}")
    return ticket


def _refuse(settings: Settings, path: Path, reason: str) -> None:
    reason = reason.replace(str(path), path.name)
    try:
        moved = inbox.set_aside(path, reason)
    except OSError as error:
        _leave(settings, path, f"{reason}. It cannot be set aside ({error.strerror})")
        return
    details = f"{reason}\nIt is now in {moved.parent}"
    notify(settings, "batch_refused", str(moved), f"Batch {path.name} was refused", details)


def _leave(settings: Settings, path: Path, reason: str) -> None:
    key, subject = f"{path} {reason} {datetime.now(UTC):%F}", f"Batch {path.name} was not run"
    notify(settings, "batch_refused", key, subject, f"It stays in the inbox, because {reason}")
