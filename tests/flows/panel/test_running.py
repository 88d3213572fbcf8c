"""Starting, watching, stopping and sorting."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from bench.errors import RigBusy
from flows import api, events
from flows.events import Progress
from flows.panel import starting
from tests.flows.panel.bench import Gate, Viewer, held_at, panel_of, rows
from tests.instrument_lab import instrument_lab
from tests.nights import FleetAtHand, Killed, drop, killed_at, night, settings_of
from tests.processes import until

AT_TEN = {"qa": "0 22 * * *"}


def second_cell(event):
    return isinstance(event, events.CellStarted) and event.number == 2


def verdicts(lab):
    return rows(lab.store, "SELECT serial, verdict FROM results ORDER BY serial, measured_at")


@pytest.mark.slow
def test_a_retest_keeps_the_other_verdicts_and_obeys_the_cap(lab):
    with panel_of(lab.part_with(max_retests=1)) as viewer:
        viewer.runs("SLOT 4", "good", "bad")
        viewer.scan("RETEST")
        assert viewer.slots[4].startswith("good ✓ PASS")
        assert viewer.slots[5].startswith("bad To retest Tested before: FAIL")
        viewer.scan("CANCEL")
        assert re.match("bad ✗ FAIL Capacitance .* is below the minimum", viewer.slots[5])
        viewer.scan("RETEST", serial="bad")
        with held_at(lambda event: isinstance(event, events.CellStarted)) as [gate]:
            viewer.scan("START")
            gate.wait()
            viewer.waits_for("running")
            assert viewer.slots[4] == "good Not in this run"
        viewer.waits_for("verdicts")
        assert viewer.sees("bins") == "PASS Slot 4 FAIL Slot 5"
        assert "has had all the retests" in viewer.scan("RETEST")[1]
        assert "has had all the retests" in viewer.scan("RETEST", serial="bad")[1]
        assert "Report of retest 1" in viewer.sees("commands")
    assert verdicts(lab) == [("bad", "FAIL"), ("bad", "FAIL"), ("good", "PASS")]


@pytest.mark.slow
def test_verdicts_stay_until_the_next_tray_and_follow_the_history(lab):
    with panel_of(lab.part_with(grades={"A": {"c_total_f": {"min": 0.19}}})) as viewer:
        viewer.runs("SLOT 3", "a", "b")
        assert "not on this tray" in viewer.scan("a", "c")[1]
        assert viewer.scan("HOLD") == ("bad", "Scan the cell first, or tap its slot.")
        viewer.scan("a", "hold Dented can")
        assert viewer.sees("bins") == "PASS, Grade A Slot 4 HELD Slot 3"
    assert rows(lab.store, "SELECT serial, operator, reason FROM actions") == [
        ("a", "Ana", "Dented can")
    ]
    with panel_of(lab) as viewer:
        assert viewer.slots[3].startswith("a ! HELD Dented can")
        [(run_id,)] = rows(lab.store, "SELECT run_id FROM runs")
        api.void(run_id, lab.store, reason="loaded back to front")
        viewer.waits_for("VOID Slots 3, 4", "bins")
        assert "Grade" not in viewer.sees("tray")
        assert "loaded back to front" in viewer.client.get(f"/report/{run_id}").text
        assert viewer.client.get("/report/no-such-run").status_code == 404


@pytest.mark.slow
def test_the_run_belongs_to_the_server_and_holds_the_rig(lab, viewer):
    with held_at(second_cell) as [gate]:
        viewer.scan("Ana", "L1", "SLOT 3", "a", "b", "START")
        gate.wait()
        viewer.waits_for("a Measured", "tray")
        other = Viewer(viewer.address)
        assert other.slots == {3: "a Measured", 4: "b Settling"}
        assert {other.scan(text)[0] for text in ("START", "NEXT", "c", "SLOT 5")} == {"bad"}
        with pytest.raises(RigBusy, match="capbench qa tray of lot L1"):
            lab.verify()
    viewer.waits_for("verdicts")
    assert verdicts(lab) == [("a", "PASS"), ("b", "PASS")]


@pytest.mark.slow
def test_a_stop_ends_a_start_that_is_still_on_its_way(lab, viewer, monkeypatch):
    gate, prepare = Gate(lambda _: True), starting.prepare
    monkeypatch.setattr(starting, "prepare", lambda *given: gate(None) or prepare(*given))
    viewer.scan("Ana", "L1", "SLOT 3", "a")
    with ThreadPoolExecutor() as pool:
        pool.submit(viewer.scan, "START")
        gate.wait()
        viewer.scan("STOP")
        gate.open()
    viewer.waits_for("Stopped", "answer")
    viewer.waits_for("loading")
    assert (viewer.slots, rows(lab.store, "FROM runs")) == ({3: "a Listed"}, [])
    viewer.scan("START")
    viewer.waits_for("verdicts")


@pytest.mark.slow
def test_a_rig_that_is_lost_in_a_run_says_why_and_can_be_resumed(lab, viewer):
    def unplug(event):
        if second_cell(event):
            raise api.RigError("the cable came out")

    with held_at(unplug):
        viewer.scan("Ana", "L1", "SLOT 3", "a", "b", "START")
        viewer.waits_for("interrupted")
    assert "the cable came out" in viewer.sees("notices")
    assert "PASS" not in viewer.sees("tray")
    viewer.scan("RESUME")
    viewer.waits_for("PASS Slots 3, 4", "bins")
    assert len(rows(lab.store, "FROM runs")) == 1


@pytest.mark.slow
def test_a_rig_that_is_out_of_service_starts_nothing_until_it_has_passed_a_check(lab, viewer):
    assert not lab.with_faults(current_gain_error=0.08).verify().passed
    viewer.waits_for("Have it mended, then check the rig", "notices")
    assert "out of service" in viewer.scan("Ana", "L1", "SLOT 3", "a", "START")[1]
    lab.with_faults(current_gain_error=0)
    viewer.scan("VERIFY")
    viewer.waits_for("The rig passed its check", "answer")
    viewer.waits_for("loading")
    assert viewer.scan("START")[0] == "good"


def test_a_busy_rig_names_its_holder(lab, viewer):
    with api.open_rig(lab.rig, purpose="HIL tests"):
        assert "busy with HIL tests" in viewer.scan("Ana", "L1", "a", "START")[1]
        assert "cannot be stopped from here" in viewer.scan("STOP")[1]
    assert viewer.scan("STOP") == ("plain", "Nothing is running on the rig.")


def test_a_rig_that_does_not_answer_says_so_before_any_scan(lab):
    with panel_of(lab.rig_with(port=str(lab.folder / "no-port"), name="gone", sim=None)) as viewer:
        assert "The rig does not answer" in viewer.sees("notices")
        assert "Simulated" not in viewer.sees("notices")
        lab.rig_with(port="sim://")
        viewer.waits_for("The rig file has changed", "notices")
        lab.rig.write_text("name =", encoding="utf-8")
        viewer.waits_for("this is not valid TOML", "notices")


def test_no_scan_is_obeyed_while_the_page_can_show_only_an_error(lab, viewer):
    viewer.scan("Ana", "L1")
    (folder := lab.rig.with_suffix(".calibrations")).mkdir()
    (folder / "cut-short.json").write_text("{", encoding="utf-8")
    viewer.waits_for("trouble")
    assert "not a whole calibration" in viewer.scan("a")[1]
    (folder / "cut-short.json").unlink()
    viewer.waits_for("loading")
    assert viewer.slots == {}


@pytest.mark.slow
def test_calibration_is_asked_for_in_time_and_then_required(lab, clock):
    lab.rig_with(references={2: "ref_ladder.cir"})
    due = f"{api.calibrate(lab.rig).expires_at:%Y-%m-%d}"
    with panel_of(lab) as viewer:
        assert "calibrat" not in viewer.sees("notices")
        clock(timedelta(days=170))
        viewer.waits_for(f"due for calibration by {due}", "notices")
        clock(timedelta(days=181))
        assert f"ran out on {due}" in viewer.scan("Ana", "L1", "a", "START")[1]


@pytest.mark.slow
def test_a_tray_is_left_for_tonight_and_that_night_is_watched(lab):
    settings, gate = settings_of(lab, schedule=AT_TEN), Gate(second_cell)
    with panel_of(lab) as viewer, ThreadPoolExecutor() as pool:
        viewer.scan("Ana", "L1", "SLOT 4", "=1+1", "b, 2", "NIGHT", "CANCEL", "NIGHT")
        assert "at 22:00" in viewer.sees("prompt")
        assert "capbench serve is not running" in viewer.sees("notices")
        assert viewer.scan("START")[0] == "bad"
        [file] = (lab.folder / "inbox").glob("*.csv")
        assert '"=""=1+1""",4,L1' in file.read_text(encoding="utf-8")
        ran = pool.submit(night, settings, FleetAtHand(settings, progresses=[Progress((gate,))]))
        gate.wait()
        viewer.waits_for("=1+1 Measured", "tray")
        assert "You are watching nightly QA" in viewer.sees("notices")
        gate.open()
        assert ran.result()[0]["summary"] == "1 PASS, 1 FAIL"
        viewer.waits_for("PASS Slot 4 FAIL Slot 5", "bins")
    assert rows(lab.store, "SELECT serial, loaded_by FROM results ORDER BY slot") == [
        ("=1+1", "Ana"),
        ("b, 2", "Ana"),
    ]


@pytest.mark.slow
def test_a_night_that_is_stopped_from_the_panel_stays_stopped(lab):
    settings, progress = settings_of(lab), Progress((gate := Gate(second_cell),))
    drop(lab)
    with panel_of(lab) as viewer, ThreadPoolExecutor() as pool:
        ran = pool.submit(night, settings, FleetAtHand(settings, progresses=[progress]))
        gate.wait()
        viewer.waits_for("running")
        viewer.scan("xSTOP")
        until(progress.stop.is_set)
        gate.open()
        assert "the run was stopped" in ran.result()[0]["rigs"][0]["problem"]
        viewer.waits_for("interrupted")
    assert verdicts(lab) == [("a", "PENDING")]


@pytest.mark.slow
def test_a_tray_that_the_night_would_not_or_did_not_run_says_why(lab):
    settings = settings_of(lab, schedule=AT_TEN)
    with panel_of(lab) as viewer:
        other = drop(lab)
        assert "lot.csv is already waiting" in viewer.scan("Ana", "L1", "SLOT 3", "x", "NIGHT")[1]
        other.unlink()
        assert "cannot be written in a batch" in viewer.scan("3E+5", "NIGHT")[1]
        viewer.scan("UNDO", "NIGHT")
        drop(lab)
        assert night(settings) == []
        viewer.waits_for("lot.csv also names slot 3", "answer")
        assert (viewer.stage, viewer.slots) == ("loading", {3: "x Listed"})


@pytest.mark.slow
@pytest.mark.parametrize("scans", [["NEXT"], ["NEXT", "L2", "SLOT 3", "new"]])
def test_an_interrupted_night_does_not_go_on_once_its_tray_was_changed(lab, viewer, scans):
    settings = settings_of(lab)
    drop(lab)
    with pytest.raises(Killed):
        night(settings, DyingFleet(settings, progresses=[killed_at("cell")]))
    viewer.waits_for("interrupted")
    viewer.scan("Ana", *scans)
    assert "since the file was dropped" in night(settings)[0]["rigs"][0]["problem"]
    assert verdicts(lab) == []


class DyingFleet(FleetAtHand):
    """The night dies with its rig's run, as in a power cut."""

    def attempt(self, order, number, delay):
        super().attempt(order, number, delay)
        raise Killed


def test_a_waiting_file_does_not_run_on_a_cell_that_was_scanned_after_it(lab, viewer):
    settings = settings_of(lab)
    drop(lab)
    viewer.scan("Ana", "L2", "SLOT 4", "new")
    assert "slot 4 has held cell new" in night(settings)[0]["rigs"][0]["problem"]


@pytest.mark.slow
def test_another_run_cancels_the_tray_for_tonight_and_says_so(lab):
    settings_of(lab, schedule=AT_TEN)
    with panel_of(lab) as viewer:
        viewer.scan("Ana", "L1", "SLOT 4", "a", "NIGHT")
        lab.with_batch(3).qa()
        viewer.waits_for("left for tonight will not run", "answer")
    assert list((lab.folder / "inbox").iterdir()) == []


@pytest.mark.slow
def test_a_run_into_another_history_is_watched_and_never_offered_for_sorting(lab, viewer):
    gate, files = Gate(second_cell), (lab.batch, lab.rig, lab.part, lab.folder / "scratch")
    with ThreadPoolExecutor() as pool:
        pool.submit(api.qa, *files, progress=gate)
        gate.wait()
        viewer.waits_for("running")
        gate.open()
    viewer.waits_for("kept in another history", "answer")
    assert (viewer.stage, viewer.slots) == ("loading", {})


@pytest.mark.slow
def test_of_several_trays_it_shows_the_one_that_is_in_the_rig(lab, viewer):
    def load(number, *_):
        viewer.waits_for(f"t{number} Waiting", "tray")
        viewer.waits_for("waiting for these cells", "prompt")
        if number == 2:
            raise api.Stopped

    lab.batch.write_text("serial,slot\nt1,3\nt2,3\n", encoding="utf-8")
    files = lab.batch, lab.rig, lab.part, lab.store
    with pytest.raises(api.Stopped):
        api.qa(*files, load_tray=load)
    viewer.waits_for("This run has several trays", "notices")
    lab.with_faults(current_gain_error=0.08)
    api.qa(*files, load_tray=load, resume=True)
    viewer.waits_for("verdicts")
    assert viewer.slots[3].startswith("t2 ? ERROR")


@pytest.mark.slow
def test_neither_a_stopped_retest_nor_a_slip_to_the_next_tray_loses_the_verdicts(viewer):
    viewer.runs("SLOT 4", "good", "bad")
    viewer.scan("BADGE")
    assert viewer.scan("good") == ("good", "good is in slot 4: PASS.")
    viewer.scan("Ben", "NEXT", "CANCEL")
    assert viewer.sees("bins") == "PASS Slot 4 FAIL Slot 5"
    with held_at(lambda event: isinstance(event, events.TrayStarted)) as [gate]:
        viewer.scan("RETEST", "START")
        gate.wait()
        viewer.scan("STOP")
    viewer.waits_for("interrupted")
    assert viewer.slots == {4: "good ✓ PASS", 5: "bad Not finished"}


@pytest.mark.slow
def test_a_tray_is_run_on_bought_instruments(tmp_path):
    with panel_of(instrument_lab(tmp_path / "bought")) as viewer:
        assert "Simulated rig" in viewer.sees("notices")
        viewer.runs("SLOT 4", "a", "b")
        assert viewer.sees("bins").endswith("Slot 4 FAIL Slot 5")
        assert "PASS" in viewer.slots[4]
