"""The driver over pyserial's real ports, in real time, with the board in another process."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from serial.tools import list_ports

from bench.errors import RigError
from drivers.access import open_rig
from drivers.layout import lay_out
from drivers.protocols import Ratings
from tests.drivers.stm32.sim.served import needs_pty, served, write_rig

TCP = ("--tcp", "0")
PLACES = [pytest.param((), id="pty", marks=needs_pty), pytest.param(TCP, id="tcp")]


def short_once(rig):
    """Short the single RC for 5 ms, and return the mean of terminal voltage over current."""
    layout = lay_out([0.005], 0.005)

    def step():
        rig.charge(1.0)
        rig.wait(0.3)
        rig.rest()
        rig.board.define_pulse(layout)
        return rig.fire(layout, rig.read(0.02), "probe")

    with rig.connected(1, Ratings(60, 2.7)):
        pulse = rig.retrying(step)
    window = pulse.windows[-2]
    closed = (pulse.gate_off - window.start) // window.stride
    i, u = (sum(bins[:closed]) / (closed * window.stride) for bins in (window.i, window.u))
    volts = (u - pulse.voltage_zero.mean_u) * rig.scale.volts_per_count
    return volts / ((i - pulse.rest.mean_i) * rig.scale.amps_per_count[0])


def assert_measures_the_loop(rig):
    assert short_once(rig) == pytest.approx(0.02, rel=0.01)


def pulses_fired(server):
    """A busy machine can starve the heartbeat, so any interruption may have cost one more."""
    return sum(state["short"] for state in server.outputs())


@pytest.mark.slow
@pytest.mark.parametrize("place", [PLACES[0], pytest.param(TCP, id="tcp", marks=pytest.mark.slow)])
def test_a_reset_on_opening_junk_and_split_replies_are_ridden_out(tmp_path, place):
    quirks = ["--quirk=reset-on-open", "--quirk=junk", "--quirk=split"]
    with served(tmp_path, *place, *quirks) as server, open_rig(server.rig) as rig:
        assert rig.board.status().reset == "PIN"
        assert rig.board.link.bad_frames >= 3
        assert r"\xff\xfe" in rig.board.link.transcript()
        assert_measures_the_loop(rig)


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
def test_late_and_damaged_replies_never_fire_a_pulse_twice(tmp_path, place):
    quirks, faults = ["--quirk=late", "--quirk=split"], "corrupt_frame_rate = 0.05"
    with served(tmp_path, *place, *quirks, faults=faults) as server, open_rig(server.rig) as rig:
        assert_measures_the_loop(rig)
        assert_measures_the_loop(rig)
        assert rig.board.link.retries > 0
        assert pulses_fired(server) == rig.board.status().count <= 2 + rig.interruptions


@pytest.mark.slow
@pytest.mark.parametrize("place", PLACES)
def test_a_second_program_is_told_that_the_port_is_taken(tmp_path, place):
    """Under another rig's name and state folder, so that the rig lock is no help."""
    with served(tmp_path, *place) as server, open_rig(server.rig) as rig:
        command = [sys.executable, "-m", "flows", "verify", "--rig", server.rig]
        elsewhere = os.environ | {"CAPBENCH_STATE": str(tmp_path / "state")}
        other = subprocess.run(command, env=elsewhere, capture_output=True, text=True)
        assert other.returncode == 3
        assert "other program" in other.stderr
        assert_measures_the_loop(rig)


def plug_in_as_usb(monkeypatch, link, serial_number):
    """List the pseudo-terminal as a USB adapter for as long as it exists."""

    def comports():
        with suppress(OSError):
            return [SimpleNamespace(device=str(link.readlink()), serial_number=serial_number)]
        return []

    monkeypatch.setattr(list_ports, "comports", comports)


@pytest.mark.slow
@needs_pty
@pytest.mark.parametrize("named_by", ["device", pytest.param("serial", marks=pytest.mark.slow)])
def test_an_adapter_that_comes_back_under_another_name_is_found(tmp_path, monkeypatch, named_by):
    link = tmp_path / "adapter"
    plug_in_as_usb(monkeypatch, link, "A50285BI")
    with served(tmp_path, "--link", link, faults="disconnect_at_pulse = 1") as server:
        device = link.readlink()
        port = str(device) if named_by == "device" else "usb://A50285BI"
        with open_rig(write_rig(tmp_path, port)) as rig:
            assert_measures_the_loop(rig)
        assert link.readlink() != device
        assert 2 <= pulses_fired(server) <= 1 + rig.interruptions


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["disconnect_at_pulse = 1", "reset_at_pulse = 1"])
def test_a_dropped_connection_or_a_reset_costs_one_pulse(tmp_path, fault):
    with served(tmp_path, *TCP, faults=fault) as server, open_rig(server.rig) as rig:
        assert_measures_the_loop(rig)
        assert 2 <= pulses_fired(server) <= 1 + rig.interruptions


@pytest.mark.slow
@needs_pty
def test_another_board_on_the_same_adapter_is_refused(tmp_path):
    link, other = tmp_path / "adapter", tmp_path / "other"
    other.mkdir()
    truth = write_rig(other)
    truth.write_text(truth.read_text().replace("[sim.slots]", "[sim]\nseed = 9\n[sim.slots]"))
    with served(tmp_path, "--link", link) as first, open_rig(first.rig) as rig:
        first.process.terminate()
        first.process.wait()
        with served(other, "--link", link, "--rig", truth), pytest.raises(RigError) as refusal:
            rig.retrying(rig.board.status)
    assert "came back as board 0053494D0000000000000009" in str(refusal.value)


@contextmanager
def rfc2217_server(port):
    """pyserial's own server side, between a port and one client after another."""
    over = threading.Event()

    def serve():
        while not over.is_set():
            with suppress(TimeoutError):
                bridge(listener.accept()[0])

    def bridge(client):
        with client, serial.serial_for_url(port, timeout=0) as line, suppress(OSError):
            manager = serial.rfc2217.PortManager(line, SimpleNamespace(write=client.sendall))
            client.settimeout(0.002)
            while True:
                with suppress(TimeoutError):
                    if not (data := client.recv(1024)):
                        return
                    line.write(b"".join(manager.filter(data)))
                client.sendall(b"".join(manager.escape(line.read(1024))))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.1)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            over.set()
            thread.join(30)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")
def test_a_rig_behind_an_rfc2217_server_works(tmp_path):
    with (
        served(tmp_path, *TCP, "--quirk=junk") as server,
        rfc2217_server(server.port) as port,
        open_rig(write_rig(tmp_path, port)) as rig,
    ):
        assert_measures_the_loop(rig)
