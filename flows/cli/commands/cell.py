"""`capbench cell`: one cell across its retests and its ageing."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from bench.core.audit import explained
from bench.core.figures import Figure, figure_named
from bench.errors import StoreError
from bench.reports.wording import visible
from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import print_json, print_notes, print_table, verdict_text

if TYPE_CHECKING:
    from bench.trends.cell import CellHistory, CellVisit

_WIDTH, _SIDE_BY_SIDE = 100, 3

Serial = Annotated[str, typer.Argument(help="The cell's serial, as in its batch file.")]
Part = Annotated[str | None, typer.Option(metavar="NAME", help="Only the cell of this part.")]
Batch = Annotated[str | None, typer.Option(metavar="NAME", help="Only the cell in this batch.")]


def command(
    serial: Serial,
    store: StoreDir = DEFAULT_STORE,
    part: Part = None,
    batch: Batch = None,
    as_json: Json = False,
) -> None:
    """List every result of one cell, with each figure's change, and all that was done to it.

    Examples:

        capbench cell 0001

        capbench cell 0001 --batch L2612-A --json
    """
    from bench.history.views import connect
    from bench.trends.cell import cell_history

    with connect(store) as history:
        cells = cell_history(history, serial, part, batch)
        complete = not history.damaged
    if as_json:
        print_json({"complete": complete, "cells": cells})
    else:
        for cell in cells:
            _print(cell)
    print_notes(note for cell in cells for note in cell.notes)
    raise typer.Exit(0 if complete else StoreError.exit_code)


def _print(cell: "CellHistory") -> None:
    print(f"Cell {cell.serial} of {cell.part}, batch {cell.batch}")
    print(visible(f"It stands at {explained(cell.status, cell.why)}"))
    for start in range(0, len(cell.results), _SIDE_BY_SIDE):
        visits = cell.results[start : start + _SIDE_BY_SIDE]
        names = [f"Result {start + k}" for k in range(1, len(visits) + 1)]
        print()
        print_table(["", *names], _rows(visits))
        for name, visit in zip(names, visits, strict=True):
            for remark in _remarks(visit):
                print(_wrapped(f"{name}: {remark}"))
    if cell.trail:
        print("\nAudit trail:")
    for entry in cell.trail:
        print(visible(f"  - {entry}" + (f" [{entry.action_id}]" if entry.action_id else "")))
    print()


def _rows(visits: Sequence["CellVisit"]) -> Iterator[list[str | None]]:
    """Each result is a column, since it has more figures than fit across a terminal."""
    yield ["Measured (UTC)", *(f"{visit.measured_at:%Y-%m-%d %H:%M}" for visit in visits)]
    yield ["Days since the first", *(f"{visit.age_days:.1f}" for visit in visits)]
    yield ["Rig", *(f"{v.rig} (simulated)" if v.simulated else v.rig for v in visits)]
    yield ["Slot", *(str(visit.slot or "-") for visit in visits)]
    yield ["Setup", *(visit.setup for visit in visits)]
    yield ["Verdict", *(verdict_text(visit.verdict, visit.status) for visit in visits)]
    if any(visit.grade for visit in visits):
        yield ["Grade", *(visit.grade for visit in visits)]
    for name in dict.fromkeys(name for visit in visits for name in visit.figures):
        figure = figure_named(name)
        yield [figure.heading_with_unit, *(_shown(visit, figure) for visit in visits)]


def _shown(visit: "CellVisit", figure: Figure) -> str | None:
    if (value := visit.figures.get(figure.name)) is None:
        return None
    change = visit.change_percent.get(figure.name)
    return f"{value * figure.shown_factor:.5g}" + (f" ({change:+.1f} %)" if change else "")


def _remarks(visit: "CellVisit") -> list[str]:
    told = "; ".join(visit.reasons)
    notes = (f"note: {flag.message}" for flag in visit.flags if flag.message not in told)
    return [*visit.reasons, *notes]


def _wrapped(text: str) -> str:
    return textwrap.fill(visible(text), _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
