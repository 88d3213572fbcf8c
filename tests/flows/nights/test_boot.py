"""The unit, and the steps of "Starting at boot", done in a temporary folder with unused ids."""

import configparser
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from fixtures import copy_starter

PAGE = Path(__file__).parents[3] / "docs/nightly.md"
IDS = {"capbench": 61001, "capbench-operators": 61002, "anna": 61003, "stranger": 61004}


def test_systemd_accepts_the_unit(tmp_path, capbench, tool):
    copy_starter(tmp_path / "100% lab")
    unit = tmp_path / "capbench.service"
    unit.write_text(capbench("serve", tmp_path / "100% lab/nights.toml", "--print-unit").out)
    checked = subprocess.run([tool("systemd-analyze"), "verify", unit], capture_output=True)
    assert (checked.returncode, checked.stderr) == (0, b"")
    assert f'serve "{tmp_path}/100%% lab/nights.toml"' in unit.read_text()


@pytest.fixture
def unit(tmp_path, capbench):
    copy_starter(tmp_path)
    parsed = configparser.ConfigParser(interpolation=None, strict=False)
    parsed.read_string(capbench("serve", tmp_path / "nights.toml", "--print-unit").out)
    return parsed


def test_the_unit_starts_serve_again_when_its_settings_are_not_there_yet(unit, tmp_path, capbench):
    code = capbench("serve", tmp_path / "unmounted/nights.toml").code
    assert str(code) not in unit["Service"].get("RestartPreventExitStatus", "").split()
    assert (unit["Service"]["Restart"], unit["Unit"]["StartLimitIntervalSec"]) == ("always", "0")


def follow_the_steps(lab):
    """Run those that touch the lab's folder. Of the others, return the groups of each user."""
    section = PAGE.read_text(encoding="utf-8").partition("## Starting at boot")[2]
    groups = {"stranger": []}
    for step in map(shlex.split, re.findall(r"^\$ sudo (.*)", section, re.MULTILINE)):
        if step[0] in ("useradd", "usermod"):
            names = step[step.index("--groups") + 1].split(",")
            groups[step[-1]] = [IDS[name] for name in names if name in IDS]
        elif step[-1].startswith("/srv/lab"):
            words = [re.sub(r"capbench[\w-]*", lambda name: str(IDS[name[0]]), w) for w in step]
            subprocess.run([word.replace("/srv/lab", str(lab)) for word in words], check=True)
    return groups


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid(), reason="it takes on other users' ids")
def test_operators_can_fill_and_clear_the_inbox_and_change_nothing_else(unit):
    with tempfile.TemporaryDirectory() as name:
        lab = Path(name)
        lab.chmod(0o755)
        copy_starter(lab)
        (lab / "inbox").mkdir(0o755)
        groups = follow_the_steps(lab)

        def does(user, script, umask=0o022):
            ids = {"user": IDS[user], "group": IDS[user], "extra_groups": groups[user]}
            return (
                subprocess.run(["sh", "-ec", script], cwd=lab, umask=umask, **ids).returncode == 0
            )

        assert does("anna", "cp batch.csv inbox; chmod 660 inbox/batch.csv")
        assert not does("stranger", "touch inbox/other.csv")
        assert not does("anna", "touch part.toml")
        as_a_night = """
            mkdir -p history nights.state inbox/done/1
            mv inbox/batch.csv inbox/done/1
            cat inbox/done/1/batch.csv > inbox/done/1/batch.verdicts.csv
        """
        assert does("capbench", as_a_night, int(unit["Service"]["UMask"], 8))
        assert does("anna", "rm -r inbox/done")
