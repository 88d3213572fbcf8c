"""Text as rows of cells, before anything is known of what the cells mean."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bench.errors import InputError
from bench.tables.text import MAX_LINE_BYTES

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "space"}
MAX_COLUMNS = 1000
MAX_LINES, MAX_SPLIT_CELLS = 2_500_000, 25_000_000
"""Of text that is read line by line. Empty ones count, since they take time too."""
HEAD_ROWS = 2000
"""A table must begin within this many rows of the top."""

_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]")
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'(\d[^']*)")


class Row(NamedTuple):
    """The trimmed cells of one line, without the empty ones at its end."""

    line: int
    cells: tuple[str, ...]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def row_of(line: int, cells: list[str]) -> Row:
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, tuple(cells))


def trim(cell: str) -> str:
    """A cell without padding, invisible marks, or the ="0001" and '0001 of spreadsheets."""
    cell = cell.strip() if cell.isascii() else _INVISIBLE.sub("", cell).strip()
    if cell.startswith(("=", "'")) and (kept := _KEPT_AS_TEXT.fullmatch(cell)):
        return (kept[1] or kept[2] or "").strip()
    return cell


def key_of(heading: str) -> str:
    """A heading or a setting's name, without the case, spaces and punctuation that do not count."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def separators_of(text: str) -> list[str]:
    """The separator that a `sep=` line declares, or else all that may be in use."""
    if declared := _DECLARED.match(text):
        return [declared[1]]
    return [separator for separator in SEPARATORS if separator == "," or separator in text]


def too_many_rows(path: Path, max_rows: int) -> InputError:
    return InputError.at(path, f"more than the limit of {max_rows:,} rows; split the file")


def refuse_oversized(text: str, path: Path) -> None:
    """Before any line is split, by counts that take a moment."""
    for start in range(0, len(text), MAX_LINE_BYTES):  # A longer line lies across one of these.
        first, end = text.rfind("\n", 0, start) + 1, text.find("\n", start)
        if (len(text) if end < 0 else end) - first > MAX_LINE_BYTES:
            problem = f"longer than the limit of {MAX_LINE_BYTES // 2**20} MiB for a line"
            line = text.count("\n", 0, first) + 1
            raise InputError.at(path, f"{problem}; is it the right file?", line)
    cells = max((text.count(each) for each in separators_of(text) if each != " "), default=0)
    if text.count("\n") > MAX_LINES or cells > MAX_SPLIT_CELLS:
        limit = f"{MAX_LINES:,} lines or {MAX_SPLIT_CELLS:,} cells"
        fix = "delete the empty rows and columns, or split the file"
        raise InputError.at(path, f"more than the limit of {limit}; {fix}")


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line. A quote cannot carry a cell on to the next line."""
    if '"' not in line or len(line) > csv.field_size_limit():
        cells = line.split(None if separator == " " else separator)
    else:
        line = " ".join(line.split()) if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell and trim(cell) for cell in cells]


def split_lines(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty, one to a line, as instruments write them."""
    for number, line in enumerate(io.StringIO(text), start=1):
        row = row_of(number, split_line(line.rstrip("\n"), separator))
        if row.cells:
            yield row


def split_records(text: str, separator: str, first_line: int, path: Path) -> Iterator[Row]:
    """The rows that are not empty from `first_line` on. A quoted cell may span lines."""
    lines = text.split("\n")[first_line - 1 :]
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    # Strict quoting makes an unclosed quote an error, where it would swallow the rows below.
    padded = re.compile(rf'("(?:[^"]|"")*+")(?: +(?={re.escape(separator)}|$))?')
    tidy = (line if separator == " " else padded.sub(r"\1", line) for line in lines)
    reader = csv.reader(
        (f"{line}\n" for line in tidy), delimiter=separator, skipinitialspace=True, strict=True
    )
    number = first_line
    try:
        for cells in reader:
            row = row_of(number, [cell and trim(cell) for cell in cells])
            if row.cells:
                yield row
            number = first_line + reader.line_num
    except csv.Error:
        problem = "a quotation mark is unclosed or stray, or a cell is far too long; mend the row"
        raise InputError.at(path, problem, number) from None
