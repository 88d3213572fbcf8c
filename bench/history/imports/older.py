"""A table of older results, read whole before any of it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import get_args

from bench.core.results import RigKind, Verdict
from bench.errors import InputError
from bench.history import schema
from bench.specs.batch import BATCH, SERIAL
from bench.tables.dates import DateOrder, read_dates
from bench.tables.export import restore
from bench.tables.numbers import Mark
from bench.tables.table import Field, Table, TableRow, read_table

_SLOPE = "slope_f_per_ohm"
_FIELDS = (
    SERIAL,
    Field("batch", required=True, aliases=BATCH.aliases),
    Field("part", required=True, aliases=("part no", "part number", "part name", "p/n")),
    Field("measured_at", required=True, aliases=("date", "date time", "timestamp", "test date")),
    Field(_SLOPE, required=True, aliases=("slope", "slope F/Ω", "slope F/ohm")),
    # A column headed "capacitance" would be asked about as a misspelling of the one left out.
    *(Field(name) for name in schema.FIGURES if name not in (_SLOPE, "capacitance_per_v")),
    Field("verdict", aliases=("pass/fail",)),
    *map(Field, ("rig", "rig_kind", "slot")),
)
_VERDICTS = {
    **{verdict.value: verdict for verdict in Verdict if verdict != Verdict.PENDING},
    **dict.fromkeys(("PASSED", "OK"), Verdict.PASS),
    **dict.fromkeys(("FAILED", "NOK", "NG"), Verdict.FAIL),
    "": Verdict.UNJUDGED,
}
_MAX_SLOT = 1_000_000
_MAX_FIGURE = 1e15


@dataclass(frozen=True, slots=True)
class OlderResult:
    """One row. `figures` are in the order of its table's."""

    line: int
    serial: str
    batch: str
    part: str
    measured_at: datetime
    figures: tuple[float | None, ...]
    verdict: Verdict
    rig: str | None
    rig_kind: str
    slot: int | None
    extra: Mapping[str, str]


@dataclass(frozen=True)
class OlderTable:
    path: Path
    figures: tuple[str, ...]
    results: tuple[OlderResult, ...]


def read_older(
    path: Path, order: DateOrder | None = None, zone: tzinfo = UTC, mark: Mark | None = None
) -> OlderTable:
    """The results in a CSV file or workbook. Times that name no zone are in `zone`."""
    table = read_table(path, _FIELDS, mark)
    if not table.records:
        raise InputError.at(path, "lists no results; add a row for each below the headings")
    figures = tuple(name for name in schema.FIGURES if name in table.fields)
    dated = zip(table.records, read_dates(table, "measured_at", order, zone), strict=True)
    return OlderTable(path, figures, tuple(_result(table, r, at, figures) for r, at in dated))


def _result(table: Table, record: TableRow, at: datetime, names: tuple[str, ...]) -> OlderResult:
    figures = tuple(_figure(table, record, name) for name in names)
    verdict = _verdict(table, record)
    slopes = (record.cells.get(name) for name in (_SLOPE, "slope_ref_f_per_ohm"))
    if not any(slopes) and verdict not in (Verdict.FAIL, Verdict.ERROR):
        problem = f"{_SLOPE} is empty; fill it in, delete the row, or give it the verdict ERROR"
        raise InputError.at(table.path, problem, record.line)
    serial, batch, part = (restore(table.name(record, n)) for n in ("serial", "batch", "part"))
    return OlderResult(
        line=record.line,
        serial=serial,
        batch=batch,
        part=part,
        measured_at=at,
        figures=figures,
        verdict=verdict,
        rig=restore(table.name(record, "rig")) if record.cells.get("rig") else None,
        rig_kind=_rig_kind(table, record),
        slot=_slot(table, record),
        extra={restore(heading): restore(text) for heading, text in record.extra.items()},
    )


def _figure(table: Table, record: TableRow, name: str) -> float | None:
    """Instruments write an overload as 9.9e37, and one such value would spoil every chart."""
    value = table.number(record, name)
    if value is not None and abs(value) > _MAX_FIGURE:
        problem = f"{name} {value:g} is an overload code, not a reading; clear it or delete the row"
        raise InputError.at(table.path, problem, record.line)
    return value


def _verdict(table: Table, record: TableRow) -> Verdict:
    text = record.cells.get("verdict", "")
    if text.upper() not in _VERDICTS:
        problem = f"verdict {text[:40]!r} is not PASS, MARGINAL, FAIL or ERROR"
        raise InputError.at(table.path, f"{problem}; give one, or leave it empty", record.line)
    return _VERDICTS[text.upper()]


def _rig_kind(table: Table, record: TableRow) -> str:
    kind = record.cells.get("rig_kind", "").lower() or "none"
    if kind not in get_args(RigKind):
        problem = f"rig_kind {kind[:40]!r} is not one of {', '.join(get_args(RigKind))}"
        raise InputError.at(table.path, f"{problem}; give one, or leave it empty", record.line)
    return kind


def _slot(table: Table, record: TableRow) -> int | None:
    slot = table.number(record, "slot")
    if slot is not None and not (slot.is_integer() and 1 <= slot <= _MAX_SLOT):
        problem = f"slot {slot:g} is not a slot's number; give a whole number from 1 up"
        raise InputError.at(table.path, problem, record.line)
    return None if slot is None else int(slot)
