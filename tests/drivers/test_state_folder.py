"""Where the rigs' state is kept. Folders of the test's own stand in for the system's."""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock, Timeout

from bench.errors import RigBusy, RigError, RigFault
from bench.specs.rig import read_rig
from drivers.state import place
from drivers.state.lock import rig_lock
from drivers.state.notes import read_note, state_paths
from drivers.state.out_of_service import fault_of, recording_faults
from drivers.state.trial_builds import begin_trial, build_on_trial, end_trial

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's folders")
FIRST_RELEASE_STEM = f"bench-1-{hashlib.sha256(b'name bench-1').hexdigest()[:12]}"


@pytest.fixture
def root(tmp_path, monkeypatch):
    for name, folder in (("LASTING", "var/lib/capbench"), ("TEMPORARY", "var/tmp/capbench")):
        monkeypatch.setattr(place, name, tmp_path / "root" / folder)
        getattr(place, name).parent.mkdir(parents=True)
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "root" / "ProgramData"))
    monkeypatch.delenv("CAPBENCH_STATE")
    return tmp_path / "root"


@pytest.fixture
def rig(lab, root):
    return read_rig(lab.rig_with(name="bench-1", port="COM3").rig)


def break_down(rig):
    with pytest.raises(RigFault), recording_faults(rig):
        raise RigFault("welded", "the switch is welded")


def left_by_the_first_release(suffix, note):
    place.TEMPORARY.mkdir(exist_ok=True)
    path = place.TEMPORARY / f"{FIRST_RELEASE_STEM}{suffix}"
    path.write_text(json.dumps(note))
    return path


@pytest.fixture
def clean_up(tool, root):
    """systemd's own clean-up of /var/tmp, for which every file is old enough."""

    def run():
        (rule := root / "tmp.conf").write_text("e /var/tmp - - - 0\n")
        (other := root / "var/tmp/another-program").touch()
        subprocess.run([tool("systemd-tmpfiles"), "--clean", f"--root={root}", rule], check=True)
        assert not other.exists()

    return run


@on_linux
def test_the_state_outlasts_systemds_clean_up(rig, clean_up):
    break_down(rig)
    begin_trial(rig, "1.2-test")
    with rig_lock(rig, "a long night"):
        clean_up()
        with pytest.raises(RigBusy), rig_lock(rig, "another"):
            pass
    assert (fault_of(rig).cause, build_on_trial(rig)) == ("welded", "1.2-test")


@on_linux
def test_a_note_of_the_first_release_is_spared_once_the_rig_has_been_used(rig, clean_up):
    left_by_the_first_release(".fault", {"cause": "offset"})
    with rig_lock(rig, "a test"):
        pass
    clean_up()
    assert fault_of(rig).cause == "offset"


@on_linux
def test_notes_follow_into_a_lasting_folder_and_do_not_come_back(rig):
    left_by_the_first_release(".fault", {"cause": "offset"})
    left_by_the_first_release(".trial", {"version": "1.2-test"})
    place.LASTING.mkdir()
    assert (fault_of(rig).cause, build_on_trial(rig)) == ("offset", "1.2-test")
    assert read_note(place.LASTING / f"{FIRST_RELEASE_STEM}.fault") == {"cause": "offset"}
    end_trial(rig)
    assert build_on_trial(rig) is None


@on_linux
def test_a_strangers_firmware_is_not_taken_from_the_temporary_folder(rig, monkeypatch):
    for suffix in (".released", ".fault", ".loaded"):
        path = left_by_the_first_release(suffix, {"cause": "offset"})
        if os.getuid() == 0:
            os.chown(path, 1234, 1234)
    monkeypatch.setattr(os, "getuid", lambda: 4321)
    place.LASTING.mkdir()
    assert not state_paths(rig, ".released")[0].exists()
    assert state_paths(rig, ".loaded")[0].exists()  # It keeps a night from measuring other cells.
    assert fault_of(rig).cause == "offset"


@on_linux
@pytest.mark.parametrize("installed", [False, True])
def test_the_first_release_and_this_one_shut_each_other_out(rig, installed):
    (folder := place.LASTING if installed else place.TEMPORARY).mkdir()
    first_release = FileLock(folder / f"{FIRST_RELEASE_STEM}.lock", mode=0o666)
    with rig_lock(rig, "a test"), pytest.raises(Timeout):
        first_release.acquire(timeout=0)
    with first_release:
        place.LASTING.mkdir(exist_ok=True)  # An administrator makes it in the middle of that run.
        with pytest.raises(RigBusy), rig_lock(rig, "a test"):
            pass


@on_linux
def test_the_doctor_says_where_the_state_is_and_whether_it_lasts(rig, capbench, monkeypatch):
    def said():
        steps = capbench("rig", "doctor", "--rig", rig.path, "--json").json["steps"]
        return next((step["result"], step["message"]) for step in steps if step["name"] == "state")

    result, message = said()
    assert (result, f"sudo mv {place.TEMPORARY} {place.LASTING.parent}" in message) == (
        "note",
        True,
    )
    place.TEMPORARY.rename(place.LASTING)
    assert "temporary folder" in said()[1]  # As a test's folders are.
    monkeypatch.setattr(place, "_CLEANED", ())
    monkeypatch.setattr("tempfile.gettempdir", lambda: "/elsewhere")
    result, message = said()
    assert (result, message.endswith(str(place.LASTING))) == ("ok", True)


@pytest.fixture
def icacls(root, monkeypatch):
    """Windows, faked: the commands that were run, and whether this user may change rights."""

    def run(command, **_):
        run.commands.append([Path(command[0]).name, *command[1:]])
        if not run.allowed:
            raise subprocess.CalledProcessError(5, command)

    run.commands, run.allowed = [], True
    monkeypatch.setattr(place, "_on_windows", lambda: True)
    monkeypatch.setattr(place, "_CLEANED", ())
    monkeypatch.setattr("tempfile.gettempdir", lambda: "/elsewhere")
    monkeypatch.setattr(place.subprocess, "run", run)
    return run


@pytest.mark.parametrize("is_there", [False, True])
def test_on_windows_all_users_are_given_the_folder_once(rig, root, icacls, is_there):
    folder = root / "ProgramData" / "capbench"
    if is_there:
        folder.mkdir(parents=True)
    for _ in range(2):
        place._share_on_windows.cache_clear()
        with rig_lock(rig, "a test"):
            pass
    assert icacls.commands == [["icacls.exe", str(folder), "/grant", "*S-1-5-32-545:(OI)(CI)M"]]
    assert place.risk_to_state() is None


def test_on_windows_a_user_who_is_shut_out_is_told_the_cure(rig, icacls, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(13, "Access is denied")

    icacls.allowed = False
    assert "as an administrator" in place.risk_to_state()
    monkeypatch.setattr(FileLock, "acquire", denied)
    with pytest.raises(RigError, match="administrator run `icacls"), rig_lock(rig, "a test"):
        pass


@pytest.fixture
def scanned(monkeypatch):
    """As under a virus scanner on Windows, each file is busy the first two times it is touched."""
    monkeypatch.setattr("bench.core.disk.time.sleep", lambda _: None)
    for name in ("replace", "unlink", "read_bytes"):
        tries = []

        def busy(path, *arguments, step=getattr(Path, name), tries=tries, **options):  # noqa: B008
            tries.append(path)
            if tries.count(path) % 3:
                raise PermissionError(13, "The file is being used by another process")
            return step(path, *arguments, **options)

        monkeypatch.setattr(Path, name, busy)


def test_notes_are_written_read_and_removed_while_a_scanner_has_them(rig, scanned):
    with rig_lock(rig, "a test"):
        begin_trial(rig, "1.2-test")
        assert build_on_trial(rig) == "1.2-test"
        end_trial(rig)
    assert [path.suffix for path in place.state_folder().glob("bench-1*")] == [".lock"]
