"""A real Prefect server on loopback, with a password, and what its API says of the runs."""

import json
import os
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from unittest import mock

import httpx

from flows.orchestration.server import OwnServer
from tests.listeners import SECRET

LOGIN = f"lab:{SECRET}"


class Api:
    def __init__(self, address):
        self.url = f"{address}/api"
        self.env = {"PREFECT_API_URL": self.url, "PREFECT_API_AUTH_STRING": LOGIN}

    def post(self, path, **body):
        return self.send("POST", path, **body).json()

    def send(self, method, path, **body):
        for _ in range(20):  # 503 is a busy database, which Prefect's own client waits out too.
            answer = httpx.request(
                method,
                self.url + path,
                json=body,
                auth=("lab", SECRET),
                timeout=120,
                trust_env=False,
            )
            if answer.status_code != 503:
                break
            time.sleep(0.5)
        return answer.raise_for_status()

    def runs(self, name):
        """Those whose names begin so, in order of time."""
        found = self.post(
            "/flow_runs/filter", flow_runs={"name": {"like_": name}}, sort="START_TIME_ASC"
        )
        return [run for run in found if run["name"].startswith(name)]

    def states(self, name):
        return [run["state_name"] for run in self.runs(name)]

    def state_of(self, run):
        [found] = self.post("/flow_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
        return found["state_name"]

    def tasks(self, run):
        wanted = {"flow_runs": {"id": {"any_": [run["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}
        return [(t["name"], t["state_name"]) for t in self.post("/task_runs/filter", **wanted)]

    def verdicts(self, run):
        wanted = {"flow_run_id": {"any_": [run["id"]]}, "type": {"any_": ["table"]}}
        tables = self.post("/artifacts/filter", artifacts=wanted)
        return [(row["serial"], row["verdict"]) for t in tables for row in json.loads(t["data"])]

    def cancel(self, run):
        """As the button in the UI does."""
        self.post(f"/flow_runs/{run['id']}/set_state", state={"type": "CANCELLING"}, force=True)

    def deployment(self, full_name):
        flow, name = full_name.split("/")
        wanted = {"flows": {"name": {"any_": [flow]}}, "deployments": {"name": {"any_": [name]}}}
        [found] = self.post("/deployments/filter", **wanted)
        return found

    def start(self, full_name, ago=timedelta()):
        due = {"scheduled_time": (datetime.now(UTC) - ago).isoformat()}
        state = {"type": "SCHEDULED", "state_details": due}
        return self.post(
            f"/deployments/{self.deployment(full_name)['id']}/create_flow_run", state=state
        )


class Server(OwnServer):
    def start(self):
        with mock.patch.dict(os.environ, {"PREFECT_API_AUTH_STRING": LOGIN}):
            super().start()
        self.api = Api(self.address)


@contextmanager
def prefect_server(folder):
    server = Server(folder / "prefect.db", lasting=True)
    try:
        server.start()
        yield server
    finally:
        server.stop(at_once=True)
