"""The deployed flows. Each reads the settings file of the PC that it runs on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from prefect import flow
from prefect.artifacts import Artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import State
from prefect.runtime import flow_run
from prefect.states import Completed

from bench.errors import CapbenchError
from flows.nights import chores
from flows.nights.journal import journal
from flows.nights.missed import note_night
from flows.nights.night import run_night, sole_night
from flows.nights.notices import notify
from flows.nights.orders import Order, tally
from flows.nights.rig_order import fill_order
from flows.nights.settings import Settings, read_settings
from flows.nights.shares import FolderAway
from flows.orchestration.fleet import RESULT_ARTIFACT, PrefectFleet
from flows.orchestration.lifeline import end_with_serve
from flows.orchestration.tracking import AsTasks, final_state, log, show_verdicts


def _named(title: str) -> Callable[[], str]:
    """A run's name: the title, filled in from its parameters, and its time in the lab."""

    def name() -> str:
        given = flow_run.parameters
        due = flow_run.scheduled_start_time.astimezone(read_settings(given["settings"]).timezone)
        return f"{title.format(**given)}, {due:%a %d %b %H:%M}"

    return name


@flow(name="night", flow_run_name=_named("Night"), persist_result=False, retries=0)
def night(settings: str, take_new: bool = True) -> State[None]:
    """Run the batch files in the inboxes. Without `take_new`, only finish interrupted ones."""
    own = _begin(settings)
    now, due = datetime.now(UTC), flow_run.scheduled_start_time
    # By morning someone may be changing the cells, so a night that comes too late takes no file.
    not_after = due + own.night if take_new and now < due + own.night else None
    results = []
    with _told_of_failure(own, "night"):
        if not_after:
            note_night(own, max(now, due))
        with sole_night(own, not_after) as alone, get_client(sync_client=True) as client:
            if not alone:
                return Completed(name="Skipped", message="Another night is under way")
            try:
                for result in run_night(own, PrefectFleet(client), str(flow_run.id), not_after):
                    log(f"{result.file}: {result.summary}")
                    show_verdicts(result.file, result.cells)
                    results.append(result)
            except FolderAway as error:  # People have been told.
                return final_state(error.exit_code, str(error))
    summary = "; ".join(f"{result.file}: {result.summary}" for result in results)
    return final_state(max((r.exit_code for r in results), default=0), summary or "No batch to run")


@flow(name="rig-qa", persist_result=False, retries=0)
def rig_qa(settings: str, rig: str, order: Order) -> State[None]:
    """Measure this rig's cells of a batch. The night starts it."""
    own = _begin(settings)
    answer = fill_order(own, order.model_copy(update={"rig": rig}), journal(rig).also_to(AsTasks()))
    if own.shared_store:
        chores.attempt(own, "upload", lambda: chores.upload_history(own))
    show_verdicts(f"{order.batch_name} on {rig}", answer.cells)
    # If the server has gone and this is lost, the night asks again and is told from the store.
    Artifact(type=RESULT_ARTIFACT, data=answer.model_dump(mode="json")).create()
    return final_state(
        answer.exit_code, answer.problem or f"{tally(answer.cells)}. Run {answer.run_id}"
    )


@flow(name="verify", flow_run_name=_named("Check of {rig}"), persist_result=False, retries=0)
def verify(settings: str, rig: str) -> State[None]:
    """Check a rig against its dummy loads."""
    return _chore(settings, f"reference check of {rig}", lambda own: chores.check_rig(own, rig))


@flow(name="upload", flow_run_name=_named("Upload"), persist_result=False, retries=0)
def upload(settings: str) -> State[None]:
    """Add to the shared store what it lacks of this PC's history."""
    return _chore(settings, "upload", chores.upload_history)


@flow(name="compact", flow_run_name=_named("Compaction"), persist_result=False, retries=0)
def compact(settings: str) -> State[None]:
    """Check the history's files, and merge the small ones."""
    return _chore(settings, "compaction", chores.compact_history)


@flow(name="report", flow_run_name=_named("Report"), persist_result=False, retries=0)
def report(settings: str) -> State[None]:
    """Write the site of batches, trends and rigs."""
    return _chore(settings, "report", chores.write_report)


def _begin(path: str) -> Settings:
    end_with_serve()
    return read_settings(path)


def _chore(path: str, name: str, chore: Callable[[Settings], str]) -> State[None]:
    own = _begin(path)
    with _told_of_failure(own, name):
        return final_state(*chores.attempt(own, name, lambda: chore(own)))


@contextmanager
def _told_of_failure(settings: Settings, name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        why = str(error) if isinstance(error, CapbenchError | OSError) else repr(error)
        notify(settings, "job_failed", f"{name} {datetime.now(UTC):%F}", f"The {name} failed", why)
        raise
