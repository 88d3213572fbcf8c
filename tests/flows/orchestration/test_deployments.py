"""What a real Prefect server keeps, schedules and forgets of a PC's deployments."""

import asyncio
from datetime import UTC, datetime, timedelta
from itertools import count, takewhile

import httpx
import pytest

from flows.nights.cron import due_times
from flows.nights.preflight import ready_settings
from tests.nights import NEVER, write_settings

pytestmark = pytest.mark.slow


@pytest.fixture
def api(server):
    from prefect.settings import temporary_settings

    with temporary_settings(server.api.env):
        yield server.api


@pytest.fixture
def deploy(lab, api):
    from flows.orchestration.deployments import deploy

    def deployed(name, qa="0 22 * * *", **changes):
        path = write_settings(lab, name=name, rigs=None, schedule=NEVER | {"qa": qa}, **changes)
        settings = ready_settings(path.replace(path.with_name(f"{name}.toml")))
        return settings, deploy(settings, replace=True)[0]

    return deployed


def runs_of(api, deployment):
    """A run that the scheduler adds meanwhile pushes another onto the next page too."""
    wanted, found = {"deployments": {"id": {"any_": [deployment["id"]]}}}, []
    while page := api.post("/flow_runs/filter", offset=len(found), **wanted):
        found += page
    return [*{run["id"]: run for run in found}.values()]


@pytest.mark.parametrize(
    ("line", "zone"),
    [
        ("0 22 * * 5L", "Europe/Berlin"),
        ("0 22 */2 * mon-fri", "Europe/Berlin"),
        ("0 22-22 * * 5-5", "Europe/Berlin"),
        ("59/5 22 */10 * *", "Europe/Berlin"),
        ("0 22 31,L,LW * 1,5#2", "Europe/Berlin"),
        ("*/30 1-3 * mar,oct 7", "Europe/Berlin"),
        ("30 2 * * sun", "America/New_York"),
        ("30 2 * * 7L", "Europe/Berlin"),
        ("0 0,23 * apr,sep sat,sun", "America/Santiago"),
    ],
)
def test_prefect_schedules_the_times_that_capbench_expects(deploy, api, line, zone):
    settings, _ = deploy("cron", line, timezone=zone)
    start = datetime(datetime.now(UTC).year + 2, 1, 1, tzinfo=UTC)
    end, night = start + timedelta(days=364), api.deployment("night/cron")
    span = {"start_time": start.isoformat(), "end_time": end.isoformat()}
    api.post(f"/deployments/{night['id']}/schedule", min_runs=999, max_runs=999, **span)
    times = (datetime.fromisoformat(run["expected_start_time"]) for run in runs_of(api, night))
    expected = (due.astimezone(UTC) for due in due_times(line, settings.timezone, start))
    scheduled = sorted(time for time in times if time > start)
    assert scheduled == [*takewhile(lambda due: due <= end, expected)] != []


def switch_off(api, name, what):
    night = api.deployment(f"night/{name}")
    if what == "deployment":
        api.post(f"/deployments/{night['id']}/pause_deployment")
    elif what == "queue":
        api.send("PATCH", f"/work_pools/capbench/queues/pc-{name}", is_paused=True)
    else:
        schedule = night["schedules"][0]["id"]
        api.send("PATCH", f"/deployments/{night['id']}/schedules/{schedule}", active=False)


@pytest.mark.parametrize("what", ["deployment", "schedule", "queue"])
def test_a_paused_night_stays_paused_and_is_shown_so(deploy, api, what):
    assert not deploy(what)[1].paused
    switch_off(api, what, what)
    assert deploy(what, "0 23 * * *")[1].paused
    night = api.deployment(f"night/{what}")
    [schedule] = night["schedules"]
    assert (night["paused"], schedule["active"]) == (what == "deployment", what != "schedule")
    assert schedule["schedule"]["cron"] == "0 23 * * *"


@pytest.mark.parametrize(
    ("what", "mishearing", "words"),
    [
        ("deployment", lambda body: body.update(paused=False), "the pause of"),
        ("schedule", lambda body: body["schedules"][0].update(active=True), "on/off switch"),
        ("queue", lambda body: body["schedules"].clear(), "the schedule of"),
        ("queue", lambda body: body["schedules"][0]["schedule"].pop("timezone"), "the schedule of"),
    ],
)
def test_deploy_fails_if_the_server_keeps_something_else(
    deploy, api, capbench, monkeypatch, what, mishearing, words
):
    from prefect.client.orchestration._deployments.client import DeploymentClient

    def request(client, method, path, *arguments, **options):
        if path == "/deployments/" and options["json"]["schedules"]:
            mishearing(options["json"])
        return real(client, method, path, *arguments, **options)

    settings, _ = deploy(f"deaf-{what}")
    switch_off(api, f"deaf-{what}", what)
    real = DeploymentClient.request
    monkeypatch.setattr(DeploymentClient, "request", request)
    outcome = capbench("deploy", settings.file.path)
    assert (outcome.code, outcome.out) == (3, "")
    assert words in outcome.err


@pytest.mark.parametrize(("busy", "code", "words"), [(2, 0, "night/busy"), (99, 3, "status 503")])
def test_deploy_outlasts_a_server_that_is_busy_for_a_while(
    deploy, capbench, monkeypatch, busy, code, words
):
    from prefect.client.orchestration import SyncPrefectClient

    def create(client, *arguments, **options):
        if next(calls) < busy:
            httpx.Response(503, request=httpx.Request("POST", "/deployments/")).raise_for_status()
        return real(client, *arguments, **options)

    settings, _ = deploy("busy")
    real, calls = SyncPrefectClient.create_deployment, count()
    monkeypatch.setattr(SyncPrefectClient, "create_deployment", create)
    outcome = capbench("deploy", settings.file.path)
    assert (outcome.code, "Traceback" in outcome.err) == (code, False)
    assert words in outcome.out + outcome.err


def add_runs(api, full_name, kind, ages):
    deployment = api.deployment(full_name)
    for age in ages:
        due = (datetime.now(UTC) - age).isoformat()
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due}}
        run = api.post(f"/deployments/{deployment['id']}/create_flow_run", state=state)
        if kind != "SCHEDULED":
            api.post(f"/flow_runs/{run['id']}/set_state", state={"type": kind}, force=True)
    return deployment


def with_janitor(settings, work):
    from prefect.client.orchestration import get_client

    from flows.orchestration.janitor import Janitor

    async def run():
        async with get_client() as client:
            await work(Janitor(settings, client, [f"pc-{settings.name}"]))

    asyncio.run(run())


def test_of_more_late_runs_than_a_page_holds_only_the_latest_is_left(deploy, api):
    settings, _ = deploy("backlog", "*/15 * * * *")
    night, now = api.deployment("night/backlog"), datetime.now(UTC)
    span = {"start_time": str(now - timedelta(hours=55)), "end_time": str(now)}
    api.post(f"/deployments/{night['id']}/schedule", min_runs=999, max_runs=999, **span)
    add_runs(api, "compact/backlog", "RUNNING", [timedelta(days=3)])
    with_janitor(settings, lambda janitor: janitor.sweep(()))
    assert len([run for run in runs_of(api, night) if run["state_name"] == "Missed"]) >= 219
    assert [run["state_name"] for run in runs_of(api, api.deployment("compact/backlog"))] == [
        "Crashed"
    ]


def test_old_runs_are_deleted_but_not_those_that_are_recent_unfinished_or_another_pcs(deploy, api):
    async def prune(janitor):
        for _ in range(5):
            await janitor.prune()

    def days(*counts):
        return [timedelta(days=one) for one in counts]

    deploy("neighbour", shared_store="shared")
    theirs = add_runs(api, "upload/neighbour", "COMPLETED", days(400))
    settings, _ = deploy("pruned", "", shared_store="shared")
    uploads = add_runs(api, "upload/pruned", "COMPLETED", days(6, *range(8, 68)))
    add_runs(api, "upload/pruned", "RUNNING", days(30))
    nights = add_runs(api, "night/pruned", "FAILED", days(300, 400))
    with_janitor(settings, prune)

    def ages(deployment):
        dues = (run["expected_start_time"] for run in runs_of(api, deployment))
        return sorted((datetime.now(UTC) - datetime.fromisoformat(due)).days for due in dues)

    assert (ages(uploads), ages(nights), ages(theirs)) == ([6, 30], [300], [400])
