"""Excel workbooks as rows of text, each cell as the spreadsheet shows it."""

import re
import warnings
import zipfile
from collections.abc import Collection
from datetime import date, datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.tables.rows import HEAD_ROWS, MAX_COLUMNS, Row, row_of, too_many_rows, trim
from bench.tables.sheet_sizes import SheetSize, sheet_sizes
from bench.tables.text import first_bytes

MAX_UNPACKED_BYTES = 200 * 2**20
MAX_SHEET_ROWS = 1_048_576
MAX_ROWS, MAX_CELLS = 300_000, 5_000_000
"""In all visible sheets together. A workbook takes over ten times as long to read as CSV."""

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXACT_DIGITS = 15
_FORMAT_PIECE = re.compile(r'"([^"]*)"|\\(.)|(0)|([- ])')


class NumberCell(str):
    """The text of a cell that holds a number: its point is always a decimal point."""


class DateCell(str):
    """The text of a cell that holds a date, in ISO form."""


def is_workbook(path: Path) -> bool:
    """Whether a file is a workbook, by its content: instruments name text files .xls too."""
    magic = first_bytes(path, 4)
    if magic == _OLD_EXCEL:
        raise InputError.at(path, "an old or password-locked Excel file; save it as .xlsx or CSV")
    return magic == _ZIP


def read_workbook(path: Path, max_rows: int = MAX_ROWS) -> dict[str, list[Row]]:
    """The rows that are not empty of each visible sheet, by the sheet's name.

    `max_rows` is for the one table that is wanted: if no sheet is that short, none is read.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB"
                raise InputError.at(path, f"unpacks to more than {limit}; save the table as CSV")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sizes = sheet_sizes(file)
            _refuse_large(sizes.values(), max_rows, path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = (sheet for sheet in book.worksheets if sheet.title in sizes)
            return {s.title: _rows(s, sizes[s.title].last_row, path) for s in visible}
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever zipfile and its XML parser raise.
        raise InputError.at(
            path, "not a readable .xlsx workbook; save it again as .xlsx or CSV"
        ) from None


def _refuse_large(sizes: Collection[SheetSize], max_rows: int, path: Path) -> None:
    shortest = min((size.rows for size in sizes if size.rows), default=0)
    if max_rows < MAX_ROWS and shortest > max_rows + HEAD_ROWS:
        raise too_many_rows(path, max_rows)
    if sum(size.rows for size in sizes) > MAX_ROWS:
        raise _too_large(path, f"{MAX_ROWS:,} rows")
    if sum(size.cells for size in sizes) > MAX_CELLS:
        raise _too_large(path, f"{MAX_CELLS:,} cells")


def _too_large(path: Path, limit: str) -> InputError:
    return InputError.at(path, f"more than a workbook's limit of {limit}; save the table as CSV")


def _rows(sheet: Any, last_row: int | None, path: Path) -> list[Row]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table short.
    rows, spanned = [], 0
    for line, whole in enumerate(islice(sheet.iter_rows(), last_row or MAX_SHEET_ROWS), start=1):
        cells = whole[:MAX_COLUMNS]
        spanned += len(cells)  # With the empty ones before a cell far to the right.
        if spanned > MAX_CELLS:
            raise _too_large(path, f"{MAX_CELLS:,} cells")
        if (row := row_of(line, [_text(cell) for cell in cells])).cells:
            rows.append(row)
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date):
        return DateCell(value.isoformat())
    if isinstance(value, bool) or not isinstance(value, int | float):
        return trim(str(value))
    if not abs(value) < 10**_EXACT_DIGITS:
        return NumberCell(f"{value:.{_EXACT_DIGITS - 1}E}")
    if value != int(value):
        return NumberCell(repr(value))
    return _whole_number(int(value), cell.number_format)


def _whole_number(value: int, number_format: str) -> str:
    """A whole number under a format of zeros and fixed text, such as 0000 or "SN-"000."""
    pieces = _FORMAT_PIECE.findall(number_format)
    places = [index for index, piece in enumerate(pieces) if piece[2]]
    if value < 0 or len(places) < 2 or _FORMAT_PIECE.sub("", number_format):
        return NumberCell(value)
    shown = ["".join(piece) for piece in pieces]
    digits = str(value).zfill(len(places))
    spare = len(digits) - len(places)
    for index, digit in zip(places, [digits[: spare + 1], *digits[spare + 1 :]], strict=True):
        shown[index] = digit
    return "".join(shown)
