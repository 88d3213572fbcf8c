"""A full disk, a closed pipe, and a path that is not text."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

from tests.bench.history.stores import contents

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and paths")
MANY_ROWS = "SELECT range, 'some text' FROM range(100000)"


@pytest.fixture
def store(tmp_path, data):
    return shutil.copytree(data / "stores" / "format1", tmp_path / "history")


def run(*arguments, most_bytes=None, **streams):
    """With `most_bytes`, no file can grow beyond that, as when its disk is full."""

    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    command = [sys.executable, "-B", "-m", "flows", *map(str, arguments)]
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    streams = {"stderr": subprocess.PIPE} | streams
    return subprocess.run(
        command, env=buffered, text=True, preexec_fn=limit if most_bytes else None, **streams
    )


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("form", ["--csv", "--json"])
def test_an_answer_that_fills_the_disk_leaves_an_empty_file(store, tmp_path, form):
    with (answer := tmp_path / "answer").open("w") as file:
        done = run("query", MANY_ROWS, form, "--store", store, stdout=file, most_bytes=50_000)
    assert (done.returncode, answer.read_text()) == (3, "")
    [message] = done.stderr.splitlines()
    assert message.startswith("capbench: cannot write the output: File too large; free some space")


@on_linux
@pytest.mark.slow
def test_what_a_file_held_before_is_kept(store, tmp_path):
    (answer := tmp_path / "answer").write_text("yesterday\n")
    with answer.open("a") as file:
        done = run("query", MANY_ROWS, "--csv", "--store", store, stdout=file, most_bytes=50_000)
    assert (done.returncode, answer.read_text()[:10]) == (3, "yesterday\n")


@on_linux
@pytest.mark.parametrize("arguments", [["--version"], ["query", "--help"], ["query", "--bad"]])
def test_the_exit_code_is_3_even_if_the_message_has_no_room(arguments):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        assert run(*arguments, stdout=full, stderr=full).returncode == 3


@on_linux
@pytest.mark.parametrize("arguments", [["--version"], ["query", "--help"]])
def test_a_reader_that_has_gone_is_not_taken_for_a_failed_cell(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(*arguments, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


@pytest.mark.parametrize(
    "command",
    [
        "init new",
        "query FROM+results --out answer.csv",
        "query FROM+results --out answer.xlsx",
        "trend --part cell-5f --pool --csv trend.csv",
        "trend --part cell-5f --pool --html trend.html",
        "twin good_a.cir --netlist circuit.cir",
        "plan --rig rig.toml --capacitance-f 5 --esr-ohm 0.04 --rated-v 2.7 --max-current-a 80 "
        "--out new.toml",
        "hold 0001 --batch L1 --reason doubt",
        "upload --to shared",
        "compact",
    ],
    ids=lambda command: " ".join(command.split()[::-1][:2]),
)
def test_a_file_that_finds_no_room_is_named_and_not_left(
    capbench, lab, store, monkeypatch, command
):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(lab.folder)
    monkeypatch.setenv("CAPBENCH_STORE", str(store))
    (lab.folder / "shared").mkdir()
    before = contents(store.parent)
    monkeypatch.setattr(os, "fsync", full)
    failed = capbench(*(word.replace("+", " ") for word in command.split()))
    assert (failed.code, "No space left on device" in failed.err) == (3, True), failed.err
    assert "Traceback" not in failed.err
    assert contents(store.parent) == before


@on_linux
@pytest.mark.parametrize("command", [("query", "FROM results"), ("health",), ("qa",)])
def test_a_store_whose_path_is_not_utf8_is_refused(capbench, lab, store, command):
    odd = store.rename(store.with_name(os.fsdecode(b"Pr\xfcfung")))
    before = contents(odd)
    if command == ("qa",):
        command += (lab.batch, "--rig", lab.rig, "--part", lab.part, "--direct")
    refused = capbench(*command, "--store", odd)
    assert (refused.code, "Pr?fung: this path is not valid UTF-8" in refused.err) == (2, True)
    assert contents(odd) == before
