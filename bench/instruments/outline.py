"""Exports in tiers, where a row for each cycle and each step stands among the records."""

from collections.abc import Sequence

from bench.instruments.scan import Bulk, Line, Piece

_HEAD_LINES = 300


def records_of(pieces: Sequence[Piece]) -> Sequence[Piece]:
    """The innermost tier of an outline, or all of a file that is not one.

    Each tier has a line of headings, set in by one more cell than the tier above, as its rows are.
    """
    head = [piece for piece in pieces[:_HEAD_LINES] if isinstance(piece, Line)]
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
