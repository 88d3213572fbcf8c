"""Bench PCs that share nothing but a real Prefect server and a bucket."""

import sys
from contextlib import ExitStack
from datetime import timedelta

import pytest
from pyarrow import fs

from tests.lab import Lab
from tests.listeners import webhook
from tests.nights import NEVER, drop, results_in, verdicts, write_settings
from tests.processes import Process, outside_board, quick, rows_on_disk, until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals"),
    pytest.mark.usefixtures("loopback_only"),
]


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """The environment in which s3://lab is a bucket of moto's, on loopback."""
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    address = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    given = {"access_key": "dummy", "secret_key": "dummy", "region": "us-east-1"}
    fs.S3FileSystem(endpoint_override=address, allow_bucket_creation=True, **given).create_dir(
        "lab"
    )
    yield {
        "AWS_ENDPOINT_URL": address,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "absent"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "absent"),
    }
    moto.stop()


def bench(folder, name, **changes):
    lab = quick(Lab.made_in(folder / name)).rig_with(name=name)
    return lab, write_settings(lab, **{"name": name, "inboxes": None} | changes)


def finished(lab, *arguments, env):
    with Process(lab.folder, *arguments, env=env) as process:
        process.code = process.wait()
    return process


def test_two_workers_run_a_scheduled_batch_into_one_store_without_a_third(tmp_path, server, s3):
    shared = {"shared_store": "s3://lab/history"}
    office = {
        "inboxes": {"inbox": "part.toml"},
        "schedule": NEVER | {"qa": "* * * * *"},
        "patience_minutes": 0.75,
        "notify": {"webhook": True},
    }
    one, two = bench(tmp_path, "one", **shared, **office), bench(tmp_path, "two", **shared)
    off = bench(tmp_path, "off")
    with webhook() as hook, ExitStack() as stack:
        env = server.api.env | s3 | {"CAPBENCH_WEBHOOK_URL": hook.url}
        for lab, settings in (off, two):
            deployed = finished(lab, "deploy", settings, "--json", env=env).json["deployments"]
        assert {
            "deployment": "rig-qa/two",
            "queue": "rig-two",
            "cron": None,
            "paused": False,
        } in deployed
        drop(one[0], "serial,slot,rig\n1,3,one\n2,3,two\n3,3,off\n4,4,two\n5,4,one\n", "fan.csv")
        serves = [
            stack.enter_context(Process(lab.folder, "serve", settings, env=env))
            for lab, settings in (two, one)
        ]
        [result] = until(lambda: results_in(one[0]), lambda: [serve.log() for serve in serves])

    expected = [("1", "PASS"), ("2", "PASS"), ("3", None), ("4", "PASS"), ("5", "PASS")]
    assert (verdicts(result), result["exit_code"]) == (expected, 3)
    assert not any("trend" in note for note in result["notes"])
    assert rows_on_disk(two[0].store, "results", "serial") == [("2",), ("4",)]
    sql = "SELECT serial || rig AS cell FROM results WHERE verdict = 'PASS' ORDER BY 1"
    rows = finished(one[0], "query", sql, "--store", "s3://lab/history", "--json", env=env).json
    assert [row["cell"] for row in rows] == ["1one", "2two", "4two", "5one"]
    assert [notice["subject"] for notice in hook.of("rig_fault")] == ["Rig off needs attention"]
    assert server.api.states("fan.csv on off") == ["Cancelled"]
    [run] = server.api.runs("fan.csv on two")
    assert server.api.verdicts(run) == [("2", "PASS"), ("4", "PASS")]
    assert ("cell 4 in slot 4", "Completed") in server.api.tasks(run)
    assert (
        server.api.deployment("night/one")["schedules"][0]["schedule"]["timezone"]
        == "Europe/Berlin"
    )


def test_a_rig_name_that_another_pc_has_is_refused_unless_the_rig_has_moved(tmp_path, server):
    here, there = bench(tmp_path / "a", "twin"), bench(tmp_path / "b", "twin")
    write_settings(there[0], name="other")
    assert finished(here[0], "deploy", here[1], env=server.api.env).code == 0
    refused = finished(there[0], "serve", there[1], env=server.api.env)
    assert refused.code == 2
    assert f"rig twin is already deployed by {here[1]}" in refused.err
    replaced = finished(there[0], "deploy", there[1], "--replace", env=server.api.env)
    assert replaced.code == 0, replaced.log()
    found = server.api.post(
        "/deployments/filter", work_pool_queues={"name": {"any_": ["rig-twin"]}}
    )
    assert [one["parameters"]["settings"] for one in found] == [str(there[1])] * 2


def test_a_late_night_takes_no_file_and_a_cancelled_one_stops_its_rig_for_good(lab, server):
    lab.part_with(sweep={"settle": {"hold_s": 600}})
    settings = write_settings(lab, name="cancels")
    batch = drop(lab, "serial,slot\na,3\n", "cancel-me.csv")
    with (
        outside_board(lab) as board,
        Process(lab.folder, "serve", settings, env=server.api.env) as serve,
    ):
        serve.says("Serving")
        late = server.api.start("night/cancels", ago=timedelta(hours=9))
        until(lambda: server.api.state_of(late) == "Completed", serve.log, pause_s=1)
        assert batch.exists()
        night = server.api.start("night/cancels")
        serve.says("Measuring cell a")
        until(lambda: "charge" in board.closed)
        server.api.cancel(night)
        [result] = until(lambda: results_in(lab), serve.log)
        until(lambda: server.api.states("cancel-me") == ["Cancelled"], serve.log, pause_s=1)
        until(lambda: not board.closed, timeout_s=60)
        assert "Traceback" not in serve.log()
    assert "cancelled in Prefect" in result["rigs"][0]["problem"]
