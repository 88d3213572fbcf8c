"""Circuit files: one SPICE `.subckt` with two terminals, of R and C elements."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bench.core.disk import write_whole
from bench.errors import InputError
from bench.networks.annotations import format_annotations, parse_annotations
from bench.networks.circuit import Circuit, Element
from bench.networks.topology import MAX_NODES, find_flaw
from bench.networks.values import parse_value
from bench.tables.text import decode, read_bytes

MAX_FILE_BYTES = 20 * 2**20
MAX_LINE_LENGTH = 2000
_COMMENT = re.compile(r";|(?:^|\s)\$|//")
_FORM = "a circuit is '.subckt NAME p n', then R and C elements, then '.ends'"


@dataclass
class _Card:
    """One statement, with its continuation lines joined."""

    line: int
    words: list[str]
    comment: str


def read_circuit(path: Circuit | Path | str) -> Circuit:
    if isinstance(path, Circuit):
        return path
    path = Path(path)
    return parse_circuit(decode(read_bytes(path, MAX_FILE_BYTES), path), str(path))


def parse_circuit(text: str, source: Path | str = "circuit") -> Circuit:
    """The circuit in `text`, which messages call `source`."""
    header, body = _subcircuit(list(_cards(text, source)), source)
    if len(header.words) != 4 or header.words[2].lower() == header.words[3].lower():
        problem = "give a name and two different terminals, as in '.subckt cell p n'"
        raise InputError.at(source, problem, header.line)
    elements = []
    lines: dict[str, int] = {}
    for card in body:
        try:
            elements.append(_element(card))
        except ValueError as error:
            raise InputError.at(source, f"{card.words[0][:40]}: {error}", card.line) from None
        if (first := lines.setdefault(card.words[0].lower(), card.line)) != card.line:
            problem = f"{card.words[0]} is already on line {first}; rename one"
            raise InputError.at(source, problem, card.line)
    terminals = (header.words[2].lower(), header.words[3].lower())
    circuit = Circuit(header.words[1], terminals, tuple(elements), str(source))
    if flaw := find_flaw(circuit):
        raise InputError.at(source, flaw.problem, lines.get(flaw.element.lower(), header.line))
    return circuit


def to_netlist(circuit: Circuit, title: str | None = None) -> str:
    """A file that `parse_circuit` reads back, and that ngspice can `.include`."""
    lines = [f"* {line}" for line in (title or circuit.name).splitlines()]
    lines.append(f".subckt {circuit.name} {' '.join(circuit.terminals)}")
    lines += [
        f"{e.name} {e.a} {e.b} {float(e.value)!r}{format_annotations(e)}" for e in circuit.elements
    ]
    return "\n".join([*lines, ".ends", ""])


def write_netlist(path: Path, text: str, made_from: Path | str = "") -> None:
    """Write the file whole or not at all, and never over the one that it was made from."""
    try:
        if path.is_dir() or (made_from and path.exists() and path.samefile(made_from)):
            raise InputError.at(path, "is a folder or the input itself; name another file")
        path.parent.stat()  # A mistyped folder is not made.
        write_whole(path, text.encode("utf-8", "replace"))
    except OSError as error:
        problem = f"cannot be written ({error.strerror}); check its folder"
        raise InputError.at(path, problem) from None


def _cards(text: str, source: Path | str) -> Iterator[_Card]:
    card = None
    for number, line in enumerate(io.StringIO(text.lstrip("\ufeff"), newline=None), 1):
        line = line.strip()
        if line.startswith("*"):
            continue
        if len(line) > MAX_LINE_LENGTH or number > 10 * MAX_NODES:
            problem = f"too long for a circuit of up to {MAX_NODES:,} nodes; {_FORM}"
            raise InputError.at(source, problem, number)
        is_bare = ";" not in line and "$" not in line and "/" not in line
        code, *comment = (line,) if is_bare else _COMMENT.split(line, maxsplit=1)
        if code.startswith("+"):
            if card is None:
                raise InputError.at(source, "'+' continues nothing; remove it", number)
            card.words += code[1:].split()
            card.comment += " ; " + "".join(comment)
        elif code.strip():
            if card:
                yield card
            card = _Card(number, code.split(), "".join(comment))
    if card:
        yield card


def _subcircuit(cards: list[_Card], source: Path | str) -> tuple[_Card, list[_Card]]:
    """The `.subckt` card and the cards inside it."""
    keywords = [card.words[0].lower() for card in cards]
    if ".subckt" not in keywords:
        raise InputError.at(source, f"there is no .subckt line; {_FORM}")
    start = keywords.index(".subckt")
    if keywords.count(".subckt") > 1:
        second = cards[keywords.index(".subckt", start + 1)]
        raise InputError.at(source, "a second .subckt; keep one circuit in a file", second.line)
    if ".ends" not in keywords[start:]:
        raise InputError.at(source, "no .ends follows; is the file cut short?", cards[-1].line)
    end = keywords.index(".ends", start)
    for card in cards[:start] + cards[end + 1 :]:
        # SPICE takes a file's first line as its title.
        if card.line > 1 and card.words[0].lower() not in (".end", ".title"):
            problem = f"{card.words[0][:40]} is outside the .subckt; move it inside or remove it"
            raise InputError.at(source, problem, card.line)
    return cards[start], cards[start + 1 : end]


def _element(card: _Card) -> Element:
    name = card.words[0]
    if name[0] not in "RrCc":
        raise ValueError("only resistors (R) and capacitors (C) with plain values are supported")
    kind: Literal["R", "C"] = "R" if name[0] in "Rr" else "C"
    if len(card.words) != 4:
        raise ValueError(f"give two nodes and one value, as in '{kind}1 p x1 47m ; tol=0.5%'")
    _, a, b, text = card.words
    value = parse_value(text, farads=kind == "C")
    if value <= 0:
        raise ValueError(f"the value must be above zero, not {text}")
    annotations = parse_annotations(card.comment, kind) if card.comment else {}
    return Element(name, kind, a.lower(), b.lower(), value, **annotations)
