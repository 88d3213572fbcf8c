from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import (
    DEFAULT_STORE,
    Direct,
    Json,
    Operator,
    PartFile,
    StoreDir,
    SweepMode,
    Wait,
)


def command(
    context: typer.Context,
    batch: Annotated[
        Path, typer.Argument(help="The cells: a table of serial, batch, and slot or file.")
    ],
    part: PartFile,
    rig: Annotated[
        Path | None, typer.Option(envvar="CAPBENCH_RIG", metavar="FILE", help="The rig file.")
    ] = None,
    from_files: Annotated[
        bool, typer.Option("--from-files", help="No rig: judge the record in each cell's file.")
    ] = False,
    store: StoreDir = DEFAULT_STORE,
    direct: Direct = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Take up the interrupted run of this batch.")
    ] = False,
    trays: Annotated[
        bool, typer.Option("--trays", help="Ask for each tray. A slot used again begins the next.")
    ] = False,
    mode: SweepMode = None,
    operator: Operator = None,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Measure and judge a batch of cells, between two checks of the rig; or judge its records.

    Example: capbench qa batch.csv --rig rig.toml --part part.toml --store history

    Example: capbench qa logs.csv --from-files --part part.toml --store history
    """
    from flows.cli.qa_text import ask_for_tray, print_outcome, terminal
    from flows.start import job_of, start_qa

    if from_files and getattr(context.get_parameter_source("rig"), "name", "") == "ENVIRONMENT":
        rig = None
    load_tray = ask_for_tray if trays else None
    job = job_of(batch, rig, part, store, from_files=from_files, load_tray=load_tray, mode=mode)
    job = replace(job, operator=operator, resume=resume)
    outcome = start_qa(job, terminal(), direct=direct, wait=wait)
    print_outcome(outcome, as_json)
    raise typer.Exit(outcome.exit_code)
