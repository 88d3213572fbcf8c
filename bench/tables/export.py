"""Tables for spreadsheets, in which no text can become a formula."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import TextIO

from bench.core.disk import write_whole
from bench.errors import InputError

MAX_SHEET_ROWS = 1_048_575
MAX_CELL_CHARACTERS = 32_767

# A spreadsheet set up for semicolons or tabs starts a new cell at them, whatever the quotes say.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = "(?=[ \xa0\"']*[-=+@\uff0d\uff1d\uff0b\uff20])"
_NUMBER = re.compile(r"[-+][0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Rows = Iterable[Sequence[object]]


def defuse(text: str) -> str:
    """`text` with an apostrophe wherever a spreadsheet could start a formula."""
    return text if _NUMBER.fullmatch(text) else re.sub(_CELL_START + _FORMULA, r"\1'", text)


def restore(text: str) -> str:
    """The text that `defuse` was given."""
    return re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", text) if "'" in text else text


def write_table(path: Path, headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write a workbook if the name ends in .xlsx, and otherwise CSV."""
    (write_workbook if path.suffix.lower() == ".xlsx" else write_csv)(path, headings, rows)


def write_csv(target: Path | TextIO, headings: Sequence[str], rows: Rows) -> None:
    """Write to a stream, or to a file, which gets the mark that tells Excel it is UTF-8."""
    if isinstance(target, Path):
        text = io.StringIO()
        write_csv(text, headings, rows)
        _save(target, text.getvalue().encode("utf-8-sig", "backslashreplace"))
        return
    writer = csv.writer(target, lineterminator="\n")
    writer.writerow(map(_csv_cell, headings))
    writer.writerows(map(_csv_cell, row) for row in rows)


def write_workbook(path: Path, headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write an Excel workbook, in which serial 0001 stays text. Times are UTC, to the second."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    table = [list(map(_value, row)) for row in (headings, *rows)]
    longest = max(len(value) for row in table for value in row if isinstance(value, str))
    if len(rows) > MAX_SHEET_ROWS or longest > MAX_CELL_CHARACTERS:
        raise InputError.at(path, "too many rows, or too long a cell, for Excel; write a .csv file")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("capbench")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if isinstance(value, datetime) and value.tzinfo:
            return value.astimezone(UTC).replace(tzinfo=None, microsecond=0)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type, text.number_format = "s", "@"
        return text

    for row in table:
        sheet.append(list(map(cell, row)))
    content = io.BytesIO()
    book.save(content)
    _save(path, content.getvalue())


def _value(value: object) -> object:
    """A number, a time, text or None. Lists of sentences are joined; other nests become JSON."""
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int | date):
        return value
    if hasattr(value, "tolist"):
        return _value(value.tolist())
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return str(value)


def _csv_cell(value: object) -> object:
    value = _value(value)
    if isinstance(value, str):
        return defuse(re.sub("\r\n?", "\n", value) if "\r" in value else value)
    return value.isoformat() if isinstance(value, date) else value


def _save(path: Path, content: bytes) -> None:
    try:
        write_whole(path.absolute(), content)
    except OSError as error:
        problem = f"cannot be written: {error.strerror}; close it, or choose another place"
        raise InputError.at(path, problem) from error
