"""Excel workbooks as rows of text, each cell as the spreadsheet shows it."""

import re
import warnings
import zipfile
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.tables.rows import MAX_COLUMNS, Row, row_of, trim
from bench.tables.text import first_bytes

MAX_UNPACKED_BYTES = 200 * 2**20
MAX_SHEET_ROWS = 1_048_576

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


def read_workbook(path: Path) -> dict[str, list[Row]]:
    """The rows that are not empty of each visible sheet, by the sheet's name."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB"
                raise InputError.at(path, f"unpacks to more than {limit}; save the table as CSV")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return {s.title: _rows(s) for s in book.worksheets if s.sheet_state == "visible"}
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever zipfile and its XML parser raise.
        raise InputError.at(
            path, "not a readable .xlsx workbook; save it again as .xlsx or CSV"
        ) from None


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some writers state a wrong size, which would cut the table short.
    rows = (
        row_of(line, [_text(cell) for cell in cells[:MAX_COLUMNS]])
        for line, cells in zip(range(1, MAX_SHEET_ROWS + 1), sheet.iter_rows(), strict=False)
    )
    return [row for row in rows if row.cells]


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
