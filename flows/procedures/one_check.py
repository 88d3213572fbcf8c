"""A reference check as a run of its own."""

from typing import TYPE_CHECKING

from bench.core.results import Verification
from bench.core.runs import new_run
from drivers.access import AnyRig, RigAccess
from drivers.state.lock import Wait
from drivers.state.out_of_service import note_failure, record_check
from flows.events import Progress
from flows.procedures.verify import check_against_twins, check_references

if TYPE_CHECKING:
    from bench.history.store import Store


def check_rig(
    rig: AnyRig,
    store: "Store | None",
    progress: Progress,
    *,
    operator: str | None = None,
    wait: Wait = False,
    purpose: str = "capbench verify",
) -> Verification:
    """Failing takes the rig out of service, and passing puts it back."""
    access = RigAccess.of(rig)
    file = access.file
    check_references(file)
    if store:
        store.check_writable()
    with access.held(purpose, wait, progress.waiting_for, progress.stop) as opened:
        run = new_run("verify", rig=file.spec.name, operator=operator, inputs={"rig": file.text})
        check = check_against_twins(opened, run.run_id, "alone", progress, on_fault=note_failure)
        record_check(file, check)
    if store:
        store.add_run(run)
        store.add_verification(check)
        store.close_run(run.run_id)
    return check
