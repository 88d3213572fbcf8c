import asyncio
import threading
from types import SimpleNamespace

from flows.orchestration.janitor import Janitor
from tests.nights import settings_of
from tests.processes import until


class Client:
    def __init__(self, *runs):
        self.runs, self.ended = runs, {}

    async def read_flow_runs(self, limit=200, offset=0, **_):
        return self.runs[offset : offset + limit]

    async def set_flow_run_state(self, run_id, state, force):
        self.ended[run_id] = state.name


def run(name, state, deployment, by_schedule=True):
    return SimpleNamespace(
        id=name, state_type=state, deployment_id=deployment, auto_scheduled=by_schedule
    )


def test_dead_runs_are_ended_and_of_a_backlog_only_the_latest_is_kept(lab):
    client = Client(
        run("today's check", "SCHEDULED", "verify"),
        run("a check asked for by hand", "SCHEDULED", "verify", by_schedule=False),
        run("yesterday's check", "SCHEDULED", "verify"),
        run("yesterday's report", "SCHEDULED", "report"),
        run("alive", "RUNNING", "rig-qa"),
        run("killed", "RUNNING", "rig-qa"),
        run("killed at its start", "PENDING", "rig-qa"),
        run("cancelled while dead", "CANCELLING", "rig-qa"),
    )
    asyncio.run(Janitor(settings_of(lab), client, []).sweep({"alive"}))
    assert client.ended == {
        "yesterday's check": "Missed",
        "killed": "Crashed",
        "killed at its start": "Crashed",
        "cancelled while dead": "Cancelled",
    }


def test_an_inbox_that_hangs_stops_no_other_work_and_takes_one_thread(lab, monkeypatch):
    back, looks = threading.Event(), []
    monkeypatch.setattr("flows.orchestration.janitor._LOOK_S", 0.01)
    monkeypatch.setattr(
        "flows.orchestration.janitor.any_open", lambda box: looks.append(box) or not back.wait()
    )
    client = Client(run("killed", "RUNNING", "rig-qa"))

    async def sweep_thrice():
        janitor = Janitor(settings_of(lab), client, [])
        for _ in range(3):
            await janitor.sweep(())

    asyncio.run(sweep_thrice())
    back.set()
    assert client.ended == {"killed": "Crashed"}
    assert until(lambda: looks) == [lab.folder / "inbox"]
