"""Tables of records that people keep, such as batch files, found by their headings."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from bench.errors import InputError
from bench.tables.headings import (
    UNIT_CELL,
    Field,
    find_headings,
    is_units,
    known_columns,
    unit_factors,
    wanted_headings,
)
from bench.tables.numbers import Mark, decimal_mark, parse_number
from bench.tables.rows import (
    Row,
    refuse_oversized,
    separators_of,
    split_lines,
    split_records,
    too_many_rows,
)
from bench.tables.text import read_names
from bench.tables.workbook import DateCell, is_workbook, read_workbook

MAX_RECORDS = 1_000_000
MAX_NAME_LENGTH = 128

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DAMAGED = re.compile(r"\d([.,]\d+)?e\+\d+|\d+[.,]0+|#+|#[a-z/0]+[!?]|#n/a", re.I)
_MADE_A_DATE = re.compile(rf"\d\d?-{_MONTH}|{_MONTH}-\d\d", re.I)


@dataclass(frozen=True)
class TableRow:
    """One row: `cells` by field name, and `extra` by the heading of each other column."""

    line: int
    cells: Mapping[str, str]
    extra: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    """The records of a file. `text` is the decoded file, or a workbook's table as CSV.

    `factors` take a field's numbers to its own unit.
    """

    path: Path
    text: str
    separator: str
    mark: Mark | None
    fields: tuple[str, ...]
    records: tuple[TableRow, ...]
    factors: Mapping[str, float]

    def number(self, record: TableRow, field: str) -> float | None:
        """The number in a cell, or None if the cell is empty or the column absent."""
        text = record.cells.get(field, "")
        try:
            value = parse_number(text, self.mark) if text else None
        except ValueError as error:
            raise InputError.at(self.path, f"{field} {error}", record.line) from None
        factor = self.factors.get(field, 1.0)
        return value if not value or factor == 1 else float(f"{value * factor:.15g}")

    def name(self, record: TableRow, field: str) -> str:
        """A serial or other name, which must be there and not mangled by a spreadsheet."""
        text = record.cells.get(field, "")
        if not text:
            problem = f"the {field} is empty; fill it in on every row"
        elif _DAMAGED.fullmatch(text) or _was_made_a_date(text, field):
            problem = (
                f"{field} {text!r} looks changed by a spreadsheet; "
                "format the column as text and enter it again"
            )
        elif not (problem := name_problem(field, text)):
            return tidy_name(text)
        raise InputError.at(self.path, problem, record.line)


def _was_made_a_date(text: str, field: str) -> bool:
    """A spreadsheet writes 12-26 as Dec-26, never in capitals. A lot is often named for a month."""
    if isinstance(text, DateCell):
        return field == "serial"
    typed = text.isupper() or (field == "batch" and text[0].isalpha())
    return bool(_MADE_A_DATE.fullmatch(text)) and not typed


def tidy_name(text: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").strip())


def name_problem(field: str, text: str) -> str:
    """Why a serial or other name cannot be stored, or nothing if it can."""
    if not text.strip():
        return f"the {field} is empty; give one"
    if len(text) > MAX_NAME_LENGTH:
        return f"the {field} is longer than {MAX_NAME_LENGTH} characters; shorten it"
    if not tidy_name(text).isprintable():
        return f"{field} {text!r} holds a line break or control character; remove it"
    return ""


def read_table(
    path: Path, fields: Sequence[Field], mark: Mark | None = None, max_rows: int = MAX_RECORDS
) -> Table:
    """The table in a text file or workbook whose headings best match `fields`."""
    if is_workbook(path):
        sheet, separator = _in_workbook(path, fields, max_rows), ","
        text = _as_csv(sheet)
        rows: Iterator[Row] = iter(sheet)
    else:
        text = read_names(path)
        refuse_oversized(text, path)
        heads = {s: find_headings(split_lines(text, s), fields) for s in separators_of(text)}
        separator = max(heads, key=lambda s: heads[s][0])
        rows = split_records(text, separator, heads[separator][1], path)
    header = next(rows, None)
    if header is None:
        raise InputError.at(path, f"the file is empty; it needs {wanted_headings(fields)}")
    body = list(islice(rows, 1))
    known = known_columns(header, body[0] if body else header, fields, path)
    body += islice(rows, max_rows)
    if len(body) > max_rows:
        raise too_many_rows(path, max_rows)
    units = body.pop(0) if body and is_units(body[0], known, fields) else None
    factors = unit_factors(header, units, known, fields, path)
    records = _records(header, body, known, path)
    cells = (cell for record in records for cell in record.cells.values())
    mark = mark or decimal_mark((c for c in cells if "." in c or "," in c), separator)
    return Table(path, text, separator, mark, tuple(known.values()), records, factors)


def _in_workbook(path: Path, fields: Sequence[Field], max_rows: int) -> list[Row]:
    sheets = read_workbook(path, max_rows)
    heads = {name: find_headings(rows, fields) for name, rows in sheets.items() if rows}
    if not heads:
        return []
    most = max(score[0] for score, _ in heads.values())
    best = [name for name, (score, _) in heads.items() if score[0] == most]
    if most and len(best) > 1:
        raise InputError.at(
            path, f"the sheets {', '.join(best)} each hold a table; hide or delete all but one"
        )
    return [row for row in sheets[best[0]] if row.line >= heads[best[0]][1]]


def _as_csv(rows: Iterable[Row]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row.cells for row in rows)
    return text.getvalue()


def _records(
    header: Row, body: list[Row], known: Mapping[int, str], path: Path
) -> tuple[TableRow, ...]:
    others = {c: heading for c, heading in enumerate(header.cells) if heading and c not in known}
    if len(set(others.values())) < len(others):
        raise InputError.at(path, "two columns have the same heading; rename one", header.line)
    # A table reaches as far as the first wholly empty column. What lies beyond is a side note.
    used = {column for row in (header, *body) for column, cell in enumerate(row.cells) if cell}
    start, end = min(known), max(known)
    while end in used:
        end += 1
    unheaded = [column for column in range(start, end) if not header.at(column)]
    records: list[TableRow] = []
    for row in body:
        filled = [cell for cell in row.cells[start:end] if cell]
        if not filled or row.cells == header.cells or re.match(r"#(\s|$)", row.cells[0]):
            continue
        if not records and all(UNIT_CELL.fullmatch(cell) for cell in filled):
            continue
        for column in (column for column in unheaded if row.at(column)):
            problem = f"{row.at(column)[:40]!r} is in a column without a heading"
            fix = "add one, or put quotes round a cell that holds the separator"
            raise InputError.at(path, f"{problem}; {fix}", row.line)
        cells = {name: row.at(column) for column, name in known.items()}
        records.append(TableRow(row.line, cells, {h: str(row.at(c)) for c, h in others.items()}))
    return tuple(records)
