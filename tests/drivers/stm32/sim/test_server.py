import socket
import subprocess
import sys
import time
from datetime import datetime

import pytest
import serial

from drivers.access import open_rig
from tests.drivers.stm32.sim.served import needs_pty, served, until, write_rig
from tests.firmware_image import use_image

HOST = """
import sys, time
from drivers.rig import Ratings, open_rig
with open_rig(sys.argv[1]) as rig, rig.connected(3, Ratings(50, 2.7)):
    rig.retrying(lambda: rig.charge(1.0))
    print(rig.board.status().ms, flush=True)
    time.sleep(600)
"""


@pytest.mark.slow
@pytest.mark.parametrize("board", ["sim", pytest.param("emu", marks=pytest.mark.slow)])
def test_everything_opens_within_two_seconds_of_a_host_being_killed(tmp_path, board, monkeypatch):
    if board == "emu":
        use_image(monkeypatch)
    with served(tmp_path, "--tcp", "0", "--board", board) as server:
        command = [sys.executable, "-c", HOST, server.rig]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as host:
            last_word_s = int(host.stdout.readline()) / 1000
            host.kill()
        until(lambda: server.outputs()[-1]["slot"] == 0)
        first, *_, last = outputs = server.outputs()
        assert any(state["slot"] == 3 and state["charge"] for state in outputs)
        assert not any(last[switch] for switch in ("charge", "drain", "short"))
        assert last["t_s"] - last_word_s < 2  # By the board's clock, which no load can stretch.
        began, opened = (datetime.fromisoformat(state["at"]) for state in (first, last))
        assert (opened - began).total_seconds() == pytest.approx(last["t_s"] - first["t_s"])
        with open_rig(server.rig) as rig:
            assert (rig.identity.kind, rig.trip_at_opening) == (board, "HEARTBEAT")


@pytest.mark.slow
@needs_pty
def test_a_terminal_can_use_the_link_and_time_passes_one_to_one(tmp_path):
    link = tmp_path / "bench"
    link.symlink_to(tmp_path / "left by a killed server")
    with served(tmp_path, "--link", link) as server:
        assert server.port == str(link)

        def stamp():
            before = time.monotonic()
            with serial.Serial(server.port, timeout=30) as terminal:
                terminal.write(b"stat?\r")
                board_s = int(terminal.readline().split()[0].removeprefix(b"ms=")) / 1000
            return before, board_s, time.monotonic()

        first = stamp()
        time.sleep(1)
        last = stamp()
        assert last[0] - first[2] - 0.002 <= last[1] - first[1] <= last[2] - first[0] + 0.002
    assert server.process.returncode == 0
    assert not link.is_symlink()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--quirk", "smoke"], "no quirk smoke; choose from split"),
        (["--tcp", "0", "--link", "x"], "cannot go with --tcp"),
        (["--tcp", "0", "--log", "no/such/folder"], "cannot write the log"),
        pytest.param(["--link", "rig.toml"], "would be replaced", marks=needs_pty),
        pytest.param(["--link", "no/such/link"], "cannot make the link", marks=needs_pty),
    ],
)
def test_bad_options_are_refused(capbench, tmp_path, monkeypatch, options, complaint):
    monkeypatch.chdir(tmp_path)
    rig = write_rig(tmp_path)
    outcome = capbench("rig", "simulate", "--rig", rig, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert complaint in outcome.err
    assert "shunt_ohm" in rig.read_text()


def test_a_tcp_port_that_is_taken_is_refused(capbench, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = capbench("rig", "simulate", "--rig", write_rig(tmp_path), "--tcp", port)
    assert outcome.code == 2
    assert f"cannot listen on port {port}" in outcome.err
