from types import SimpleNamespace

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from bench.specs.rig import read_rig
from drivers.state.lock import rig_lock
from drivers.stm32.sim.board import commands
from tests.drivers.stm32.sim.served import needs_pty, write_rig
from tests.flows.procedures.programmed import programmed


def adapter(device, serial_number=None, vid=0x0403):
    info = ListPortInfo(device, skip_link_detection=True)
    info.serial_number, info.vid, info.pid = serial_number, vid, vid and 0x6001
    return info


@pytest.mark.slow
def test_list_names_a_port_by_its_serial_number_only_if_that_is_its_own(capbench, monkeypatch):
    found = [adapter("COM10", "A1"), adapter("COM4", "0001"), adapter("COM5", "0001")]
    monkeypatch.setattr(list_ports, "comports", lambda: [*found, adapter("COM1", vid=None)])
    rows = capbench("rig", "list", "--json").json
    assert [row["port"] for row in rows] == ["COM1", "COM4", "COM5", "usb://A1"]
    assert "0403:6001" in capbench("rig", "list").out


def test_list_says_so_when_there_is_no_port(capbench, monkeypatch):
    monkeypatch.setattr(list_ports, "comports", list)
    assert "No serial port" in capbench("rig", "list").err
    assert capbench("rig", "list", "--json").json == []


@needs_pty
def test_list_identifies_boards_when_asked(capbench, monkeypatch, tmp_path):
    with programmed(tmp_path, monkeypatch):
        found = [adapter(str(tmp_path / "gone")), adapter(str(tmp_path / "tty"), "A1")]
        monkeypatch.setattr(list_ports, "comports", lambda: found)
        gone, board = capbench("rig", "list", "--identify", "--json").json
    assert "no such port" in gone["problem"]
    assert (board["port"], board["firmware"]) == ("usb://A1", "factory")


@pytest.mark.slow
def test_the_doctor_takes_a_sound_new_rig_as_far_as_its_calibration(capbench, tmp_path):
    outcome = capbench("rig", "doctor", "--rig", write_rig(tmp_path), "--json")
    assert (outcome.code, outcome.json["passed"]) == (0, True)
    [left] = [step for step in outcome.json["steps"] if step["result"] != "ok"]
    assert "capbench calibrate" in left["message"]


@pytest.mark.parametrize(
    ("rig", "step", "advice"),
    [
        ({"port": "no/such/port"}, "port", "check the cable"),
        ({"faults": "corrupt_frame_rate = 1"}, "board", "capbench rig flash"),
        ({"top": f'board_id = "{"1" * 24}"'}, "board", "correct board_id"),
        ({"faults": "current_offset_a = 0.5"}, "zero", "amplifier"),
        ({"loads": ()}, "loads", "add a [references] table"),
        ({"faults": "welded_short = true"}, "loads", "welded"),
    ],
)
def test_the_doctor_stops_at_the_first_fault_with_its_cure(capbench, tmp_path, rig, step, advice):
    outcome = capbench("rig", "doctor", "--rig", write_rig(tmp_path, **rig))
    last = outcome.out.splitlines()[-1]
    assert (outcome.code, last.split()[:2]) == (3, ["FAILED", step])
    assert advice in last


@pytest.mark.slow
def test_the_doctor_warns_of_a_look_alike_chip_and_goes_on(capbench, tmp_path):
    rig = write_rig(tmp_path, faults="look_alike_chip = true")
    outcome = capbench("rig", "doctor", "--rig", rig, "--json")
    [board] = [step for step in outcome.json["steps"] if step["name"] == "board"]
    assert (outcome.code, board["result"]) == (0, "note")
    assert "look-alike of the STM32F103C8: its core is r2p1" in board["message"]


def test_the_doctor_refuses_another_protocol(capbench, tmp_path, monkeypatch):
    newer = SimpleNamespace(**vars(commands.protocol) | {"VERSION": 2})
    monkeypatch.setattr(commands, "protocol", newer)
    assert "speaks protocol 2" in capbench("rig", "doctor", "--rig", write_rig(tmp_path)).out


def test_the_doctor_names_the_holder_of_a_busy_rig(capbench, tmp_path):
    rig = write_rig(tmp_path)
    with rig_lock(read_rig(rig), "capbench qa"):
        assert "in use by capbench qa" in capbench("rig", "doctor", "--rig", rig).out


@pytest.mark.slow
def test_the_doctor_does_not_put_a_mended_rig_back_into_service(capbench, tmp_path):
    assert capbench("verify", "--rig", write_rig(tmp_path, faults="welded_short = true")).code == 3
    last = capbench("rig", "doctor", "--rig", write_rig(tmp_path), "--json").json["steps"][-1]
    assert (last["name"], last["result"]) == ("service", "failed")
    assert "capbench verify" in last["message"]
