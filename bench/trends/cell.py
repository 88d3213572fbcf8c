"""One cell across its retests and its ageing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import Any

from bench.core.figures import CONDITIONS, FIGURES
from bench.history import schema
from bench.history.views import History
from bench.trends.results import SIMULATED_KINDS
from bench.trends.selecting.conditions import Conditions, Key, conditions_of_part, key_columns
from bench.trends.selecting.reading import damage_notes, refusal

_UNSHOWN = CONDITIONS.keys() - {"current_a", "rated_v"}


@dataclass(frozen=True)
class CellVisit:
    """One result. `change_percent` is each figure's change since the first valid like result."""

    measured_at: datetime
    age_days: float
    run_id: str
    rig: str | None
    slot: int | None
    setup: str
    simulated: bool
    verdict: str
    reasons: tuple[str, ...]
    figures: Mapping[str, float]
    change_percent: Mapping[str, float]


@dataclass(frozen=True)
class CellHistory:
    """A cell's results in order of time. A part, a batch and a serial identify a cell."""

    serial: str
    part: str
    batch: str
    results: tuple[CellVisit, ...]
    notes: tuple[str, ...]


def cell_history(
    history: History, serial: str, part: str | None = None, batch: str | None = None
) -> list[CellHistory]:
    """The history of each cell with this serial, which other parts and batches may use too."""
    columns = [name for name in FIGURES if name in schema.FIGURES and name != "loop_ohm"]
    rows = history.query(
        f"""
        SELECT part, batch, measured_at, run_id, rig, slot, verdict, reasons, figures,
               rig_kind, row({", ".join(key_columns())}) AS key,
               struct_pack({", ".join(columns)}) AS own_columns
        FROM results WHERE serial = ? AND part = coalesce(?, part) AND batch = coalesce(?, batch)
        ORDER BY part, batch, measured_at, run_id""",
        [serial, part, batch],
    ).records()
    if not rows:
        where = (f" of part {part}" if part else "") + (f" in batch {batch}" if batch else "")
        problem = f"the history has no cell {serial}{where}; a serial is text, so 0001 is not 1"
        raise refusal(history, problem)
    cells = []
    for (own_part, own_batch), own in groupby(rows, lambda row: (row["part"], row["batch"])):
        visits = tuple(_visits(list(own), conditions_of_part(history, own_part)))
        notes = []
        if len({visit.setup for visit in visits if visit.change_percent}) > 1:
            notes.append("the setups differ, so each change is since the first result of its own")
        notes += damage_notes(history)
        cells.append(CellHistory(serial, own_part, own_batch, visits, tuple(notes)))
    return cells


def _visits(
    rows: Sequence[Mapping[str, Any]], setups: Mapping[Key, Conditions]
) -> Iterator[CellVisit]:
    firsts: dict[tuple[str, str], float] = {}
    for row in rows:
        setup = setups[row["key"]].id
        stored = row["own_columns"] | {
            name: value
            for name, value in (row["figures"] or {}).items()
            if not name.startswith("u_") and name not in _UNSHOWN
        }
        figures = {n: v for n, v in stored.items() if v is not None and math.isfinite(v)}
        changes = {}
        if row["verdict"] not in ("ERROR", "PENDING"):
            for name, value in figures.items():
                if first := firsts.setdefault((setup, name), value):
                    changes[name] = 100 * (value - first) / abs(first)
        yield CellVisit(
            measured_at=row["measured_at"],
            age_days=(row["measured_at"] - rows[0]["measured_at"]).total_seconds() / 86400,
            run_id=row["run_id"],
            rig=row["rig"],
            slot=row["slot"],
            setup=setup,
            simulated=row["rig_kind"] in SIMULATED_KINDS,
            verdict=row["verdict"],
            reasons=tuple(row["reasons"] or ()),
            figures=figures,
            change_percent=changes,
        )
