"""The rigs as a Prefect server knows them: a deployment and a queue for each."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from itertools import count
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Cancelling, Scheduled

from flows.nights.night import Attempt, FleetUnreachable
from flows.nights.orders import Order, RigResult
from flows.orchestration.names import POOL, RIG_FLOW, rig_queue, safe

RESULT_ARTIFACT = "result"
_PAGE = 100


def deployments(client: SyncPrefectClient) -> Iterator[DeploymentResponse]:
    """Those of capbench, from every PC."""
    pool = filters.WorkPoolFilter(name=filters.WorkPoolFilterName(any_=[POOL]))
    for offset in count(0, _PAGE):
        page = client.read_deployments(work_pool_filter=pool, limit=_PAGE, offset=offset)
        yield from page
        if len(page) < _PAGE:
            return


@contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except httpx.HTTPError as error:
        raise FleetUnreachable(f"Prefect's server failed ({type(error).__name__})") from error


class PrefectFleet:
    def __init__(self, client: SyncPrefectClient) -> None:
        self._client = client
        self._runs: dict[str, UUID] = {}

    def rigs(self) -> list[str]:
        with _reaching():
            return sorted({d.parameters.get("rig", "") for d in deployments(self._client)} - {""})

    def attempt(self, order: Order, number: int, delay: timedelta) -> Attempt:
        key = f"{order.run_id} {number}"
        with _reaching():
            try:
                known = self._runs.get(key)
                run = self._client.read_flow_run(known) if known else self._queue(order, key, delay)
            except ObjectNotFound:  # Someone has deleted the run, or the rig.
                return Attempt(key, "cancelled")
            self._runs[key] = run.id
            state, identity = run.state, str(run.id)
            if not state or state.is_scheduled():
                return Attempt(identity, "waiting")
            if not (state.is_final() or state.is_cancelling() or state.is_paused()):
                return Attempt(identity, "running")
            stopped = state.is_cancelled() or not state.is_final()
            return Attempt(identity, "cancelled" if stopped else "ended", self._answer(run.id))

    def last_heard(self, rig: str) -> datetime | None:
        with _reaching():
            try:
                return self._client.read_work_queue_by_name(rig_queue(rig), POOL).last_polled
            except ObjectNotFound:
                return None

    def cancel(self, attempt: Attempt) -> None:
        state = Cancelled if attempt.status == "waiting" else Cancelling
        with _reaching():
            self._client.set_flow_run_state(attempt.id, state(message="The night gave it up"))

    def was_cancelled(self, night: str) -> bool:
        with _reaching():
            try:
                state = self._client.read_flow_run(UUID(night)).state
            except ObjectNotFound:
                return False
        return bool(state and (state.is_cancelled() or state.is_cancelling()))

    def _queue(self, order: Order, key: str, delay: timedelta) -> FlowRun:
        """The key makes the server return the run that an interrupted night had queued."""
        deployment = self._client.read_deployment_by_name(f"{RIG_FLOW}/{safe(order.rig)}")
        again = "" if key.endswith(" 1") else ", resumed"
        return self._client.create_flow_run_from_deployment(
            deployment.id,
            parameters={"order": order.model_dump(mode="json")},
            name=f"{order.batch_name} on {order.rig}{again}",
            state=Scheduled(scheduled_time=datetime.now(UTC) + delay),
            idempotency_key=key,
        )

    def _answer(self, run_id: UUID) -> RigResult | None:
        wanted = filters.ArtifactFilter(
            flow_run_id=filters.ArtifactFilterFlowRunId(any_=[run_id]),
            type=filters.ArtifactFilterType(any_=[RESULT_ARTIFACT]),
        )
        for artifact in self._client.read_artifacts(artifact_filter=wanted):
            return RigResult.model_validate(json.loads(str(artifact.data)))
        return None
