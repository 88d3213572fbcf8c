"""Who, which part and lot, and which cell goes in which slot."""

import pytest

from flows import api
from tests.flows.panel.bench import panel_of, rows


def test_it_asks_for_the_operator_the_part_and_the_lot_in_turn(lab):
    folder = lab.folder / "parts"
    folder.mkdir()
    for name in ("big", "small"):
        (folder / f"{name}.toml").write_bytes(lab.part_with(name=name).part.read_bytes())
    with panel_of(lab, folder) as viewer:
        assert viewer.scan("START") == ("bad", "START cannot be used now.")
        assert viewer.scan("Ana", "medium") == ("bad", "medium is not one of the parts here.")
        assert "is the badge or the part" in viewer.scan("SMALL", "ana")[1]
        assert viewer.scan("L1") == ("good", "The lot is L1.")
        assert viewer.sees("facts") == "Operator Ana Part small Lot L1"
        assert "Empty the list before" in viewer.scan("a", "PART")[1]
        assert "Empty the list before" in viewer.scan("PART 1")[1]
        viewer.scan("CLEAR", "part", "PART 2", "PART 2", "PART 1")
        assert (viewer.sees("facts"), viewer.slots) == ("Operator Ana Part big Lot –", {})


@pytest.mark.slow
def test_cells_fill_the_free_slots_and_a_slip_can_be_put_right(viewer):
    viewer.scan("Ana", "L1", "a", "SKIP", "b", "wrong", "UNDO", "c", "d")
    assert viewer.slots == {2: "a Listed", 4: "b Listed", 5: "c Listed", 6: "d Listed"}
    assert "no free slot is left" in viewer.scan("e")[1]
    assert viewer.scan("SLOT 1") == ("bad", "Cells do not go in slot 1.")
    assert viewer.scan("SLOT 4", "e") == ("warn", "e goes in slot 4, in place of b.")
    viewer.scan("SLOT 2", "UNDO", "LOT", "L2", "f")
    assert viewer.slots[2] == "f Lot L2 Listed"
    assert viewer.slots[4] == "e Lot L1 Listed"


@pytest.mark.parametrize(
    ("scanned", "why"),
    [
        ("ab12", "AB12 is already listed, in slot 2"),
        (" AB12\u200b", "AB12 is already listed, in slot 2"),
        ("AB123", "it is not a serial of"),
        ("l1", "that is the lot or the badge"),
        ("Ana", "that is the lot or the badge"),
        ("01\x1d21AB13", r"01\x1d21AB13 cannot be used"),
        ("A" * 129, "at most 128 characters"),
        ("---", "needs a letter or a digit"),
        ("NEXT", "cannot be used now"),
    ],
)
def test_a_scan_that_is_no_new_serial_of_the_part_is_refused(lab, scanned, why):
    with panel_of(lab.part_with(serial_pattern="[A-Z]{2}[0-9]{2}")) as viewer:
        tone, text = viewer.scan("Ana", "L1", "AB12", scanned)
        assert (tone, viewer.slots) == ("bad", {2: "AB12 Listed"})
        assert why in text


@pytest.mark.slow
def test_each_scan_is_held_against_the_history(lab):
    lab.part_with(max_retests=0).with_cell(2, lab.folder / "slot3.cir").with_batch(2, 3, 4, 5).qa()
    api.decide("hold", ["c3"], lab.store, reason="dented")
    api.decide("scrap", ["c4"], lab.store, reason="burst")
    with panel_of(lab) as viewer:
        viewer.scan("Ana", "NEXT", "L1")
        assert viewer.scan("c4") == ("bad", "c4 was not taken: it has been scrapped (burst).")
        assert "has had all the retests" in viewer.scan("C5")[1]
        assert "keep these out of the tray: c4, C5" in viewer.sees("notices")
        assert viewer.scan("c3")[0] == "warn"
        assert "On hold (dented)" in viewer.slots[2]
        api.decide("hold", [], lab.store, batch="L1", reason="wet carbon")
        assert "On hold (wet carbon)" in viewer.scan("new")[1]
        assert "Tested before in lot L1: PASS" in viewer.scan("LOT", "L2", "c2")[1]
        api.decide("scrap", ["c2"], lab.store, reason="dropped")
        assert viewer.scan("START") == ("bad", "c2 was not taken: it has been scrapped (dropped).")


@pytest.mark.slow
def test_a_batch_file_is_run_a_tray_at_a_time_with_its_own_columns(lab, viewer):
    assert "needs an operator" in viewer.upload("lot 7.csv", b"serial\na\n")[1]
    viewer.scan("Ana")
    assert viewer.upload("C:\\x\\lot 7.csv", b"serial;slot\na;3\nb;1\n") == (
        "bad",
        "lot 7.csv line 3: slot 1 holds a dummy load; cells go in slots 2-6",
    )
    assert viewer.upload("../lot 7.csv", b"S/N;slot;oven\na;3;=7\nb;3;8\n")[0] == "good"
    assert viewer.slots == {3: "a Listed"}
    assert "still to come: 1" in viewer.sees("notices")
    for _ in range(2):
        viewer.scan("START")
        viewer.waits_for("verdicts")
        viewer.scan("NEXT")
    assert viewer.slots == {}
    assert rows(lab.store, "SELECT serial, batch, slot, oven FROM results ORDER BY 1") == [
        ("a", "lot 7", 3, "=7"),
        ("b", "lot 7", 3, "8"),
    ]


def test_a_restart_loses_no_scan(lab):
    with panel_of(lab) as viewer:
        viewer.scan("Ana", "L1", "a", "SKIP", "b")
    with panel_of(lab) as viewer:
        viewer.scan("c")
        assert viewer.slots == {2: "a Listed", 4: "b Listed", 5: "c Listed"}


def test_the_next_shift_is_asked_for_its_badge_and_lot(viewer, monkeypatch):
    viewer.scan("Ana", "L1")
    monkeypatch.setattr("flows.panel.desk._SIGNED_IN_S", 0)
    viewer.waits_for("Scan your badge", "prompt")
    assert viewer.sees("facts").endswith("Lot –")


@pytest.mark.slow
def test_cells_that_were_listed_are_forgotten_once_another_run_has_used_the_rig(lab, viewer):
    viewer.scan("Ana", "L1", "SLOT 3", "mine")
    lab.with_batch(3).qa()
    viewer.waits_for("verdicts")
    assert viewer.slots[3].startswith("c3 ✓ PASS")
    assert "have to be scanned again" in viewer.sees("answer")


def test_a_serial_that_is_given_for_the_lot_is_warned_of(lab):
    with panel_of(lab.part_with(serial_pattern="[0-9]{4}")) as viewer:
        tone, text = viewer.scan("Ana", "0021")
        assert (tone, "looks like a serial" in text) == ("warn", True)


@pytest.mark.slow
def test_the_rest_of_a_batch_file_is_not_run_as_another_part(lab):
    with panel_of(lab) as viewer:
        viewer.scan("Ana")
        viewer.upload("lot.csv", b"serial,slot\na,3\nb,3\n")
        viewer.scan("START")
        viewer.waits_for("verdicts")
    with panel_of(lab.part_with(name="other")) as viewer:
        assert "no longer offered" in viewer.sees("answer")
        viewer.scan("NEXT")
        assert viewer.slots == {}


def test_a_rig_has_one_panel(lab, viewer, capbench):
    done = capbench(
        "panel", "--rig", lab.rig, "--part", lab.part, "--store", lab.store, "--port", 0
    )
    assert (done.code, "already has a panel" in done.err) == (3, True)
