import os
import subprocess
import sys

import pytest
import typer

from flows.cli.main import build_app


def commands(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


COMMANDS = dict(commands(typer.main.get_command(build_app())))


def run(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, check=False)


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_each_commands_help_has_an_example(capbench, path):
    outcome = capbench(*path, "--help")
    assert outcome.code == 0
    assert f"capbench {' '.join(path)}" in f"{COMMANDS[path].help} {COMMANDS[path].epilog}"


def test_help_loads_nothing_heavy():
    loaded = run("-c", "import sys, flows.cli.main as m; m.build_app(); print(*sys.modules)")
    heavy = {"numpy", "pandas", "prefect", "pyarrow", "duckdb", "plotly", "scipy"}
    assert heavy & set(loaded.stdout.decode().split()) == set()


@pytest.mark.slow
def test_output_survives_a_code_page_without_greek(lab):
    sweep = ("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", 3)
    for arguments, words in ((sweep, b"F/ohm"), (("sweep", "--help"), b"C(tau)")):
        done = run("-m", "flows", *arguments, PYTHONIOENCODING="cp1252")
        assert (done.returncode, words in done.stdout) == (0, True)


def test_a_fault_in_the_program_does_not_exit_as_a_failed_cell_does(capbench, monkeypatch):
    monkeypatch.setattr("flows.procedures.one_check.check_rig", None)
    outcome = capbench("verify", "--rig", "rig.toml", "--json")
    assert outcome.code == outcome.json["exit_code"] == 3


def test_sweep_prints_the_interfaces_keys_and_names_its_rig(lab, capbench):
    sweep = capbench("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", 3, "--json").json
    keys = "slope_f_per_ohm u_slope_f_per_ohm slope_ref_f_per_ohm c_total_f r1_ohm loop_ohm"
    assert all(sweep[key] > 0 for key in [*keys.split(), "rig_time_s"])
    keys = "tau_s c_f r_ohm q_c i2_a2s u1_v u_c_f u_r_ohm"
    assert all(sweep["points"][0][key] > 0 for key in keys.split())
    assert sweep["station"]["rig_kind"] == "sim"


@pytest.mark.parametrize(
    ("slot", "part", "code", "words"),
    [
        (7, {}, 1, "slot 7: the slot is empty"),
        (33, {}, 2, "no slot 33"),
        (3, {"max_current_a": 5.5, "limits": None}, 2, "lower u0_v to 0.2"),
    ],
)
def test_a_sweep_that_cannot_be_made_says_why(lab, capbench, slot, part, code, words):
    lab.part_with(**part)
    outcome = capbench("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", slot)
    assert (outcome.code, words in outcome.err) == (code, True)


@pytest.mark.slow
def test_init_writes_files_that_work_and_never_overwrites(tmp_path, capbench):
    assert capbench("init", tmp_path / "lab").code == 0
    assert capbench("verify", "--rig", tmp_path / "lab/rig.toml").code == 0
    (tmp_path / "lab/batch.csv").unlink()
    again = capbench("init", tmp_path / "lab")
    assert (again.code, "is there already" in again.err) == (2, True)
    assert not (tmp_path / "lab/batch.csv").exists()


@pytest.mark.slow
def test_the_demo_finds_the_drift_and_the_rig_fault_in_its_history(tmp_path, capbench):
    demo = capbench("demo", "--store", tmp_path / "demo", "--direct", "--json")
    assert demo.code == 0
    assert [cell["verdict"] for cell in demo.json["cells"]] == ["PASS", "PASS", "FAIL", "FAIL"]
    assert [change["cause"] for change in demo.json["changes"]] == ["slot", "cells"]
