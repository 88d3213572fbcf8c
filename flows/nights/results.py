"""The one result of a batch, from the answers of its rigs: its files and its notices."""

from collections.abc import Sequence
from pathlib import Path

from bench.core.disk import write_whole
from bench.errors import CapbenchError
from bench.history.views import connect
from bench.tables.export import write_csv
from flows.nights.chores import in_time
from flows.nights.journal import say
from flows.nights.notices import notify
from flows.nights.orders import Message, RigResult, VerdictRow, tally
from flows.nights.settings import Settings
from flows.nights.tickets import Ticket

_MAX_LISTED = 40


class BatchResult(Message):
    """`exit_code` is the worst of the rigs'. `cells` are in the order of the batch file."""

    file: str
    exit_code: int
    summary: str
    rigs: tuple[RigResult, ...]
    cells: tuple[VerdictRow, ...]
    signals: tuple[str, ...]
    notes: tuple[str, ...]


def conclude(settings: Settings, ticket: Ticket) -> BatchResult:
    """Write the result, tell people, and close the ticket. Cut short, it can be done again."""
    answers = [ticket.note.shares[rig] for rig in ticket.note.run_ids]
    cells = [_row_of(listed, ticket.note.shares[listed.rig]) for listed in ticket.note.cells]
    notes = [note for answer in answers for note in answer.notes]
    signals: dict[str, str] = {}
    try:
        signals = in_time(settings, lambda: _signals(settings, answers))
    except CapbenchError as error:
        notes.append(f"the trend was not checked: {error}")
    result = BatchResult(
        file=ticket.note.batch_name,
        exit_code=max(answer.exit_code for answer in answers),
        summary=tally(cells) + _origin(answers),
        rigs=tuple(answers),
        cells=tuple(cells),
        signals=tuple(signals.values()),
        notes=tuple(dict.fromkeys(notes)),
    )
    _write(ticket.batch, result)
    _announce(settings, ticket, result)
    for key, summary in signals.items():
        notify(settings, "trend_signal", key, f"Batch {result.file} signals on its trend", summary)
    ticket.close()
    return result


def _origin(answers: Sequence[RigResult]) -> str:
    earlier = [answer.from_earlier_run for answer in answers]
    if all(earlier):
        return " in an earlier run; nothing was measured"
    return ", partly from an earlier run" if any(earlier) else ""


def _row_of(listed: VerdictRow, answer: RigResult) -> VerdictRow:
    judged = next((cell for cell in answer.cells if cell.serial == listed.serial), None)
    return judged or listed.model_copy(update={"reasons": (_problem(answer, "rig"),)})


def _problem(answer: RigResult, word: str) -> str:
    return f"{word} {answer.rig}: {answer.problem}" if answer.rig else str(answer.problem)


def _signals(settings: Settings, answers: Sequence[RigResult]) -> dict[str, str]:
    from bench.trends.alerts import new_signals  # Brings in pandas and scipy.stats.

    run_ids = [answer.run_id for answer in answers if answer.run_id]
    if not run_ids:
        return {}
    with connect(settings.whole_history) as history:
        stored = history.query("SELECT DISTINCT run_id FROM results WHERE verdict <> 'PENDING'")
        if missing := {*run_ids} - {run_id for (run_id,) in stored.rows}:
            raise CapbenchError(f"run {min(missing)} has not reached {settings.whole_history}")
        found = [signal for run_id in run_ids for signal in new_signals(history, run_id)]
    return {ascii((s.part, s.batch, s.figure, s.rules)): s.summary for s in found}


def _write(batch: Path, result: BatchResult) -> None:
    """The names grow from the batch file's, so that neither can replace it."""
    text = result.model_dump_json(
        indent=2, exclude={"rigs": {"__all__": {"cells", "retry", "stopped"}}}
    )
    write_whole(batch.parent / f"{batch.stem[:60]}.result.json", text.encode())
    rows = [cell.model_dump() | {"reasons": "; ".join(cell.reasons)} for cell in result.cells]
    table = batch.with_name(f"{batch.stem[:60]}.verdicts.csv")
    headings = list(dict.fromkeys(name for row in rows for name in row))
    write_csv(table, headings, [list(map(row.get, headings)) for row in rows])


def _announce(settings: Settings, ticket: Ticket, result: BatchResult) -> None:
    key, subject = ticket.folder.name, f"Batch {result.file}: {result.summary}"
    lines = [
        f"{cell.serial}{f' ({cell.rig}, slot {cell.slot})' if cell.rig else ''} {cell.verdict}: "
        + "; ".join(cell.reasons)
        for cell in result.cells
        if cell.verdict not in ("PASS", None)
    ]
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"and {len(lines) - _MAX_LISTED} more"]
    lines += [_problem(answer, "Rig") for answer in result.rigs if answer.problem]
    lines += [f"Note: {note}" for note in result.notes]
    details = "\n".join([*lines, f"The verdicts are in {ticket.destination}"])
    if result.exit_code:
        notify(settings, "batch_failed", key, subject, details)
    elif any(answer.from_earlier_run for answer in result.rigs):
        notify(settings, "batch_refused", key, subject, details)
    elif settings.spec.notify.passed_batches:
        notify(settings, "batch_passed", key, subject, details)
    else:
        say(subject)
    for answer in result.rigs:
        if answer.exit_code == 3 and not answer.stopped:
            subject = f"Rig {answer.rig} needs attention"
            details = f"During batch {result.file}: {answer.problem}"
            notify(settings, "rig_fault", f"{key} {answer.rig}", subject, details)
