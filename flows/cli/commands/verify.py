from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.options import Json, Operator, RigFile, Wait
from flows.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from bench.core.results import LoadCheck, Verification


def command(
    rig: RigFile,
    store: Annotated[
        str | None,
        typer.Option(
            envvar="CAPBENCH_STORE", metavar="DIR", help="Keep the check in this history."
        ),
    ] = None,
    operator: Operator = None,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Check a rig against the twins of its dummy loads.

    A rig that fails exits 3, and is out of service until it passes.

    Example: capbench verify --rig rig.toml
    """
    from flows.events import Progress
    from flows.procedures.one_check import check_rig

    history = None
    if store is not None:
        from bench.history.store import Store  # Brings in pyarrow.

        history = Store(store)
    check = check_rig(rig, history, Progress.to(None), operator=operator, wait=wait)
    if as_json:
        # All but the raw pulses, which belong in the history.
        loads = [{k: v for k, v in vars(load).items() if k != "pulses"} for load in check.loads]
        print_json({**vars(check), "loads": loads})
    else:
        _print(check)
    raise typer.Exit(0 if check.passed else 3)


def _print(check: "Verification") -> None:
    print_notes(note.message for note in check.notes)
    headings = ("Slot", "Dummy load", "Range", "C off (%)", "R off (%)", "Loop (mΩ)", "Result")
    if check.loads:
        print_table(headings, map(_row, check.loads))
        print()
    print(f"Rig {check.station.rig} {'passed' if check.passed else 'FAILED'} its reference check.")
    for finding in check.findings:
        print(f"  - {finding.message}")


def _row(load: "LoadCheck") -> tuple[object, ...]:
    figures = ((load.c_residual, 100), (load.r_residual, 100), (load.loop_ohm, 1000))
    shown = (None if value is None else round(value * factor, 2) for value, factor in figures)
    return load.slot, load.load, load.current_range, *shown, "PASS" if load.passed else "FAIL"
