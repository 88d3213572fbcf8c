"""One pass over the history for all that a trend needs, as arrays."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array, Mask
from bench.core.figures import CONDITIONS
from bench.core.results import Verdict
from bench.errors import InputError
from bench.history.schema import FIGURES
from bench.history.sql.sandbox import literal
from bench.history.views import History, incomplete
from bench.trends.causes.evidence import NO_SLOT
from bench.trends.request import Selection
from bench.trends.selecting.conditions import (
    Conditions,
    conditions_of_part,
    key_columns,
    key_sources,
    name_setups,
)
from bench.trends.spc.subgroups import Integers

_T = TypeVar("_T")
_VERDICTS = list(Verdict)
_OWN_COLUMNS = ("firmware", "calibration_id", "operator", "software")
_MOST_NAMES = 20
_NOT_VALID = (Verdict.ERROR, Verdict.PENDING)
_RECENT = 4
"""Rows of this many rigs or batches may take turns in a table, and still be read quickly."""


@dataclass(frozen=True, eq=False)
class Results:
    """One entry for each result, in no order. `at` is in Unix seconds; NaN stands for no value.

    `batch`, `rig`, `run` and `conditions` index their names. A cell's retests share its `cell`.
    """

    batch_names: tuple[str, ...]
    rig_names: tuple[str | None, ...]
    run_ids: tuple[str, ...]
    all_conditions: tuple[Conditions, ...]
    batch: Integers
    rig: Integers
    run: Integers
    conditions: Integers
    cell: NDArray[np.uint64]
    serial: NDArray[np.object_]
    verdict: Integers
    slot: Integers
    at: Array
    loop_ohm: Array
    figures: Mapping[str, Array]

    def judged(self, *verdicts: Verdict) -> Mask:
        """Which results have one of these verdicts."""
        return np.asarray(np.any([self.verdict == _VERDICTS.index(v) for v in verdicts], axis=0))

    @cached_property
    def valid(self) -> Mask:
        return ~self.judged(*_NOT_VALID)

    @cached_property
    def has_value(self) -> Mask:
        """Which results have any of the figures."""
        return np.asarray(np.any([np.isfinite(own) for own in self.figures.values()], axis=0))


def read_results(history: History, selection: Selection, figures: Sequence[str]) -> Results:
    """The results that the selection's part, rigs, slots and columns choose."""
    columns = {
        "serial": "serial",
        "cell": "hash(lower(serial))",
        "verdict": "CASE verdict "
        + " ".join(f"WHEN '{verdict}' THEN {code}" for code, verdict in enumerate(_VERDICTS))
        + " END::TINYINT",
        "slot": f"coalesce(slot, {NO_SLOT})",
        "at": "epoch_us(measured_at)",
        "stored": "epoch_us(stored_at)",
        "loop_ohm": "coalesce(loop_ohm, 'NaN')",
    }
    for number, figure in enumerate(figures):
        sql = figure if figure in FIGURES else f"figures[{literal(figure)}]"
        columns[f"figure_{number}"] = f"coalesce({sql}, 'NaN')"
    where, filters = where_sql(history, selection)
    flat, groups, group = _read_grouped(history, columns, where, filters)
    if not groups:
        raise _nothing_chosen(history, selection)
    (batch_names, batch), (rig_names, rig), (run_ids, run), (key_texts, key) = (
        _numbered(names, group) for names in zip(*groups, strict=True)
    )
    keys = [tuple(json.loads(text)) for text in key_texts]
    if len(filters) > 1:  # A setup's id must not depend on which results are chosen.
        setups = conditions_of_part(history, selection.part)
    else:
        valid = np.logical_and.reduce([flat["verdict"] != _VERDICTS.index(v) for v in _NOT_VALID])
        first_stored = np.full(len(keys), np.inf)
        np.minimum.at(first_stored, key, np.where(valid, flat["stored"], np.inf))
        setups = name_setups(history, selection.part, zip(keys, first_stored.tolist(), strict=True))
    all_conditions, condition = _numbered([setups[own] for own in keys], key)
    return Results(
        batch_names=batch_names,
        rig_names=rig_names,
        run_ids=run_ids,
        all_conditions=all_conditions,
        batch=batch,
        rig=rig,
        run=run,
        conditions=condition,
        cell=flat["cell"] + batch.view(np.uint64),
        serial=flat["serial"],
        verdict=flat["verdict"],
        slot=flat["slot"],
        at=flat["at"] / 1e6,
        loop_ohm=flat["loop_ohm"],
        figures={figure: flat[f"figure_{number}"] for number, figure in enumerate(figures)},
    )


def _read_grouped(
    history: History, columns: Mapping[str, str], where: str, parameters: Sequence[object]
) -> tuple[dict[str, Any], list[list[Any]], Integers]:
    """These columns; each distinct batch, rig, run and setup key; and which of them each row has.

    Such a group's names are long, and its rows lie close together. So each row brings only a hash
    of them, and spells them out unless one of the rows just before it had the same hash. That
    takes half the time of a GROUP BY. A key is left as JSON text, since many groups share it.
    """
    names, key = "batch, rig, run_id", f"json_array({', '.join(key_columns())})::VARCHAR"
    seen = " OR ".join(f'"#group" = lag("#group", {back + 1}) OVER ()' for back in range(_RECENT))
    flat = history.arrays(
        f"""SELECT {", ".join(f'{sql} AS "{name}"' for name, sql in columns.items())}, "#group",
                   if({seen}, NULL, json_array({names}, {key})) AS names
            FROM (SELECT *, hash({names}, {", ".join(key_sources())}) AS "#group"
                  FROM results WHERE {where})""",
        parameters,
    )
    spelt = np.flatnonzero(~np.ma.getmaskarray(flat["names"]))
    hashes, first = np.unique(flat["#group"][spelt], return_index=True)
    groups = json.loads(f"[{','.join(flat.pop('names')[spelt[first]].tolist())}]")
    return flat, groups, np.searchsorted(hashes, flat.pop("#group"))


def _numbered(names: Sequence[_T], group: Integers) -> tuple[tuple[_T, ...], Integers]:
    """From each group's name: the distinct names in a fixed order, and each result's number."""
    numbers = {name: number for number, name in enumerate(sorted(set(names), key=str))}
    return tuple(numbers), np.array([numbers[name] for name in names], dtype=np.int64)[group]


def _filters(history: History, selection: Selection) -> list[tuple[str, str, Sequence[object]]]:
    """Each filter in use: its option, its column and the values that it lets through."""
    filters: list[tuple[str, str, Sequence[object]]] = [
        ("--part", "part", [selection.part]),
        ("--rig", "rig", selection.rigs),
        ("--slot", "slot", selection.slots),
        *((f"--where {n}", _column(history, n), [v]) for n, v in selection.where.items()),
    ]
    return [own for own in filters if own[2]]


def where_sql(history: History, selection: Selection) -> tuple[str, list[object]]:
    """The condition on `results`, and its parameters."""
    filters = _filters(history, selection)
    terms = [f"{column} IN ({', '.join('?' * len(values))})" for _, column, values in filters]
    return " AND ".join(terms), [value for *_, values in filters for value in values]


def _column(history: History, name: str) -> str:
    """The quoted name of a column to filter by. A batch file's own comes first."""
    known = {column.lower(): column for column in (*_OWN_COLUMNS, *history.extra_columns)}
    column = known.get(f"extra_{name.lower()}") or known.get(name.lower())
    if column is None:
        raise InputError(f"--where {name}: no such column; use {some_of(known.values())}")
    return '"' + column.replace('"', '""') + '"'


def some_of(names: Iterable[object]) -> str:
    """A list for a message, cut short if it is long."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - _MOST_NAMES} more" if len(texts) > _MOST_NAMES else ""
    return ", ".join(texts[:_MOST_NAMES]) + more


def _nothing_chosen(history: History, selection: Selection) -> InputError:
    parts = stored_parts(history)
    if selection.part in parts:
        problem = f"no result of part {selection.part} matches the filters"
        for option, column, _ in _filters(history, selection)[1:]:
            sql = f"SELECT DISTINCT {column} FROM results WHERE part = ? ORDER BY 1"
            stored = [v for (v,) in history.query(sql, [selection.part]).rows if v is not None]
            problem += (
                f"; {option} can be {some_of(stored)}" if stored else f"; none has a {option}"
            )
        return refusal(history, problem)
    hint = f"it has {some_of(parts)}" if parts else "run `capbench qa` or `capbench import` first"
    return refusal(history, f"the history has no results of part {selection.part}; {hint}")


def no_values(history: History, part: str, figure: str) -> InputError:
    """The error for a figure that no result has, naming those that some do."""
    counts = ", ".join(f"count({name})" for name in FIGURES)
    *stored, others = history.query(
        f"SELECT {counts}, flatten(list(DISTINCT map_keys(figures))) FROM results WHERE part = ?",
        [part],
    ).rows[0]
    names = {name for name, count in zip(FIGURES, stored, strict=True) if count} | {*(others or ())}
    names = {name for name in names - {figure, *CONDITIONS} if not name.startswith("u_")}
    hint = f"; --figure can be {some_of(sorted(names))}" if names else ""
    return refusal(history, f"no valid result chosen of part {part} has a value of {figure}{hint}")


def damage_notes(history: History) -> list[str]:
    """The note on the damaged files that the answers so far left out, if there are any."""
    damaged = history.damaged
    return [incomplete(damaged)] if damaged else []


def refusal(history: History, problem: str) -> InputError:
    """What seems to be missing may lie in a damaged file, so those are named too."""
    return InputError("\n".join([problem, *damage_notes(history)]))


def stored_parts(history: History) -> list[str]:
    return [part for (part,) in history.query("SELECT DISTINCT part FROM results ORDER BY 1").rows]


def only_part(history: History) -> str:
    parts = stored_parts(history)
    if not parts:
        raise refusal(history, "the history has no cell's result; for HIL metrics, give --hil")
    if len(parts) > 1:
        raise InputError(f"give --part; the history has {some_of(parts)}")
    return parts[0]
