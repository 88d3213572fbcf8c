from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import print_json, print_table, remark


def command(
    run_id: Annotated[str, typer.Argument(help="The run, as `qa` or `query` names it.")],
    store: StoreDir = DEFAULT_STORE,
    part: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New limits, window or reference loop.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A calibration of the same board.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compute a run's results again from its pulses or records, as a new revision beside the old.

    Example: capbench recompute 20261219T020000Z-1f2e3d4c --part part.toml --store history
    """
    from bench.history.store import Store
    from flows.cli.qa_text import cell_json, verdict_table
    from flows.procedures.recompute import recompute

    revised = recompute(run_id, store, part=part, calibration=calibration)
    remark(f"{len(revised)} cells changed. Earlier revisions stay in the view `revisions`.")
    if as_json:
        print_json({"run_id": run_id, "cells": [cell_json(cell) for cell in revised]})
    elif revised:
        print_table(*verdict_table(revised))
    [record] = Store(store).load_runs([run_id])
    raise typer.Exit(int(any(cell.verdict != "PASS" for cell in record.cells)))
