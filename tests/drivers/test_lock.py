import subprocess
import sys
import threading

import pytest

from bench.errors import RigBusy, RigError
from bench.specs.rig import read_rig
from drivers.access import open_rig
from drivers.state.lock import rig_lock

HOLDER = """
import pathlib, sys
from bench.specs.rig import read_rig
from drivers.state.lock import rig_lock
with rig_lock(read_rig(pathlib.Path(sys.argv[1])), "the night's QA"):
    print("held", flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def holder(lab):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, lab.rig], **pipes) as process:
        assert process.stdout.readline().strip() == b"held"
        yield process
        process.kill()


@pytest.mark.slow
def test_every_command_names_a_live_holder_and_the_lock_dies_with_it(lab, capbench, holder):
    for command in (
        ("verify", "--rig", lab.rig),
        ("calibrate", "--rig", lab.rig),
        ("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", 3),
        lab.qa_arguments[:-1],
    ):
        busy = capbench(*command)
        assert busy.code == 3
        assert "in use by the night's QA (user " in busy.err
    holder.kill()
    holder.wait()
    assert capbench("verify", "--rig", lab.rig).code == 0


@pytest.mark.slow
def test_a_user_who_waits_is_told_for_whom_and_then_gets_the_rig(lab, holder):
    told = []

    def tell(message):
        told.append(message)
        threading.Timer(0.1, holder.stdin.close).start()

    with rig_lock(read_rig(lab.rig), "a test", wait=True, tell=tell):
        assert "the night's QA" in told[0]


@pytest.mark.parametrize("other", [{"name": "bench-2"}, {"port": "COM4"}])
def test_a_real_rig_is_one_rig_by_its_name_or_its_port(lab, other):
    first = read_rig(lab.rig_with(port="COM3").rig)
    with rig_lock(first, "a test"), pytest.raises(RigBusy):
        rig_lock(read_rig(lab.rig_with(**other).rig), "another").__enter__()
    with rig_lock(read_rig(lab.rig), "another"):
        pass


def test_another_board_on_the_port_is_refused(lab):
    with (
        pytest.raises(RigError, match=r"names board 0+1"),
        open_rig(lab.rig_with(board_id="1".zfill(24)).rig),
    ):
        pass


@pytest.mark.parametrize(
    ("port", "code", "words"),
    [
        ("/no/such/port", 3, "no such port"),
        ("usb://NONE", 3, "no adapter"),
        ("smi://", 2, "sim://"),
    ],
)
def test_a_port_that_is_not_there_gets_one_message(lab, capbench, port, code, words):
    outcome = capbench("verify", "--rig", lab.rig_with(port=port).rig, "--json")
    assert outcome.code == outcome.json["exit_code"] == code
    assert words in outcome.err
