"""`capbench upload`: copy this bench's history to the shared one."""

from typing import Annotated

import typer

from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import exit_if_damaged, print_json, print_notes


def command(
    to: Annotated[
        str,
        typer.Option(
            envvar="CAPBENCH_SHARED_STORE",
            metavar="PLACE",
            help="The shared history: a folder that exists, or an s3:// address.",
        ),
    ],
    store: StoreDir = DEFAULT_STORE,
    as_json: Json = False,
) -> None:
    """Add to a shared history all that it lacks of this one. It is safe to repeat.

    Each file is read back, and those that an earlier upload left damaged are repaired. Examples:

    capbench upload --to /mnt/lab/history

    capbench upload --store history --to s3://lab/history
    """
    from bench.history.upload import upload

    done = upload(store, to)
    print_notes(done.warnings)
    if as_json:
        print_json(done)
    else:
        sent = f"Files sent: {done.files} ({done.bytes / 1e6:.1f} MB)."
        print(sent if done.files else "Nothing new to send.")
    exit_if_damaged(done.damaged)
