"""`capbench compact`: check the history's files, and merge the small ones."""

from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import exit_if_damaged, print_json


def command(store: StoreDir = DEFAULT_STORE, as_json: Json = False) -> None:
    """Check every file of the history, repair or set aside damaged ones, and merge small ones.

    It is safe while others read and write, and safe to interrupt. Example:

    capbench compact --store history
    """
    from bench.history.compaction import compact

    done = compact(store)
    if as_json:
        print_json(done)
    else:
        print(f"Files before: {done.files_before}. Files now: {done.files_after}.")
    exit_if_damaged(done.damaged)
