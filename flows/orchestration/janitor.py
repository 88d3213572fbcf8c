"""Keeping Prefect's picture of this PC's runs true after a kill or an outage, and small."""

import asyncio
import time
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Cancelled, Crashed

from flows.nights.settings import Settings
from flows.nights.shares import in_background
from flows.nights.tickets import any_open
from flows.orchestration.names import POOL, safe

_UNFINISHED = [StateType.SCHEDULED, StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_ENDED = [StateType.COMPLETED, StateType.FAILED, StateType.CANCELLED, StateType.CRASHED]
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 10.0, 1800.0
_LOOK_S = 1.0
_PAGE = 100
_DELETED_AT_ONCE = 50
"""The most that a server allows."""
_UPLOADS_KEPT, _RUNS_KEPT = timedelta(days=7), timedelta(days=365)
"""By the default schedule there are 35,000 uploads a year, and about 1,500 other runs."""
_PRUNE_EVERY_S = 3600.0


class Janitor:
    def __init__(self, settings: Settings, client: PrefectClient, queues: Sequence[str]) -> None:
        self._settings, self._client, self._queues = settings, client, list(queues)
        self._pause_s, self._not_before_s = _FIRST_PAUSE_S, 0.0
        self._next_prune_s = 0.0
        self._looks: dict[Path, asyncio.Future[bool]] = {}

    async def sweep(self, alive: Collection[object]) -> None:
        """`alive` are the runs that this PC's workers have. They must take no other meanwhile."""
        left: list[FlowRun] = []
        for run in await self._due_runs():
            if end := self._end_for(run, alive, left):
                await self._client.set_flow_run_state(run.id, end, force=True)
            else:
                left.append(run)
        if await self._has_open_batches():
            await self._resume({run.deployment_id for run in left})
        else:
            self._pause_s = _FIRST_PAUSE_S

    def _end_for(
        self, run: FlowRun, alive: Collection[object], later: Sequence[FlowRun]
    ) -> State[None] | None:
        if run.id in alive:
            return None
        if run.state_type == StateType.CANCELLING:
            return Cancelled(message="Its process has gone")
        if run.state_type != StateType.SCHEDULED:
            return Crashed(message="Its process has gone")
        # A PC that was off for a week does each chore once, not seven times.
        if run.auto_scheduled and any(
            other.auto_scheduled and other.deployment_id == run.deployment_id for other in later
        ):
            return Cancelled(name="Missed", message="A later run does its work")
        return None

    async def _due_runs(self) -> list[FlowRun]:
        """The latest first. A run may slip from one page to the next, so each is kept once."""
        runs: dict[UUID, FlowRun] = {}
        now = datetime.now(UTC)
        for offset in count(0, _PAGE):
            page = await self._runs(_UNFINISHED, now, limit=_PAGE, offset=offset)
            runs |= {run.id: run for run in page}
            if len(page) < _PAGE:
                break
        return [*runs.values()]

    async def _runs(self, states: list[StateType], due_by: Any, **more: Any) -> list[FlowRun]:
        """This PC's. `due_by` is a datetime; Prefect's own type for it depends on the Python."""
        wanted = filters.FlowRunFilter(
            state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=states)),
            work_queue_name=filters.FlowRunFilterWorkQueueName(any_=self._queues),
            expected_start_time=filters.FlowRunFilterExpectedStartTime(before_=due_by),
        )
        return await self._client.read_flow_runs(
            flow_run_filter=wanted,
            work_pool_filter=filters.WorkPoolFilter(name=filters.WorkPoolFilterName(any_=[POOL])),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            **more,
        )

    async def prune(self) -> None:
        """Delete some of the runs that ended long ago: few at a time, so that no work waits."""
        if time.monotonic() < self._next_prune_s:
            return
        self._next_prune_s, now = time.monotonic() + _PRUNE_EVERY_S, datetime.now(UTC)
        uploads = filters.FlowFilter(name=filters.FlowFilterName(any_=["upload"]))
        old = await self._runs(
            _ENDED, now - _UPLOADS_KEPT, limit=_DELETED_AT_ONCE, flow_filter=uploads
        )
        old = old or await self._runs(_ENDED, now - _RUNS_KEPT, limit=_DELETED_AT_ONCE)
        if old:
            wanted = {"flow_runs": {"id": {"any_": [str(run.id) for run in old]}}}
            path: Any = "/flow_runs/bulk_delete"  # The client has no method for it.
            if (await self._client.request("POST", path, json=wanted)).json()["deleted"]:
                self._next_prune_s = 0.0

    async def _has_open_batches(self) -> bool:
        """An inbox whose share hangs must not stop the workers, nor take a thread each time."""
        for inbox in self._settings.inboxes.keys() - self._looks.keys():
            self._looks[inbox] = asyncio.wrap_future(in_background(partial(any_open, inbox)))
        if self._looks:
            await asyncio.wait(self._looks.values(), timeout=_LOOK_S)
        answered = [inbox for inbox, look in self._looks.items() if look.done()]
        return True in {self._looks.pop(inbox).result() for inbox in answered}

    async def _resume(self, under_way: Collection[UUID | None]) -> None:
        """Start a night for the batches that have none. If it keeps dying, less often."""
        night = await self._client.read_deployment_by_name(f"night/{safe(self._settings.name)}")
        if night.id in under_way or time.monotonic() < self._not_before_s:
            return
        await self._client.create_flow_run_from_deployment(night.id, parameters={"take_new": False})
        self._not_before_s = time.monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
