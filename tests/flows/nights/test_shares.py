"""Shares that mount late, go away or hang. Linux's two tables of mounts are files of the test's."""

import errno
import os
import threading
from pathlib import Path

import pytest

from flows.nights import chores, shares
from flows.nights.preflight import watch_folders
from flows.nights.shares import FolderAway
from flows.panel.setup import read_setup
from flows.panel.tonight import batch_for_tonight
from tests.nights import FleetAtHand, drop, night, settings_of, verdicts
from tests.processes import rows_on_disk

BOTH_PASS = [("a", "PASS"), ("b", "PASS")]
MOMENT = 1e-6
"""In hours."""


class Share:
    def __init__(self, lab):
        self.point, self.far = lab.folder / "the share", lab.folder / "far"
        self.point.mkdir(), self.far.mkdir()
        self._line = "nas:/lab " + str(self.point).replace(" ", r"\040") + " nfs4 rw 0 0\n"

    def list_in_fstab(self):
        shares.FSTAB.write_text(f"# Shares\n/dev/sda2 none swap sw 0 0\n{self._line}")

    def mount(self):
        self.point.rmdir()  # Fails if something was written where the share would hide it.
        self.far.rename(self.point)
        shares.MOUNTED.write_text(self._line)

    def unmount(self):
        self.point.rename(self.far)
        self.point.mkdir()
        shares.MOUNTED.write_text(self._line.replace("nfs4", "autofs"))

    def holding_a_batch(self, lab, folder="inbox"):
        (self.far / folder).mkdir(exist_ok=True)
        drop(lab).rename(self.far / folder / "lot.csv")


@pytest.fixture
def share(lab, monkeypatch):
    monkeypatch.setattr(shares, "FSTAB", lab.folder / "fstab")
    monkeypatch.setattr(shares, "MOUNTED", lab.folder / "mounts")
    monkeypatch.setattr("flows.nights.night._POLL_S", 0.03)
    return Share(lab)


def told(lab, inbox="inbox", **changes):
    return settings_of(
        lab, **{"inboxes": {inbox: "part.toml"}, "notify": {"webhook": True}} | changes
    )


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["", "inbox", "qa/inbox"])
def test_a_night_waits_for_a_share_that_mounts_late(lab, share, hook, monkeypatch, folder):
    (share.far / "qa").mkdir()
    share.holding_a_batch(lab, folder)
    if not folder:  # Nothing else tells an empty mount point from an empty inbox.
        share.list_in_fstab()
    settings = told(lab, f"the share/{folder}")
    away = watch_folders(settings, ())
    assert watch_folders(settings, away) == {share.point / folder}
    monkeypatch.setattr("flows.nights.night._pause", lambda _: share.mount())
    assert verdicts(night(settings)[0]) == BOTH_PASS
    assert watch_folders(settings, away) == set()
    assert [notice["subject"] for notice in hook.received] == [
        f"Waiting for {share.point / folder}"
    ]


def test_a_folder_that_is_itself_an_automount_point_is_mounted(lab, share, hook, monkeypatch):
    """Linux mounts it when it is opened, and not for a `stat`."""

    def scandir(path, real=os.scandir):
        if path == share.point and share.far.exists():
            share.mount()
        return real(path)

    share.list_in_fstab()
    settings = told(lab, shared_store="the share")
    monkeypatch.setattr(os, "scandir", scandir)
    assert shares.why_away(settings, share.point) is None


def test_a_part_file_on_the_share_is_checked_when_the_share_has_come(lab, share, hook):
    settings = told(lab, inboxes={"the share/inbox": "the share/port.toml"})
    away = watch_folders(settings, ())
    share.mount()
    watch_folders(settings, away)
    assert "there is no file" in hook.received[-1]["text"]


def test_a_share_that_has_gone_is_not_taken_for_an_empty_inbox(lab, share, hook):
    share.mount()
    told(lab, "the share")
    share.unmount()
    settings = told(lab, "the share")
    with pytest.raises(FolderAway, match="is not mounted") as raised:
        night(settings, hours=MOMENT)
    assert len(hook.of("night_missed")) == 1
    Path(str(raised.value).rpartition("delete ")[2]).unlink()
    assert night(settings) == []


@pytest.mark.slow
def test_an_inbox_that_stays_away_keeps_no_other_from_its_night(lab, share, hook):
    drop(lab)
    inboxes = {"the share/inbox": "part.toml", "inbox": "part.toml"}
    with pytest.raises(FolderAway):
        night(told(lab, inboxes=inboxes, patience_minutes=0.001))
    assert rows_on_disk(lab.store, "results", "serial", "verdict") == BOTH_PASS


@pytest.mark.slow
def test_a_batch_whose_share_goes_away_under_it_is_finished_when_that_is_back(lab, share, hook):
    class Unmounting(FleetAtHand):
        def attempt(self, *arguments):
            first = not self.attempts
            attempt = super().attempt(*arguments)
            if first:
                share.unmount()
            return attempt

    share.holding_a_batch(lab)
    share.mount()
    settings = told(lab, "the share/inbox")
    fleet = Unmounting(settings)
    with pytest.raises(FileNotFoundError):
        night(settings, fleet)
    assert night(settings, fleet, hours=None) == []
    share.mount()
    assert verdicts(night(settings, fleet, hours=None)[0]) == BOTH_PASS


@pytest.mark.slow
def test_nothing_is_measured_into_a_store_whose_share_is_away(lab, share, hook):
    batch, settings = drop(lab), told(lab, store="the share/history")
    with pytest.raises(FolderAway):
        night(settings, hours=MOMENT)
    with pytest.raises(FolderAway):
        chores.check_rig(settings, "bench-1")
    assert batch.exists()
    share.mount()
    assert verdicts(night(settings)[0]) == BOTH_PASS


@pytest.mark.parametrize(
    ("key", "chore"),
    [
        ("shared_store", chores.upload_history),
        ("shared_store", chores.compact_history),
        ("site", chores.write_report),
    ],
)
def test_no_chore_succeeds_on_an_empty_mount_point(lab, share, hook, key, chore):
    share.list_in_fstab()
    settings = told(lab, **{"site": "site", key: "the share"})
    code, message = chores.attempt(settings, "chore", lambda: chore(settings))
    assert (code, "is not mounted" in message, [*share.point.iterdir()]) == (3, True, [])


def test_new_folders_are_made_in_the_lab_and_on_a_new_share(lab, share, hook):
    share.mount()
    settings = told(lab, "the share/inbox", store="data/2026/history")
    assert (share.point / "inbox").is_dir()
    assert settings.store.is_dir()


def test_a_share_that_fails_or_hangs_is_away(lab, hook, monkeypatch):
    def stale(_):
        raise OSError(errno.ESTALE, "Stale file handle")

    settings, back = told(lab), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", stale)
        assert "Stale file handle" in shares.why_away(settings, lab.folder / "inbox")
        patch.setattr(os, "scandir", lambda _: back.wait())
        patch.setattr(shares, "_ANSWER_S", 0.01)
        assert "does not answer" in shares.why_away(settings, lab.folder / "inbox")
    back.set()


def test_the_panel_leaves_no_tray_in_an_empty_mount_point(lab, share, hook):
    told(lab, "the share/inbox", schedule={"qa": "0 22 * * *"})
    setup = read_setup(lab.rig, [lab.part], lab.store)
    with pytest.raises(FolderAway):
        batch_for_tonight(setup, *setup.parts, [], "anna")
    share.mount()
