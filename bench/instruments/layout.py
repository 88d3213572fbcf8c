"""Where the tables of numbers lie among a file's lines, and which lines head them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice

from bench.instruments.headings import named_quantity, read_heading
from bench.instruments.scan import Bulk, Line, Piece
from bench.instruments.table_cells import is_missing
from bench.instruments.units import read_unit
from bench.tables.numbers import is_number
from bench.tables.rows import Row

_HEADING_LINES = 5
_OUTLINE_LINES = 300
_MOST_SETTINGS = 1000
_SETTING = re.compile(r".*:|([hvxy]|horizontal|vertical)[ _]?units?", re.IGNORECASE)
_ASSIGNMENT = re.compile(r"\w+=[^,;\t]*")
_WORD = re.compile(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*|\s*/\s+\S+|\s+/\S+)*|[(\[][^)\]]*[)\]]")


@dataclass
class Block:
    """The rows of one table. `passed_over` are lines of text between them."""

    columns: tuple[int, ...]
    pieces: list[Piece]
    names: Row | None = None
    units: Row | None = None
    passed_over: list[Line] = field(default_factory=list)


def find_blocks(pieces: Sequence[Piece]) -> list[Block]:
    """The tables, from the top down. One whose headings are repeated is still one table."""
    pieces = _innermost_tier(pieces)
    blocks: list[Block] = []
    last_end = 0
    for start, end, columns in _spans(pieces):
        above = [p for p in pieces[last_end:start] if isinstance(p, Line)]
        block = _headed(columns, list(pieces[start:end]), above[-_HEADING_LINES:])
        if blocks and _continues(blocks[-1], block):
            blocks[-1].pieces += block.pieces
            blocks[-1].passed_over += [] if _repeats(blocks[-1], block) else above
        else:
            blocks.append(block)
        blocks[-1].passed_over += _near_misses(block, above, pieces[end : end + 1])
        last_end = end
    return blocks


def _innermost_tier(pieces: Sequence[Piece]) -> Sequence[Piece]:
    """The records of an export in tiers, or all of a file that is not one.

    In such an export, a row for each cycle and each step stands among the records. Each tier has a
    line of headings, set in by one more cell than the tier above, as its rows are.
    """
    head = [piece for piece in pieces[:_OUTLINE_LINES] if isinstance(piece, Line)]
    for at, (outer, inner, below) in enumerate(zip(head, head[1:], head[2:], strict=False)):
        if outer.numbers or inner.numbers or not below.numbers:
            continue
        depth = _indent(inner)
        is_tier = depth == _indent(outer) + 1 < len(outer.row.cells) and _indent(below) < depth
        rows = head[at + 2 :]
        if is_tier and sum(_indent(row) == depth for row in rows) > len(rows) / 2:
            return [p for p in pieces if isinstance(p, Bulk) or _indent(p) >= depth]
    return pieces


def _indent(line: Line) -> int:
    return next(column for column, cell in enumerate(line.row.cells) if cell)


def _near_misses(block: Block, above: Sequence[Line], below: Sequence[Piece]) -> list[Line]:
    """Lines at either end that would be rows but for a word in their first cell."""
    head = block.units or block.names
    lines = [line for line in above if head and line.row.line > head.line]
    lines += [piece for piece in below if isinstance(piece, Line)]
    return [line for line in lines if tuple(line.numbers) == block.columns[1:] != ()]


def _spans(pieces: Sequence[Piece]) -> list[tuple[int, int, tuple[int, ...]]]:
    """Each run of rows of one shape, the largest first, takes in the neighbours that fit it."""
    runs, at = [], 0
    for columns, group in groupby(pieces, lambda piece: tuple(piece.numbers)):
        counts = [piece.count if isinstance(piece, Bulk) else 1 for piece in group]
        if columns:
            runs.append((sum(counts) * len(columns), at, columns))
        at += len(counts)
    free = [True] * len(pieces)
    spans = []
    for _, seed, columns in sorted(runs, key=lambda run: -run[0]):
        if not free[seed]:
            continue
        start, end = seed, seed + 1
        while start and free[start - 1] and _fits(pieces[start - 1], columns):
            start -= 1
        while end < len(pieces) and free[end] and _fits(pieces[end], columns):
            end += 1
        while _is_labelled(pieces[start], columns):
            start += 1
        while _is_labelled(pieces[end - 1], columns):
            end -= 1
        start += _settings_on_top(pieces[start : min(end, start + _MOST_SETTINGS)], columns)
        free[start:end] = [False] * (end - start)
        if _is_table(pieces[start:end], columns):
            spans.append((start, end, columns))
    return sorted(spans)


def _fits(piece: Piece, columns: tuple[int, ...]) -> bool:
    """Whether a line is a row of this table, though perhaps with empty or damaged cells."""
    if isinstance(piece, Bulk):
        return any(column in piece.numbers for column in columns)
    numbers = sum(column in piece.numbers for column in columns)
    missing = sum(is_missing(piece.row.at(column)) for column in columns)
    return numbers > 0 and 2 * (numbers + missing) >= len(columns)


def _is_labelled(piece: Piece, columns: tuple[int, ...]) -> bool:
    """Whether a line begins with a word, as a heading, a setting or a total does."""
    if isinstance(piece, Bulk) or columns[0] in piece.numbers:
        return False
    first = piece.row.at(columns[0])
    if not first:  # pandas heads its index with nothing, and unnamed columns with 0, 1, 2.
        return len(columns) > 1 and [*piece.numbers.values()] == [*range(len(columns) - 1)]
    return not is_missing(first) and (first[0].isalpha() or first[0] in "#%;*")


def _settings_on_top(pieces: Sequence[Piece], columns: tuple[int, ...]) -> int:
    """How many lines have a name in front, above rows that leave that place empty."""
    labels = [piece.row.cells[0] for piece in pieces if isinstance(piece, Line)]
    if columns[0] != 1 or "" not in labels:
        return 0
    count = labels.index("")
    return 0 if any(labels[count:]) or count > _HEADING_LINES else count


def _is_table(pieces: Sequence[Piece], columns: tuple[int, ...]) -> bool:
    """A list of names and values is not a table, and nor is a lone number."""
    if _lists_settings(pieces):
        return len(columns) > 1 and len(pieces) > 2
    return len(pieces) > 1 or isinstance(pieces[0], Bulk) or len(columns) > 1


def _lists_settings(pieces: Sequence[Piece]) -> bool:
    """Whether most lines begin with a name of their own."""
    lines = [piece for piece in pieces[:_MOST_SETTINGS] if isinstance(piece, Line)]
    labels = {line.row.cells[0] for line in lines if 0 not in line.numbers}
    return len(labels) > len(lines) / 2 and len(lines) == len(pieces) and any(labels)


def _continues(earlier: Block, block: Block) -> bool:
    """Whether only repeated headings, or lines that are not headings, part the two."""
    if earlier.columns != block.columns or _lists_settings(earlier.pieces):
        return False
    return _repeats(earlier, block) or not _is_headed(block)


def _is_headed(block: Block) -> bool:
    return bool(block.units or (block.names and _known(block.names, block.columns)))


def _repeats(earlier: Block, block: Block) -> bool:
    mine, theirs = ([row and row.cells for row in (b.names, b.units)] for b in (earlier, block))
    return mine == theirs and any(mine)


def _headed(columns: tuple[int, ...], pieces: list[Piece], above: Sequence[Line]) -> Block:
    block = Block(columns, pieces)
    whole = (p.row for p in pieces if isinstance(p, Line) and tuple(p.numbers) == columns)
    data = list(islice(whole, 3))
    rows = [row for line in reversed(above) if (row := _aligned(line, data, columns))]
    block.units = next((row for row in rows if _holds_units(row, columns)), None)
    rows = [row for row in rows if not _holds_units(row, columns)]
    names = max(rows, key=lambda row: (_named(row, columns), _known(row, columns)), default=None)
    if names and block.units and names.line > block.units.line and _known(names, columns):
        block.units = None  # Units come below their headings.
    # Above a bare "Second,Volt", a line that names nothing known is only the last of the settings.
    is_bare = block.units is not None and not block.units.at(columns[-1]).startswith(("(", "["))
    if names and (_known(names, columns) or not is_bare):
        block.names = names
    return block


def _aligned(line: Line, data: Sequence[Row], columns: tuple[int, ...]) -> Row | None:
    """The line's cells above the table's columns, if it can be a row of headings or units."""
    cells = line.row.cells
    if _ASSIGNMENT.fullmatch(line.text) or _is_setting(cells):
        return None
    if any(value not in range(17) for column, value in line.numbers.items() if column in columns):
        return None  # Only a channel's number can head a column.
    width = len(data[0].cells) if data else 0
    if len(cells) != width or cells[0] in ("#", "%"):
        # Headings may be set out with spaces although the numbers below them are not.
        text = (cells[0] if len(cells) == 1 else line.text).strip('#% \t"')
        for words in (re.split(r"\s{2,}|\t", text), _WORD.findall(text), text.split(",")):
            spaced = Row(line.row.line, tuple(word.strip() for word in words))
            if len(words) == width > 1 and _known(spaced, columns) > 1:
                return None if any(map(is_number, spaced.cells)) else spaced
    is_numbered = all(row.cells[0] == str(n) for n, row in enumerate(data, start=1))
    is_named = read_heading(cells[0]).quantity in ("index", "time")
    if len(cells) == width - 1 > 1 and is_numbered and not is_named:
        cells = ("", *cells)  # R leaves out the heading of its row numbers.
    row = Row(line.row.line, cells)
    filled = sum(any(c.isalnum() or c in "#°" for c in row.at(column)) for column in columns)
    return row if 2 * filled > len(columns) or (filled and not row.at(columns[0])) else None


def _is_setting(cells: Sequence[str]) -> bool:
    """`Time:,10:15` is one, but `Time:,Voltage:` heads a table."""
    return bool(_SETTING.fullmatch(cells[0])) and not any(cell.endswith(":") for cell in cells[1:])


def _holds_units(row: Row, columns: tuple[int, ...]) -> bool:
    cells = [row.at(column) for column in columns if row.at(column)]
    others = [cell for cell in cells if not read_unit(cell)]
    names = [cell for cell in others if named_quantity(cell) and cell.casefold() != "value"]
    return 2 * len(others) <= len(cells) and not names


def _named(row: Row, columns: tuple[int, ...]) -> int:
    """How many different quantities a row names outright, if it names several."""
    headings = (read_heading(row.at(column)) for column in columns)
    count = len({heading.quantity for heading in headings if heading.exact})
    return count if count > 1 else 0


def _known(row: Row, columns: tuple[int, ...]) -> int:
    return sum(read_heading(row.at(column)).quantity is not None for column in columns)
