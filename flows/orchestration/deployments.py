"""Putting one PC's flows on a Prefect server."""

import platform
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import httpx
import prefect
from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate, WorkPoolCreate
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.utilities.callables import parameter_schema
from prefect.utilities.processutils import command_to_string
from prefect.workers.process import ProcessWorker

from bench.errors import CapbenchError, InputError
from flows.nights.cron import for_prefect
from flows.nights.settings import Settings
from flows.orchestration import DEFAULTS, scheduled
from flows.orchestration.connection import require_answer, set_server
from flows.orchestration.fleet import deployments
from flows.orchestration.names import POOL, pc_queue, rig_queue, safe
from flows.orchestration.server import ServerError

_HOST = "host:"
_TRIES_WHILE_BUSY = 5
"""A server answers 503 while its database is locked, as when two PCs start together."""


@dataclass(frozen=True)
class Deployed:
    """`deployment` is Prefect's `flow/name`. With no `cron`, it runs only when it is started.

    It is `paused` if someone has switched it, its schedule, its queue or its pool off in Prefect.
    """

    deployment: str
    queue: str
    cron: str | None
    paused: bool = False


class NotAsDeployed(CapbenchError):
    """The server has not kept what it was given."""


@dataclass(frozen=True)
class _Wanted:
    flow: Flow[..., Any]
    name: str
    queue: str
    cron: str
    parameters: Mapping[str, str]


def deploy_to_set_server(settings: Settings, *, replace: bool) -> list[Deployed]:
    if not set_server():
        raise InputError(
            "PREFECT_API_URL is not set; name the fleet's server in it, as http://HOST:4200/api. "
            "One PC needs only `capbench serve`"
        )
    require_answer()
    return deploy(settings, replace=replace)


def deploy(settings: Settings, *, replace: bool) -> list[Deployed]:
    """Make the server's deployments of this PC match its settings.

    Without `replace`, a rig or a name that another PC has deployed is refused. What someone has
    paused in Prefect stays paused. Each deployment is read back, and must be as it was given.
    """
    tries = 1
    while True:
        try:
            return _deploy(settings, replace)
        except httpx.HTTPError as error:
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else 0
            if status != httpx.codes.SERVICE_UNAVAILABLE or tries == _TRIES_WHILE_BUSY:
                problem = f"failed ({f'status {status}' if status else type(error).__name__})"
                raise ServerError(f"the Prefect server at {set_server()} {problem}") from None
        time.sleep(tries)
        tries += 1


def _deploy(settings: Settings, replace: bool) -> list[Deployed]:
    wanted = _wanted(settings)
    queues = {one.queue.casefold() for one in wanted}
    with get_client(sync_client=True) as client:
        existing = list(deployments(client))
        ours = [d for d in existing if _owner(d) == (platform.node(), str(settings.file.path))]
        rivals = [
            d for d in existing if d not in ours and str(d.work_queue_name).casefold() in queues
        ]
        if rivals and not replace:
            raise _taken(settings, rivals[0])
        _make_pool(client, {one.queue for one in wanted})
        kept = dict(_apply(client, settings, one) for one in wanted)
        for stale in {d.id for d in (*ours, *rivals)} - kept.keys():
            client.delete_deployment(stale)
    return [*kept.values()]


def _wanted(settings: Settings) -> list[_Wanted]:
    crons, rigs = settings.spec.schedule, settings.rigs()
    stores = rigs or settings.inboxes  # Batches of records are judged where the inbox is.
    of_the_pc = [
        (scheduled.night, crons.qa, settings.inboxes),
        (scheduled.upload, crons.upload, stores and settings.shared_store),
        (scheduled.compact, crons.compact, stores or settings.site),
        (scheduled.report, crons.report, settings.site),
    ]
    of_a_rig = [(scheduled.rig_qa, ""), (scheduled.verify, crons.verify)]
    return [
        _Wanted(flow, safe(settings.name), pc_queue(settings.name), cron, {})  # type: ignore[arg-type]
        for flow, cron, needed in of_the_pc
        if needed
    ] + [
        _Wanted(flow, safe(rig), rig_queue(rig), cron, {"rig": rig})  # type: ignore[arg-type]
        for rig in rigs
        for flow, cron in of_a_rig
    ]


def _owner(deployment: DeploymentResponse) -> tuple[str, str]:
    hosts = [tag.removeprefix(_HOST) for tag in deployment.tags if tag.startswith(_HOST)]
    return "".join(hosts), str(deployment.parameters.get("settings"))


def _taken(settings: Settings, rival: DeploymentResponse) -> InputError:
    """Two PCs on one queue would measure each other's batches, on the wrong cells."""
    rig, (host, path) = rival.parameters.get("rig"), _owner(rival)
    problem = (
        f"{f'rig {rig}' if rig else f'the name {settings.name}'} is already deployed by {path} on "
        f"{host}; choose another name, or if it has moved here run `capbench deploy --replace`"
    )
    return settings.file.error(("rigs" if rig else "name",), problem)


def _make_pool(client: SyncPrefectClient, queues: set[str]) -> None:
    """Neither has a concurrency limit, whose slot a killed run would keep."""
    template = ProcessWorker.get_default_base_job_template()
    with suppress(ObjectAlreadyExists):
        pool = WorkPoolCreate(name=POOL, type=ProcessWorker.type, base_job_template=template)
        client.create_work_pool(pool)
    for queue in sorted(queues):
        with suppress(ObjectAlreadyExists):
            client.create_work_queue(queue, work_pool_name=POOL)


def _apply(client: SyncPrefectClient, settings: Settings, wanted: _Wanted) -> tuple[UUID, Deployed]:
    flow, full_name = wanted.flow, f"{wanted.flow.name}/{wanted.name}"
    paused, active = False, True
    with suppress(ObjectNotFound):
        before = client.read_deployment_by_name(full_name)
        paused = before.paused
        active = not before.schedules or any(one.active for one in before.schedules)
    schedules = [_schedule(settings, wanted.cron)] if wanted.cron else []
    parameters = {"settings": str(settings.file.path), **wanted.parameters}
    identity = client.create_deployment(
        client.create_flow(flow),
        name=wanted.name,
        description=flow.description,
        entrypoint=f"{flow.fn.__module__}.{flow.fn.__name__}",
        parameters=parameters,
        parameter_openapi_schema=parameter_schema(flow.fn).model_dump_for_openapi(),
        schedules=[DeploymentScheduleCreate(schedule=one, active=active) for one in schedules],
        paused=paused,
        work_pool_name=POOL,
        work_queue_name=wanted.queue,
        # Naming the command spares each run a supervisor process, which fetches code.
        job_variables={
            "command": command_to_string([sys.executable, "-m", "prefect.engine"]),
            "env": DEFAULTS,
        },
        tags=[f"{_HOST}{platform.node()}"],
    )
    kept = client.read_deployment(identity)
    for what, found, given in (
        ("pause", kept.paused, paused),
        ("schedule", [one.schedule for one in kept.schedules], schedules),
        ("schedule's on/off switch", all(one.active == active for one in kept.schedules), True),
        ("queue", (kept.work_pool_name, kept.work_queue_name), (POOL, wanted.queue)),
        ("parameters", kept.parameters, parameters),
    ):
        if found != given:
            raise NotAsDeployed(
                f"the Prefect server did not keep the {what} of {full_name}; put that right in "
                f"its UI, and run the server on Prefect {prefect.__version__}, as this PC does"
            )
    queue, pool = client.read_work_queue_by_name(wanted.queue, POOL), client.read_work_pool(POOL)
    is_off = paused or (bool(schedules) and not active) or queue.is_paused or pool.is_paused
    return identity, Deployed(full_name, wanted.queue, wanted.cron or None, is_off)


def _schedule(settings: Settings, cron: str) -> CronSchedule | RRuleSchedule:
    form = for_prefect(cron)
    kind = CronSchedule if "cron" in form else RRuleSchedule
    return kind.model_validate(form | {"timezone": settings.timezone.key})
