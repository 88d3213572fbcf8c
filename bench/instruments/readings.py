"""The tables of numbers in a text file or workbook, whichever instrument wrote it.

Text may be UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends. Commas, semicolons, tabs,
bars or spaces may part its cells. There may be settings above or beside a table, a row of units,
repeated headings, a footer, and several tables or sheets.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array, Mask
from bench.core.points import Finding
from bench.errors import InputError
from bench.instruments import formats
from bench.instruments.binary import binary_columns
from bench.instruments.columns import Column, columns_of, with_units
from bench.instruments.headings import Quantity, read_heading
from bench.instruments.layout import find_blocks
from bench.instruments.scan import Grid, Line, Piece, Scanner, dialect_of, line_of, sheet_mark
from bench.instruments.tidying import tidied
from bench.tables.numbers import Mark
from bench.tables.text import read_blocks
from bench.tables.workbook import is_workbook, read_workbook

SEE_COLUMNS = "`capbench inspect` lists the columns"

_HEAD_BYTES = 2**18
_SETTINGS_LINES = 300


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. `columns` replace its headings, from the left."""

    columns: tuple[str, ...] = ()
    mark: Mark | None = None


NO_HINTS = Hints()


def hints_of(columns: str | None, decimal: str | None = None) -> Hints:
    """From the options `--columns` and `--decimal`."""
    names = tuple(name.strip() for name in columns.split(",")) if columns else ()
    return Hints(names, None if decimal is None else "." if decimal == "point" else ",")


@dataclass(frozen=True, eq=False)
class Readings:
    """One table. `lines` has each row's line; `interval_s` is what the settings state."""

    path: Path
    format: str
    columns: tuple[Column, ...]
    lines: NDArray[np.int32]
    mark: Mark = "."
    interval_s: float | None = None
    start_s: float = 0.0
    flags: tuple[Finding, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None

    @property
    def place(self) -> str:
        return f"sheet {self.sheet}" if self.sheet else f"line {self.lines[0]}"

    def holding(self, *quantities: Quantity | None) -> list[Column]:
        return [column for column in self.columns if column.heading.quantity in quantities]

    def left_out(self, rows: Mask, lacking: str) -> list[Finding]:
        """A note of the rows that cannot be used, if there are any."""
        if not len(lines := self.lines[rows]):
            return []
        message = f"{self.path} line {lines[0]} has no {lacking}; rows left out: {len(lines)}"
        return [Finding("rows_skipped", message)]

    def in_si(self, column: Column) -> Array:
        """A column's values, refused if a cell or the unit cannot be read."""
        heading = column.heading
        if column.fault:
            line, problem = column.fault
            raise InputError.at(self.path, f"{problem}; mend or delete the row", line)
        if heading.unit_text and heading.unit is None and not column.is_clock:
            problem = f"the unit {heading.unit_text!r} of {column.label} is not understood"
            fix = "give each column's name and unit with --columns, as in time/ms or Z'/ohm"
            raise InputError.at(self.path, f"{problem}; {fix}")
        if column.is_clock or heading.factor == 1:
            return column.values
        return column.values * heading.factor


def read_tables(path: Path, hints: Hints = NO_HINTS) -> list[Readings]:
    """Each table of numbers in the file, the largest first."""
    if binary := binary_columns(path):
        tables = [_in_binary(path, *binary)]
    else:
        tables = _in_workbook(path, hints) if is_workbook(path) else _in_text(path, hints)
    if not tables:
        raise InputError.at(path, "holds no table of numbers; export the data as text or .xlsx")
    tables.sort(key=lambda table: -len(table.lines) * len(table.columns))
    return [_renamed(tables[0], hints.columns)] if hints.columns else tables


def _in_binary(path: Path, format_name: str, headed: Mapping[str, Array]) -> Readings:
    """Its records stand for lines."""
    numbered = enumerate(headed.items(), start=1)
    columns = tuple(Column(n, read_heading(name), values) for n, (name, values) in numbered)
    lines = np.arange(1, len(columns[0].values) + 1, dtype=np.int32)
    return Readings(path, format_name, columns, lines)


def _in_text(path: Path, hints: Hints) -> list[Readings]:
    encoding, blocks = read_blocks(path)
    blocks = tidied(blocks)
    first = next(blocks)
    separator, shown = dialect_of(first[: first.rfind(b"\n", 0, _HEAD_BYTES) + 1], path)
    mark = _settled(hints.mark or shown, path)
    grid = Grid(int(1.3 * path.stat().st_size / len(first) * first.count(b"\n")))
    scanner = Scanner(path, separator, mark, grid)
    pieces = [piece for block in chain([first], blocks) for piece in scanner.pieces(block)]
    tables = _tables(path, pieces, grid, mark)
    return [replace(table, encoding=encoding, separator=separator) for table in tables]


def _in_workbook(path: Path, hints: Hints) -> list[Readings]:
    tables = []
    for sheet, rows in read_workbook(path).items():
        mark = _settled(hints.mark or sheet_mark(rows), path)
        lines = [line_of(row, mark, "\t".join(row.cells)) for row in rows]
        tables += [replace(table, sheet=sheet) for table in _tables(path, lines, Grid(), mark)]
    return tables


def _settled(mark: Mark | None, path: Path) -> Mark:
    if mark is None:
        problem = "its numbers do not show whether a point or a comma is the decimal mark"
        raise InputError.at(path, f"{problem}; give --decimal point or --decimal comma")
    return mark


def _tables(path: Path, pieces: Sequence[Piece], grid: Grid, mark: Mark) -> list[Readings]:
    head = [piece for piece in pieces[:_SETTINGS_LINES] if isinstance(piece, Line)]
    name = formats.format_of("\n".join(line.text[:2000] for line in head))
    settings = formats.settings_of(head)
    timing = formats.sample_interval_s(settings, mark), formats.start_s(settings, mark)
    tables = []
    for block in find_blocks(pieces):
        fixed = formats.FIXED_HEADINGS.get(name, ()) if len(block.pieces) > 2 else ()
        columns, lines = columns_of(block, grid, fixed)
        columns = with_units(columns, formats.channel_units(head))
        flags = tuple(_passed_over(path, block.passed_over))
        tables.append(Readings(path, name, columns, lines, mark, *timing, flags))
    return tables


def _passed_over(path: Path, lines: Sequence[Line]) -> list[Finding]:
    lines = list({line.row.line: line for line in lines}.values())
    if not lines:
        return []
    more = f", as were {len(lines) - 1} more" if len(lines) > 1 else ""
    place = f"{path} line {lines[0].row.line}"
    return [Finding("lines_skipped", f"{place} is not a row of numbers and was passed over{more}")]


def _renamed(table: Readings, names: Sequence[str]) -> Readings:
    """Only the columns that the user named. A name without a unit keeps the file's."""
    if len(names) > len(table.columns):
        problem = f"--columns names {len(names)} columns, but the table has {len(table.columns)}"
        raise InputError.at(table.path, f"{problem}; {SEE_COLUMNS}")
    columns = []
    for column, name in zip(table.columns, names, strict=False):
        if name in ("", "_", "skip"):
            continue
        heading = read_heading(name)
        if heading.quantity is None:
            known = "time, index, cell, shunt, current, f, re, im, -im, mod, phase, -phase or skip"
            raise InputError(f"--columns: {name!r} is not a known name; use {known}")
        inherited = read_heading(name, column.heading.unit_text)
        keeps_unit = inherited.quantity == heading.quantity
        columns.append(replace(column, heading=inherited if keeps_unit else heading))
    if not columns:
        raise InputError("--columns skips every column; name those to be read")
    return replace(table, columns=tuple(columns))
