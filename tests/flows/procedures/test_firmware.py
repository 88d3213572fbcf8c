"""Flashing a release, and that QA never meets a test build."""

import io
import os
import signal

import pytest

from bench.errors import RigBusy, RigError
from bench.specs.rig import read_rig
from drivers.access import open_rig
from drivers.state.lock import rig_lock
from drivers.stm32.default_image import PACKAGED
from drivers.stm32.firmware import on_trial
from tests.drivers.stm32.sim.served import needs_pty, until, write_rig
from tests.flows.procedures.programmed import programmed
from tests.flows.pytest_plugin.project import finish, start, write

pytestmark = needs_pty

TESTS = """
    import pathlib

    def test_it(rig):
        assert rig.identity.firmware == "test"
        rig.board.select(1)
        pathlib.Path("testing").touch()
        while pathlib.Path("linger").exists():
            rig.wait(0.05)
        rig.board.make_safe()
"""


@pytest.fixture
def board(tmp_path, monkeypatch):
    monkeypatch.setenv("CAPBENCH_STATE", str(tmp_path / "state"))
    with programmed(tmp_path, monkeypatch) as board:
        yield board


@pytest.fixture
def released(board, capbench):
    image = board.image("1.0")
    assert capbench("rig", "flash", image, "--rig", board.rig, "--probe", "stlink").code == 0
    image.unlink()
    return board


def firmware_for_qa(board):
    with open_rig(board.rig) as rig:
        return rig.identity.firmware


def start_trial(board):
    write(board.folder, "test_it.py", TESTS)
    (board.folder / "linger").touch()
    return start(board.folder, "--rig", board.rig, "--hil-firmware", board.image("test"))


def test_flashing_by_serial_uses_the_rigs_port_and_checks_the_identity(board, capbench):
    outcome = capbench("rig", "flash", board.image("1.0"), "--rig", board.rig, "--json")
    assert (outcome.code, outcome.json["firmware"]) == (0, "1.0")
    assert "BOOT0 jumper back" in outcome.err
    [call] = board.calls
    assert call.startswith("stm32flash")
    assert call.endswith(str(board.folder / "tty"))


def test_with_no_image_named_the_packages_own_is_flashed(board, capbench):
    outcome = capbench("rig", "flash", "--rig", board.rig)
    assert (outcome.code, "warning" in outcome.err) == (0, False)
    assert (board.folder / "chip.bin").read_bytes() == PACKAGED.read_bytes()


def test_a_look_alike_chip_is_flashed_with_a_warning(tmp_path, monkeypatch, capbench):
    with programmed(tmp_path, monkeypatch, "look_alike_chip = true") as board:
        outcome = capbench("rig", "flash", board.image("1.0"), "--rig", board.rig, "--json")
    assert (outcome.code, outcome.json["firmware"]) == (0, "1.0")
    assert "warning: the chip is a look-alike" in outcome.err


# In front of the stand-in programmer. It refuses in the words of both real ones.
PROTECTION = """#!/bin/sh
case "$*" in *" -k "* | *"unlock 0"*) {unlocking}; exit 0;; esac
if [ -e "{folder}/protected" ]; then echo "{refusal}" >&2; exit 1; fi
exec "{folder}/{program}" "$@"
"""
REFUSALS = {
    "stm32flash": "Got NACK from device on command 0x43",
    "openocd": "Error: stm32x device protected",
}


def protect(board, monkeypatch, unlocks=True):
    mark, front = board.folder / "protected", board.folder / "front"
    mark.touch(), front.mkdir()
    unlocking = f'rm "{mark}"' if unlocks else ":"
    for program, refusal in REFUSALS.items():
        words = {"unlocking": unlocking, "refusal": refusal, "program": program}
        (front / program).write_text(PROTECTION.format(folder=board.folder, **words))
        (front / program).chmod(0o755)
    monkeypatch.setenv("PATH", str(front), prepend=os.pathsep)
    return mark


@pytest.mark.parametrize("way", [[], ["--probe=stlink"]], ids=["serial", "probe"])
@pytest.mark.parametrize(
    ("flag", "terminal", "typed", "unlocked"),
    [
        (["--unlock"], False, "", True),
        ([], True, "y\n", True),
        ([], True, "\n", False),
        ([], True, "", False),
        ([], False, "y\n", False),
    ],
)
def test_a_protected_chip_is_unlocked_only_with_consent(
    board, capbench, monkeypatch, way, flag, terminal, typed, unlocked
):
    mark, keyboard = protect(board, monkeypatch), io.StringIO(typed)
    keyboard.isatty = lambda: terminal
    monkeypatch.setattr("sys.stdin", keyboard)
    outcome = capbench("rig", "flash", board.image("1.0"), "--rig", board.rig, *way, *flag)
    assert "read-protected" in outcome.err
    assert (outcome.code, board.version, mark.exists()) == (
        (0, "1.0", False) if unlocked else (3, "factory", True)
    )


def test_a_chip_that_stays_protected_is_to_be_powered_up_again(board, capbench, monkeypatch):
    protect(board, monkeypatch, unlocks=False)
    outcome = capbench("rig", "flash", "--rig", board.rig, "--probe=stlink", "--unlock")
    assert (outcome.code, "unplug the board" in outcome.err) == (3, True)


def test_a_test_build_that_is_the_release_is_not_written(released):
    (released.folder / "unplugged").touch()
    with on_trial(read_rig(released.rig), released.image("1.0")):
        assert firmware_for_qa(released) == "1.0"
    assert len(released.calls) == 1


def test_a_programmer_on_another_board_is_found_out(board, capbench):
    (board.folder / "miswired").touch()
    outcome = capbench("rig", "flash", board.image("1.0"), "--rig", board.rig, "--probe", "stlink")
    assert outcome.code == 3
    assert "1.0 was written, but the board" in outcome.err


def test_nothing_is_flashed_onto_a_busy_or_virtual_rig_or_from_a_bad_image(board, capbench):
    image, virtual = board.image("1.0"), write_rig(board.folder, file="virtual.toml")
    with rig_lock(read_rig(board.rig), "capbench qa"):
        assert capbench("rig", "flash", image, "--rig", board.rig).code == 3
        assert "left alone" in capbench("rig", "restore", "--rig", board.rig).out
    assert capbench("rig", "flash", image, "--rig", virtual).code == 2
    assert capbench("rig", "flash", virtual, "--rig", board.rig).code == 2
    assert board.calls == []


@pytest.mark.parametrize(
    ("flashed_with", "complaint"),
    [
        (None, "no copy of the released"),
        ([], "needs a hand"),
        (["--probe=stlink"], "runs firmware 2"),
    ],
)
def test_no_test_build_is_written_that_could_not_be_undone(
    board, capbench, flashed_with, complaint
):
    if flashed_with is not None:
        capbench("rig", "flash", board.image("1.0"), "--rig", board.rig, *flashed_with)
    board.image("2.0", "chip")
    with (
        pytest.raises(RigError, match=complaint),
        on_trial(read_rig(board.rig), board.image("test")),
    ):
        pass
    assert firmware_for_qa(board) == "2.0"


def test_an_unplugged_probe_fails_the_trial_but_does_not_stop_qa(released):
    (released.folder / "unplugged").touch()
    rig, image = read_rig(released.rig), released.image("test")
    with pytest.raises(RigError, match="openocd failed"), on_trial(rig, image):
        pass
    assert firmware_for_qa(released) == "1.0"


@pytest.mark.slow
def test_the_lock_is_held_from_the_test_build_until_the_release_is_back(released):
    hold = released.folder / "hold"
    hold.touch()
    run = start_trial(released)
    until(lambda: len(released.calls) == 2)
    with pytest.raises(RigBusy):
        firmware_for_qa(released)
    hold.unlink()
    until((released.folder / "testing").exists)
    hold.touch()
    (released.folder / "linger").unlink()
    until(lambda: len(released.calls) == 3)
    with pytest.raises(RigBusy):
        firmware_for_qa(released)
    hold.unlink()
    assert finish(run).code == 0
    assert firmware_for_qa(released) == "1.0"


@pytest.mark.slow
@pytest.mark.parametrize("first", [signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_cancelled_twice_still_puts_the_release_back(released, first):
    run, hold = start_trial(released), released.folder / "hold"
    until((released.folder / "testing").exists)
    hold.touch()
    run.send_signal(first)
    until(lambda: len(released.calls) == 3)
    run.send_signal(signal.SIGTERM)
    hold.unlink()
    ran = finish(run)
    assert ran.code == pytest.ExitCode.INTERRUPTED, ran.out
    assert firmware_for_qa(released) == "1.0"


@pytest.mark.slow
def test_after_a_killed_run_qa_is_refused_until_the_rig_is_restored(released, capbench):
    run = start_trial(released)
    until((released.folder / "testing").exists)
    run.kill()
    finish(run)
    assert released.version == "test"
    renamed = released.folder / "renamed.toml"
    renamed.write_text(released.rig.read_text().replace('name = "', 'name = "qa-'))
    for rig in (released.rig, renamed):
        outcome = capbench("verify", "--rig", rig)
        assert (outcome.code, "capbench rig restore" in outcome.err) == (3, True)
    assert "released firmware, 1.0" in capbench("rig", "restore", "--rig", released.rig).out
    assert firmware_for_qa(released) == "1.0"
    assert "all open" in capbench("rig", "restore", "--rig", released.rig).out


@pytest.mark.slow
def test_a_release_that_cannot_be_put_back_fails_the_run_and_stops_qa(released):
    run = start_trial(released)
    until((released.folder / "testing").exists)
    (released.folder / "unplugged").touch()
    (released.folder / "linger").unlink()
    ran = finish(run)
    assert (ran.code, "1 passed" in ran.out) == (1, True)
    assert "openocd failed" in ran.faults["not_finished"]
    with pytest.raises(RigError, match="left test firmware test"):
        firmware_for_qa(released)
