"""Batches of records in an inbox."""

import csv

import pytest

from flows.nights import record_batches as records
from tests.made_logs import CLOGGED, write_log, write_part
from tests.nights import Killed, drop, night, settings_of, verdicts

BATCH = "serial,file,current_a\na,a.csv,0.5\nb,logs/b.csv,0.5\n"


@pytest.fixture
def inbox(lab):
    write_part(lab.part)
    write_log(lab.folder / "inbox/a.csv")
    return lab.folder / "inbox"


def unattended(lab, **changes):
    return settings_of(lab, rigs=None, notify={"webhook": True}, **changes)


@pytest.mark.slow
def test_a_batch_waits_for_its_records_and_takes_them_along(lab, inbox, hook):
    settings = unattended(lab)
    assert night(settings) == []
    drop(lab, BATCH)
    assert night(settings) == []
    write_log(inbox / "logs/b.csv", ohms=CLOGGED)
    [result] = night(settings)
    assert (verdicts(result), result["exit_code"]) == ([("a", "PASS"), ("b", "FAIL")], 1)
    texts = [notice["text"] for notice in hook.received]
    told = ("No batch names a.csv", "have not arrived, such as logs/b.csv", "b FAIL: slope")
    assert all(words in text for words, text in zip(told, texts, strict=True))
    [done] = (inbox / "done").iterdir()
    assert {path.parent for path in inbox.rglob("?.csv")} == {done, done / "logs"}
    with (done / "lot.verdicts.csv").open(encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["c_iec_f"]) == pytest.approx(5, rel=0.01)


@pytest.mark.slow
def test_records_in_a_folder_that_only_an_operator_may_change_are_copied(
    lab, inbox, hook, monkeypatch
):
    monkeypatch.setattr("os.access", lambda path, *_, **__: path != inbox / "logs")
    write_log(inbox / "logs/b.csv")
    drop(lab, BATCH)
    assert verdicts(night(unattended(lab))[0]) == [("a", "PASS"), ("b", "PASS")]
    assert len([*inbox.rglob("b.csv")]) == 2


@pytest.mark.slow
def test_a_record_that_never_comes_does_not_hold_the_others_for_good(lab, inbox, hook):
    drop(lab, BATCH)
    [result] = night(unattended(lab, record_wait_hours=0))
    assert verdicts(result) == [("a", "PASS"), ("b", "ERROR")]


def test_a_record_that_is_still_open_is_waited_for(lab, inbox, hook):
    drop(lab, "serial,file,current_a\na,a.csv,0.5\n")
    (inbox / ".~lock.a.csv#").touch()
    assert night(unattended(lab, record_wait_hours=0)) == []


@pytest.mark.parametrize(
    "name", ["../part.toml", "link.csv", "done/a.csv", "logs/../a.csv", ".", "/a.csv", "x" * 300]
)
def test_a_batch_may_name_only_files_in_its_inbox(lab, inbox, hook, name):
    (inbox / "link.csv").symlink_to(lab.part)
    drop(lab, f"serial,file,current_a\na,{name},0.5\n")
    assert night(unattended(lab, record_wait_hours=0)) == []
    assert "no file's name in the inbox" in next(inbox.glob("refused/*/reason.txt")).read_text()


@pytest.mark.slow
def test_an_interrupted_batch_is_finished_by_the_next_night(lab, inbox, hook, monkeypatch):
    def killed(*_):
        raise Killed

    write_log(inbox / "logs/b.csv")
    drop(lab, BATCH)
    settings = unattended(lab)
    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(records, "run_files", killed)
        night(settings)
    [result] = night(settings, hours=None)
    assert verdicts(result) == [("a", "PASS"), ("b", "PASS")]


@pytest.mark.slow
def test_a_rigs_batch_may_still_have_a_column_named_file(lab):
    drop(lab, "serial,slot,file\na,3,notes.pdf\n")
    [result] = night(settings_of(lab))
    assert (verdicts(result), result["cells"][0]["rig"]) == ([("a", "PASS")], "bench-1")


def test_a_batch_with_a_date_that_can_be_read_two_ways_is_set_aside(lab, inbox, hook):
    drop(lab, "serial,file,current_a,measured_at\na,a.csv,0.5,03/04/2025\n")
    assert night(unattended(lab)) == []
    [reason] = inbox.glob("refused/*/reason.txt")
    assert "write it as 2026-03-31 14:05" in reason.read_text(encoding="utf-8")
