"""A reference check as a run of its own."""

from pathlib import Path

from bench.core.results import Verification
from bench.core.runs import new_run
from bench.specs.rig import read_rig
from drivers.rig import open_rig
from flows.procedures.verify import check_references, verify


def check_rig(
    rig: Path | str,
    store: Path | str | None = None,
    *,
    operator: str | None = None,
    wait: bool = False,
) -> Verification:
    """Check the rig of a rig file, and keep the check if a store is given."""
    file, history = read_rig(Path(rig)), None
    check_references(file)
    if store is not None:
        from bench.history.store import Store  # Brings in pyarrow.

        history = Store(store)
        history.check_writable()
    with open_rig(file, wait=wait, purpose="capbench verify") as opened:
        run = new_run("verify", rig=file.spec.name, operator=operator, inputs={"rig": file.text})
        check = verify(opened, run.run_id)
    if history:
        history.add_run(run)
        history.add_verification(check)
        history.close_run(run.run_id)
    return check
