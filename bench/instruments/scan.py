"""A file as lines, with each long stretch of like lines read in bulk.

Lines are read one by one, which forgives anything. Once enough in a row have the same shape, what
follows goes to Arrow's parser in growing bites, until one does not parse.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.core.arrays import Array
from bench.errors import InputError
from bench.instruments.table_cells import is_missing, read_cell, read_clock
from bench.tables.numbers import Mark, decimal_mark, is_number, read_as
from bench.tables.rows import MAX_COLUMNS, MAX_SPLIT_CELLS, Row, row_of, separators_of, split_line
from bench.tables.text import decode
from bench.tables.workbook import NumberCell

MAX_NUMBERS = 300_000_000
MAX_IRREGULAR_LINES = 300_000

_ALIKE = 48
_FIRST_BITE, _LEAST_BITE = 2**16, 2**11
_SAMPLED_LINES = 60


@dataclass(frozen=True)
class Line:
    """One line that is not empty, with the number in each column that holds one."""

    row: Row
    numbers: dict[int, float]
    text: str


@dataclass(frozen=True)
class Bulk:
    """Consecutive lines with the shape of the one before them. Their numbers are in the grid."""

    first_line: int
    count: int
    numbers: tuple[int, ...]  # The columns that hold them.


Piece = Line | Bulk


class Grid:
    """The numbers that were read in bulk, by column and line, held once and never copied again.

    `lines` is a guess at the file's length. Memory that is never written to costs nothing.
    """

    def __init__(self, lines: int = 0) -> None:
        self._lines = lines
        self._columns: dict[int, Array] = {}

    def cells(self, place: int, first_line: int, count: int) -> Array:
        """A stretch of one column, to read or fill. What was never filled is arbitrary."""
        end = first_line + count
        column = self._columns.get(place, np.empty(0))
        if len(column) < end:
            longer = np.empty(max(self._lines, end * 3 // 2))
            longer[: len(column)] = column
            column = self._columns[place] = longer
        return column[first_line:end]


def line_of(row: Row, mark: Mark, text: str) -> Line:
    cells = enumerate(row.cells[:MAX_COLUMNS])
    return Line(row, {c: v for c, cell in cells if (v := read_cell(cell, mark)) is not None}, text)


def dialect_of(head: bytes, path: Path) -> tuple[str, Mark | None]:
    """The separator that finds the most digits in rows of one shape, and those rows' mark."""
    lines = list(filter(bytes.strip, head.split(b"\n")))
    sampled = [*lines[:1], *lines[1 :: max(len(lines) // _SAMPLED_LINES, 1)]]
    text = decode(b"\n".join(sampled), path)
    sample = text.split("\n")
    found = {}
    for separator in sorted(separators_of(text), key=lambda s: "\t;,| ".find(s)):
        found[separator] = _table_numbers(split_line(line, separator) for line in sample)
    separator = max(found, key=lambda s: _digits(found[s]))
    return separator, _mark_of(found[separator], separator)


def sheet_mark(rows: Sequence[Row]) -> Mark | None:
    """The decimal mark of the numbers that a sheet holds as text."""
    typed = _table_numbers(row.cells for row in rows[:: max(len(rows) // 200, 1)])
    return _mark_of([cell for cell in typed if not isinstance(cell, NumberCell)], ",")


def _table_numbers(rows: Iterable[Sequence[str]]) -> list[str]:
    """The numbers in the rows of that shape which holds the most digits."""
    shapes: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for cells in rows:
        numbers = {c: cell for c, cell in enumerate(cells[:MAX_COLUMNS]) if is_number(cell)}
        shapes[tuple(numbers)] += numbers.values()
    return max(shapes.values(), key=_digits, default=[])


def _mark_of(cells: list[str], separator: str) -> Mark | None:
    """The cells' decimal mark. A few cells with the other mark are faults, to be named later."""
    mark = decimal_mark(cells, separator)
    if mark is None:
        points = sum(read_as(cell, ",") is None for cell in cells)
        commas = sum(read_as(cell, ".") is None for cell in cells)
        if max(points, commas) > 9 * min(points, commas):
            return "." if points > commas else ","
    return mark


def _digits(cells: list[str]) -> int:
    return sum(map(str.isdigit, "".join(cells)))


class Scanner:
    """Turns blocks of whole lines into pieces."""

    def __init__(self, path: Path, separator: str, mark: Mark, grid: Grid) -> None:
        self._path, self._separator, self._mark, self._grid = path, separator, mark, grid
        self._line = 1
        self._shape: tuple[int, ...] = ()
        self._clocks: set[int] = set()
        self._blanks: list[int] = []
        self._alike = self._singly = self._cells = self._numbers = 0
        self._bite = _FIRST_BITE

    def pieces(self, block: bytes) -> Iterator[Piece]:
        at = 0
        while at < len(block):
            if self._alike < _ALIKE:
                end = block.index(b"\n", at) + 1
                yield from self._single(block[at:end])
                at = end
                continue
            end = block.find(b"\n", at + self._bite) + 1 or len(block)
            if bulk := self._bulk(memoryview(block)[at:end]):
                yield bulk
                self._bite = min(2 * self._bite, 2 * len(block))
                at = end
            elif end - at > 2 * _LEAST_BITE and self._bite > _LEAST_BITE:
                self._bite = min(self._bite, end - at) // 4
            else:
                self._alike = 0

    def _single(self, raw: bytes) -> Iterator[Line]:
        text = decode(raw, self._path).rstrip("\n")
        cells = split_line(text, self._separator)
        width = len(cells)
        line = line_of(row_of(self._line, cells), self._mark, text)
        self._line += 1
        self._singly += 1
        self._cells += width
        if self._singly > MAX_IRREGULAR_LINES:
            problem = f"more than the limit of {MAX_IRREGULAR_LINES:,} lines are not plain rows"
            raise InputError.at(self._path, f"{problem} of numbers; export the table alone")
        if self._cells > MAX_SPLIT_CELLS:
            problem = f"more than the limit of {MAX_SPLIT_CELLS:,} cells are outside plain rows"
            raise InputError.at(self._path, f"{problem} of numbers; export the table alone")
        if line.row.cells:
            shape = (width, *line.numbers)
            self._alike = self._alike + 1 if line.numbers and shape == self._shape else 0
            self._shape = shape
            self._clocks = {c for c in line.numbers if ":" in line.row.cells[c]}
            self._blanks = [c for c in range(min(width, MAX_COLUMNS)) if is_missing(line.row.at(c))]
            yield line

    def _bulk(self, raw: memoryview) -> Bulk | None:
        import pyarrow as pa
        from pyarrow import csv

        width, *columns = self._shape
        types = {str(c): pa.string() if c in self._clocks else pa.float64() for c in columns}
        types |= {str(c): pa.null() for c in self._blanks}  # So that a first value there is seen.
        try:
            table = csv.read_csv(
                pa.py_buffer(_squeezed(raw) if self._separator == " " else raw),
                csv.ReadOptions(
                    column_names=[str(c) for c in range(width)],
                    use_threads=False,
                    block_size=len(raw) + 1,
                ),
                csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    decimal_point=self._mark,
                    null_values=["", " ", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "-", "--"],
                ),
            )
            numbers = {c: _values(table[str(c)].chunk(0), c in self._clocks) for c in columns}
        except ValueError:  # Arrow's errors are of this kind too.
            return None
        # An unclosed quote would swallow lines.
        if table.num_rows != np.count_nonzero(np.frombuffer(raw, np.uint8) == ord("\n")):
            return None
        self._numbers += table.num_rows * len(columns)
        if self._numbers > MAX_NUMBERS:
            problem = f"more than the limit of {MAX_NUMBERS:,} numbers"
            raise InputError.at(self._path, f"{problem}; export fewer samples or channels")
        bulk = Bulk(self._line, table.num_rows, tuple(columns))
        for place, values in numbers.items():
            self._grid.cells(place, bulk.first_line, bulk.count)[:] = values
        self._line += bulk.count
        return bulk


def _values(column: Any, is_clock: bool) -> Array:
    if is_clock:
        cells = [cell.strip() for cell in column.to_pylist()]
        seconds = [read_clock(cell) if cell else np.nan for cell in cells]
        if None in seconds:
            raise ValueError("not a time")
        return np.array(seconds, dtype=np.float64)
    # Arrow's own to_numpy imports pandas, which takes longer than most files do.
    valid, data = column.buffers()
    values = np.frombuffer(data, np.float64, len(column))
    if not column.null_count:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), count=len(column), bitorder="little")
    return np.where(present, values, np.nan)


def _squeezed(raw: memoryview) -> bytes:
    """Aligned columns with one space between cells and none at either end of a line."""
    text = np.frombuffer(raw, np.uint8)
    blank = (text <= ord(" ")) & (text != ord("\n"))
    text = np.where(blank, np.uint8(ord(" ")), text)[~(blank & (np.roll(text, -1) <= ord(" ")))]
    return bytes(text[(text != ord(" ")) | (np.roll(text, 1) != ord("\n"))])
