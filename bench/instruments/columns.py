"""The columns of one table: each with its heading, its numbers and its first fault."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array
from bench.instruments.headings import Heading, read_heading
from bench.instruments.layout import Block
from bench.instruments.scan import Bulk, Grid, Line, Piece
from bench.instruments.table_cells import is_missing


@dataclass(frozen=True, eq=False)
class Column:
    """`values` are as written, with NaN for none. `fault` is the first bad line, and why."""

    number: int
    heading: Heading
    values: Array
    is_clock: bool = False
    fault: tuple[int, str] | None = None

    @property
    def label(self) -> str:
        return _label(self.heading, self.number)

    @property
    def has_numbers(self) -> bool:
        return not (np.isnan(self.values[0]) and np.isnan(self.values).all())

    @property
    def has_fractions(self) -> bool:
        return bool((self.values > np.floor(self.values)).any())

    @property
    def is_used(self) -> bool:
        return bool(self.fault) or self.has_numbers

    @property
    def in_amperes(self) -> bool:
        return self.heading.unit is not None and self.heading.unit.base == "A"


def _label(heading: Heading, number: int) -> str:
    return repr(heading.text) if heading.text else f"column {number}"


def columns_of(
    block: Block, grid: Grid, fixed: Sequence[str]
) -> tuple[tuple[Column, ...], NDArray[np.int32]]:
    """The columns, and the line of each row. `fixed` stands in for missing headings."""
    singles = [piece for piece in block.pieces if isinstance(piece, Line)]
    # A column that is empty in most rows, as Z is during a rest, is known by its heading.
    named = {c for p in block.pieces for c in p.numbers if block.names and block.names.at(c)}
    headings = enumerate(block.names.cells if block.names else ())
    named |= {c for c, heading in headings if heading and read_heading(heading).quantity}
    places = sorted({*block.columns, *named})
    lines, table = _joined(block.pieces, grid, places)
    # A stray separator shifts the cells after it into the wrong columns.
    problem = "this row has more cells than the others"
    overlong = [(line.row.line, problem) for line in singles if places[-1] + 1 in line.numbers]
    columns = []
    for number, (place, values) in enumerate(zip(places, table, strict=True), start=1):
        name = block.names.at(place) if block.names else "".join(fixed[place : place + 1])
        heading = read_heading(name, block.units.at(place) if block.units else "")
        cells = [(line.row.line, line.row.at(place), place in line.numbers) for line in singles]
        faults = (
            (line, f"{cell[:40]!r} in {_label(heading, number)} is not a number")
            for line, cell, read in cells
            if not read and not is_missing(cell)
        )
        is_clock = any(read and ":" in cell for _, cell, read in cells)
        columns.append(
            Column(number, heading, values, is_clock, next(chain(faults, overlong), None))
        )
    return tuple(columns), lines


def _joined(
    pieces: Sequence[Piece], grid: Grid, places: Sequence[int]
) -> tuple[NDArray[np.int32], list[Array]]:
    """The line of each row that is not empty, and the values by column."""
    spans = [(p.first_line, p.count) if isinstance(p, Bulk) else (p.row.line, 1) for p in pieces]
    first, end = spans[0][0], sum(spans[-1])
    lines = np.arange(first, end, dtype=np.int32)
    table = [grid.cells(place, first, end - first) for place in places]
    for values, place in zip(table, places, strict=True):
        reached = 0
        for piece, (line, count) in zip(pieces, spans, strict=True):
            at = line - first
            if at > reached:
                values[reached:at] = np.nan
            if isinstance(piece, Line):
                values[at] = piece.numbers.get(place, np.nan)
            elif place not in piece.numbers:
                values[at : at + count] = np.nan
            reached = at + count
    if np.isnan(table[0].min()):
        filled = ~np.logical_and.reduce([np.isnan(values) for values in table])
        return lines[filled], [values[filled] for values in table]
    return lines, table


def with_units(columns: tuple[Column, ...], units: Sequence[str]) -> tuple[Column, ...]:
    """The units go to the columns that are not times, if there is one for each."""
    if not units:
        return columns
    channels = [c for c in columns if c.heading.quantity not in ("time", "index")]
    if len(channels) == len(units) + 1 == len(columns):
        channels = channels[1:]  # The first is a time without a heading.
    if len(channels) != len(units):
        return columns
    headings = {
        c.number: read_heading(c.heading.text, c.heading.unit_text or unit)
        for c, unit in zip(channels, units, strict=True)
    }
    return tuple(replace(c, heading=headings.get(c.number, c.heading)) for c in columns)
