"""`capbench serve` on one PC, with its own server, through all that can befall a night."""

import os
import re
import signal
import socket
import sys

import pytest

from tests.listeners import SECRET, webhook
from tests.nights import drop, results_in, verdicts, write_settings
from tests.prefect_server import LOGIN, Api
from tests.processes import Process, is_gone, outside_board, quick, rows_on_disk, until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="it uses POSIX signals"),
]


def api_of(serve):
    serve.says("Serving")
    return Api(re.search(r"UI is at (\S+);", serve.err)[1])


@pytest.mark.usefixtures("loopback_only")
def test_a_batch_outlasts_a_power_cut_a_stop_and_the_loss_of_the_server(lab):
    settings = write_settings(quick(lab, 4), name="pc", site="site", notify={"webhook": True})
    drop(lab.rig_with(sim={"speed": 2}), "serial,slot\na,3\nb,4\nc,5\nd,6\nempty,9\n")
    with webhook() as hook:
        env = {"CAPBENCH_WEBHOOK_URL": hook.url, "PREFECT_API_AUTH_STRING": LOGIN}

        with Process(lab.folder, "serve", settings, "--port", 0, "--now", env=env) as serve:
            serve.says("Measuring cell b")
            serve.kill()

        with Process(lab.folder, "serve", settings, "--port", 0, env=env) as serve:
            serve.says("Measuring cell")
            started = serve.descendants()
            serve.popen.terminate()
            assert serve.wait() == 0
            until(lambda: all(map(is_gone, started)))
            assert "Traceback" not in serve.log()
            assert results_in(lab) == []

        with Process(lab.folder, "serve", settings, "--port", 0, env=env) as serve:
            api = api_of(serve)
            serve.says("Measuring cell")
            os.kill(*serve.descendants("server_process"), signal.SIGKILL)
            [result] = until(lambda: results_in(lab), serve.log)
            for chore in ("verify/bench-1", "compact/pc", "report/pc"):
                api.start(chore)
            with Process(lab.folder, "serve", settings, "--port", 0, env=env) as second:
                assert (second.wait(), "already running" in second.err) == (3, True)
            for name in ("Check of bench-1", "Compaction", "Report"):
                until(lambda: api.states(name) == ["Completed"], serve.log, pause_s=1)  # noqa: B023
            until(lambda: "Running" not in api.states("Night") + api.states("lot.csv"), pause_s=1)
            serve.ctrl_c()
            assert serve.wait() == 0
            assert "Traceback" not in serve.log()

    expected = [*((serial, "PASS") for serial in "abcd"), ("empty", "ERROR")]
    assert verdicts(result) == rows_on_disk(lab.store, "results", "serial", "verdict") == expected
    assert rows_on_disk(lab.store, "measurements", "serial") == [row[:1] for row in expected]
    assert [notice["subject"] for notice in hook.received] == ["Batch lot.csv: 4 PASS, 1 ERROR"]
    assert (lab.folder / "site" / "index.html").exists()
    files = [path for path in lab.folder.rglob("*") if path.is_file()]
    assert [path for path in files if SECRET.encode() in path.read_bytes()] == []


@pytest.mark.usefixtures("loopback_only")
def test_the_runs_of_a_killed_serve_let_go_of_the_rig_and_resume_with_the_next(lab, server):
    settings = write_settings(quick(lab, 3), name="killed")
    drop(lab, "serial,slot\na,3\nb,4\nc,5\n", "orphan.csv")
    with outside_board(lab) as board:
        with Process(lab.folder, "serve", settings, "--now", env=server.api.env) as serve:
            serve.says("Measuring cell b")
            runs = serve.descendants("prefect.engine")
            serve.popen.kill()
            until(lambda: all(map(is_gone, runs)))
        assert (len(runs), board.closed, results_in(lab)) == (2, {}, [])
        assert rows_on_disk(lab.store, "results", "serial") == []
        assert ("a",) in rows_on_disk(lab.store, "measurements", "serial")
        with Process(lab.folder, "serve", settings, env=server.api.env) as serve:
            [result] = until(lambda: results_in(lab), serve.log)
    assert verdicts(result) == [(serial, "PASS") for serial in "abc"]
    assert rows_on_disk(lab.store, "measurements", "serial") == [("a",), ("b",), ("c",)]


@pytest.mark.usefixtures("loopback_only")
def test_serve_waits_for_an_inbox_whose_share_mounts_late_and_tells(lab, server):
    drop(lab.rig_with(name="late-share"), name="late.csv")
    inboxes = {"share/inbox": "part.toml"}
    settings = write_settings(lab, name="late", inboxes=inboxes, notify={"webhook": True})
    (lab.folder / "share").mkdir()
    with webhook() as hook:
        env = server.api.env | {"CAPBENCH_WEBHOOK_URL": hook.url}
        with Process(lab.folder, "serve", settings, "--now", env=env) as serve:
            serve.says("The night waits")
            (lab.folder / "inbox").rename(lab.folder / "share/inbox")
            serve.says("Batch late.csv: 2 PASS")
    assert [notice["subject"] for notice in hook.received] == [
        f"Waiting for {lab.folder}/share/inbox"
    ]


def test_a_port_that_is_taken_is_one_clear_error(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with Process(lab.folder, "serve", write_settings(lab), "--port", port) as serve:
            assert serve.wait() == 3
    assert f"port {port} cannot be used" in serve.err
    assert "--port" in serve.err


def test_deploy_without_a_server_says_what_to_set(lab):
    with Process(lab.folder, "deploy", write_settings(lab)) as deploy:
        assert (deploy.wait(), "PREFECT_API_URL is not set" in deploy.err) == (2, True)
