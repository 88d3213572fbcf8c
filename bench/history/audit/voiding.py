"""Setting aside what should never have been stored, and giving up what was lost."""

from collections.abc import Sequence
from pathlib import Path

from bench.core.audit import Action, Subject, folded
from bench.errors import InputError
from bench.history.audit.dispositions import Decided, record, several
from bench.history.audit.reading import actions_where, missing_subjects, standings_of
from bench.history.format.receipts import KINDS
from bench.history.sql.standings import IN_FORCE
from bench.history.store import Store
from bench.history.views import History, connect

_INSTEAD = {
    "revise": "that import only revised rows; correct them with `import --revise`",
    "recompute": "to undo a recompute, recompute again with the earlier file",
    "certificate": "a certificate never changes; hold its cells, or void their results",
    "void": "a voiding cannot be undone; measure or import the results again",
    "accept_loss": "to undo that, restore the files",
}


def void(
    ids: Sequence[str],
    store: Store | Path | str = "history",
    *,
    reason: str,
    serials: Sequence[str] = (),
    operator: str | None = None,
) -> Decided:
    """Void runs, imports or decisions by their ids; with `serials`, only those cells' results."""
    store, serials = Store(store), several(serials)
    with connect(store.place) as history:
        subjects = [subject for name in several(ids) for subject in _subjects(history, name)]
        touched = history.query(
            "SELECT part, batch, serial, run_id FROM results "
            "WHERE run_id IN (SELECT unnest(?::VARCHAR[]))",
            [[subject.run_id for subject in subjects if subject.run_id]],
        ).rows
        if serials:
            subjects = _only(touched, serials)
            touched = [(s.part, s.batch, s.serial, s.run_id) for s in subjects]
    action = record(store, "void", dict.fromkeys(subjects), operator, reason)
    cells = {folded(*row[:3]) for row in touched}
    with connect(store.place) as history:
        near = standings_of(history, (row[0] for row in touched), (row[2] for row in touched))
    return Decided(action, tuple(own for own in near if own.key[:3] in cells))


def _subjects(history: History, name: str) -> list[Subject]:
    if history.query(
        "SELECT 1 FROM runs WHERE run_id = $id UNION ALL "
        "SELECT 1 FROM revisions WHERE run_id = $id LIMIT 1",
        {"id": name},
    ).rows:
        return [Subject(run_id=name)]
    actions = actions_where(history, "action_id = ?", [name])
    if not actions:
        raise InputError(
            f"there is no run, import or action {name}; list them with "
            '`capbench query "FROM runs"` or `capbench query "FROM actions"`'
        )
    if instead := _INSTEAD.get(actions[0].kind):
        raise InputError(f"{name} cannot be voided: {instead}")
    if not history.query(f"FROM {IN_FORCE} WHERE action_id = ? LIMIT 1", [name]).rows:
        raise InputError(f"{name} is void already")
    if actions[0].kind == "import":
        return [Subject(run_id=own.run_id, refers_to=name) for own in actions[0].subjects]
    return [Subject(refers_to=name)]


def _only(results: Sequence[tuple[str, str, str, str]], serials: Sequence[str]) -> list[Subject]:
    wanted = {serial.lower() for serial in serials}
    if unknown := wanted - {row[2].lower() for row in results}:
        raise InputError(f"--serial {min(unknown)}: there is no valid result of it to void there")
    return [Subject(*row) for row in results if row[2].lower() in wanted]


def accept_loss(store: Store, reason: str, operator: str | None = None) -> Action:
    """Let answers be complete without the files that are missing now. Pages go on saying so."""
    if not (lost := store.damaged):
        raise InputError("nothing is missing from this history")
    if not (subjects := missing_subjects(store.place, KINDS)):
        raise InputError(f"{lost[0]} is damaged, and still there; restore it, or delete it first")
    return record(store, "accept_loss", subjects, operator, reason)
