"""Text that is not yet rows of cells, rewritten so that it is. Every line keeps its number."""

import re
from collections.abc import Iterator
from itertools import chain

_CONTROL = bytes([*range(9), *range(14, 26)])
_VISIBLE = bytes.maketrans(_CONTROL, b"?" * len(_CONTROL))
_IVIUM_EXTRA = re.compile(rb"\n(?!primary_data)[A-Za-z].*?(?=\nprimary_data|\Z)", re.DOTALL)
_QUOTED_LINE = re.compile(rb'^(?:\xef\xbb\xbf)?"((?:[^"\n]|"")*+)"[,;]*\r?$', re.MULTILINE)
_SEVERAL_CELLS = re.compile(rb"[;\t]|,.*[,.]|\..*,")  # "2,5" may be one number.
_DFR_HEAD, _DFR_POINT = 3, 9  # Lines


def tidied(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The blocks of a file, of which there is at least one. The first shows what is needed."""
    first = _without_controls(_ivium_table(_dfr_table(next(blocks, b"\n"))))
    blocks = chain([first], blocks)
    return map(_unquoted, blocks) if _is_quoted_whole(first) else blocks


def _without_controls(block: bytes) -> bytes:
    """A few lines with control bytes do not make a file binary. In a number they stay a fault."""
    visible = block.translate(_VISIBLE)
    if visible == block:
        return block
    lines = block.split(b"\n")
    spoilt = sum(line != line.translate(_VISIBLE) for line in lines)
    return visible if spoilt < len(lines) / 5 else block


def _is_quoted_whole(block: bytes) -> bool:
    """As a spreadsheet saves rows that it never split into cells."""
    lines = [_QUOTED_LINE.match(line) for line in block[-8192:].splitlines()[-20:] if line]
    return sum(bool(line and _SEVERAL_CELLS.search(line[1])) for line in lines) > len(lines) / 2


def _unquoted(block: bytes) -> bytes:
    return _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), block)


def _ivium_table(block: bytes) -> bytes:
    """Ivium's files have binary settings, and other tables of the data's shape."""
    settings, mark, rest = block.partition(b"\nprimary_data")
    if not mark:
        return block
    rest = _IVIUM_EXTRA.sub(lambda extra: b"\n" * extra[0].count(b"\n"), rest)
    return re.sub(rb"[^\n -~]", b" ", settings) + mark + rest


def _dfr_table(block: bytes) -> bytes:
    """Autolab's .dfr counts its points, then gives each as nine lines: f, Re Z, −Im Z and more."""
    head = re.match(rb"VERSION8\.0\s*\n *(\d{1,6})\s*\n", block)
    if head is None:
        return block
    lines = [line.strip() for line in block.splitlines()]
    end = _DFR_HEAD + _DFR_POINT * int(head[1])
    if len(lines) < end:
        return block
    rows = (b"\t".join(lines[at : at + 3]) for at in range(_DFR_HEAD, end, _DFR_POINT))
    return lines[0] + b"\n\nf/Hz\tZ'/Ohm\t-Z''/Ohm\n" + (b"\n" * _DFR_POINT).join(rows) + b"\n"
