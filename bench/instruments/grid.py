"""The numbers that were read in bulk, by column and line, held once and never copied again."""

import numpy as np

from bench.core.arrays import Array


class Grid:
    """`lines` is a guess at the file's length. Memory that is never written to costs nothing."""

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
