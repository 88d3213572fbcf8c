from typing import Annotated

import typer

from flows.cli.options import Json, Operator, RigFile, Wait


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
    from flows.cli.check_text import check_json, print_check
    from flows.cli.output import print_json
    from flows.events import Progress
    from flows.procedures.one_check import check_rig

    history = None
    if store is not None:
        from bench.history.store import Store  # Brings in pyarrow.

        history = Store(store)
    check = check_rig(rig, history, Progress.to(None), operator=operator, wait=wait)
    if as_json:
        print_json(check_json(check))
    else:
        print_check(check)
    raise typer.Exit(0 if check.passed else 3)
