import sys
from datetime import UTC, datetime

import pytest
from openpyxl import Workbook

from flows.nights.intake import take_batches
from flows.nights.tickets import open_tickets
from tests.nights import drop, settings_of


@pytest.fixture
def take(lab, hook):
    def taken(**changes):
        settings = settings_of(lab, notify={"webhook": True}, **changes)
        return take_batches(settings, ["bench-1", "bench-2"], datetime.now(UTC))

    return taken


def test_a_file_is_taken_once(lab, take):
    path = drop(lab)
    content, [ticket] = path.read_bytes(), take()
    assert (ticket.batch.read_bytes(), ticket.open_rigs) == (content, ["bench-1"])
    assert (path.exists(), take()) == (False, [])


def test_a_workbook_is_taken_with_the_part_of_its_inbox(lab, take):
    (lab.folder / "other.toml").write_text(lab.part.read_text().replace("cell-5f", "other"))
    (lab.folder / "second").mkdir()
    book = Workbook()
    for row in (("Serial", "Slot", "Rig"), ("0001", 3, "BENCH-2")):
        book.active.append(row)
    book.save(lab.folder / "second" / "lot.xlsx")
    [ticket] = take(inboxes={"inbox": "part.toml", "second": "other.toml"})
    assert 'name = "other"' in ticket.order("bench-2").part_text


@pytest.mark.parametrize("name", [".lot.csv.Xy12", "~$a.xlsx", "lot.csv.part", "Thumbs.db"])
def test_temporary_files_are_left_alone(lab, take, hook, name):
    path = drop(lab, name=name)
    assert (take(), path.exists(), hook.received) == ([], True, [])


def test_a_file_that_grows_while_it_is_watched_waits(lab, take, hook, monkeypatch):
    path = drop(lab, "serial,slot\na,3\n")
    with monkeypatch.context() as patch:
        patch.setattr("time.sleep", lambda _: drop(lab, "serial,slot\na,3\nb,4\n"))
        assert take(quiet_seconds=5) == []
    assert "still being written" in hook.of("batch_refused")[0]["text"]
    assert path.exists()
    assert len(take()[0].note.cells) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's file leases")
def test_a_file_whose_writer_has_stalled_waits(lab, take):
    with drop(lab).open("a"):
        assert take() == []
    assert take()


@pytest.mark.parametrize("mark", ["~$lot.csv", ".~lock.lot.csv#"])
def test_a_file_that_is_open_in_a_spreadsheet_waits(lab, take, hook, mark):
    drop(lab), drop(lab, name=mark)
    assert take() == []
    assert "spreadsheet" in hook.received[0]["text"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "lot.csv"),
        ("serial,slot\na,3\na,4", "lot.csv line 3: serial a is already on line 2"),
        ("serial,slot\na,1", "lot.csv line 2: slot 1 holds a dummy load"),
        ("serial\na", "has no slot column"),
        ("serial,slot,rig\na,3,bench-2\nb,3,bench-2", "line 3: slot 3 of bench-2 already holds a"),
        ("serial,slot,rig\na,3,bench-9", "there is no rig bench-9"),
        ("serial,slot,rig\na,3,bench-1\nb,4,", "line 3: this cell has no rig"),
        ("serial,slot,note\n" + "".join(f"{k},3,{'x' * 99}\n" for k in range(3000)), "300 kB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_set_aside_with_its_reason(lab, take, hook, text, reason):
    drop(lab, text), drop(lab, "serial,slot\nz,9", "sound.csv")
    assert [ticket.note.batch_name for ticket in take()] == ["sound.csv"]
    [folder] = lab.folder.glob("inbox/refused/*")
    assert (folder / "lot.csv").read_text() == text
    assert reason in (folder / "reason.txt").read_text()
    assert reason in hook.of("batch_refused")[0]["text"]


def test_two_files_for_one_slot_are_both_refused(lab, take):
    drop(lab), drop(lab, "serial,slot\nx,4\ny,5", "other.csv")
    assert take() == []
    reasons = sorted(path.read_text() for path in lab.folder.glob("inbox/refused/*/reason.txt"))
    assert reasons[0].startswith("lot.csv: other.csv also names slot 4 of bench-1")
    assert reasons[1].startswith("other.csv: lot.csv also names slot 4 of bench-1")


def test_a_pc_without_a_rig_does_not_guess_among_several(lab, take, hook):
    drop(lab)
    assert take(rigs=None) == []
    assert "the rigs are: bench-1, bench-2" in hook.received[0]["text"]


def test_a_spoilt_part_file_leaves_the_batch_in_the_inbox(lab, hook):
    settings, path = settings_of(lab, notify={"webhook": True}), drop(lab)
    lab.part_with(limits={"r1_ohms": {"max": 1}})
    assert take_batches(settings, ["bench-1"], datetime.now(UTC)) == []
    assert path.exists()
    assert "did you mean r1_ohm?" in hook.received[0]["text"]


def test_a_kill_before_the_file_has_moved_leaves_it_to_be_taken_once(lab, take, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    inbox = drop(lab).parent
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr("flows.nights.tickets.replace_file", killed)
        take()
    assert open_tickets([inbox]) == []
    assert take() == open_tickets([inbox]) != []
