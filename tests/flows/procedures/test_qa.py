import io
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from bench.errors import RigError, StoreError
from bench.history.store import Store
from flows.events import StepStarted
from tests.processes import quick


class Stopped(BaseException):
    pass


class StopsAt:
    """Ends the run as Ctrl-C would, at the step whose name begins so."""

    def __init__(self, name=None):
        self.name, self.steps = name, []

    def __call__(self, event):
        if isinstance(event, StepStarted):
            if self.name and event.name.startswith(self.name):
                raise Stopped
            self.steps.append(event.name)


def interrupt(lab, at):
    with pytest.raises(Stopped):
        lab.qa(StopsAt(at))


@pytest.fixture
def stored(lab, capbench):
    def rows():
        sql = "SELECT serial, verdict FROM results ORDER BY ALL"
        found = capbench("query", sql, "--store", lab.store, "--json").json
        return [(row["serial"], row["verdict"]) for row in found]

    return rows


def test_the_example_batch_fails_one_cell_on_its_slope_alone_and_one_on_r1(lab, capbench, stored):
    outcome = capbench(*lab.qa_arguments, "--json", "--operator", "night shift")
    cells = outcome.json["cells"]
    verdicts = [("0001", "PASS"), ("0002", "PASS"), ("0003", "FAIL"), ("0004", "FAIL")]
    assert (outcome.code, outcome.json["rig_verified"]) == (1, True)
    assert [(cell["serial"], cell["verdict"]) for cell in cells] == verdicts == stored()
    assert [[reason.split()[0] for reason in cell["reasons"]] for cell in cells[2:]] == [
        ["slope"],
        ["R1"],
    ]
    assert cells[2]["slope_f_per_ohm"] == pytest.approx(90, abs=1)
    assert "0003" in Path(outcome.json["report"]).read_text(encoding="utf-8")
    assert "left)" in outcome.err
    record = Store(lab.store).load_run(outcome.json["run_id"])
    assert record.run.operator == "night shift"
    assert [check.stage for check in record.verifications] == ["opening", "closing"]
    assert all(cell.pulses for cell in record.cells)


@pytest.mark.slow
def test_an_empty_slot_or_a_reversed_cell_does_not_stop_the_others(lab, capbench):
    outcome = capbench(*lab.with_batch(7, 4, 3).with_faults(reversed=[4]).qa_arguments)
    lines = {line.split()[0]: line for line in outcome.out.splitlines() if line.startswith("c")}
    assert outcome.code == 1
    assert [lines[serial].split()[2] for serial in ("c7", "c4", "c3")] == ["ERROR", "ERROR", "PASS"]
    assert "empty" in lines["c7"]
    assert "reversed" in lines["c4"]


@pytest.mark.slow
def test_a_cell_at_its_limit_is_marginal(lab):
    outcome = lab.with_batch(3).part_with(limits={"c_total_f": {"min": 4.99}}).qa()
    assert (outcome.record.cells[0].verdict, outcome.exit_code) == ("MARGINAL", 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "stage", "measured"),
    [
        ({"current_gain_error": 0.03}, "opening", 0),
        ({"current_gain_error": 0.03, "after_s": 62}, "closing", 2),
        ({"welded_short": True, "after_s": 62}, "closing", 1),
    ],
)
def test_no_cell_passes_if_a_check_fails(lab, stored, faults, stage, measured):
    outcome = lab.with_batch(3, 4).with_faults(**faults).qa()
    assert (outcome.exit_code, outcome.rig_verified) == (3, False)
    assert stored() == [("c3", "ERROR"), ("c4", "ERROR")]
    assert all(f"failed its {stage} reference" in cell.reasons[0] for cell in outcome.record.cells)
    assert sum(cell.sweep is not None for cell in outcome.record.cells) == measured


def test_resume_keeps_finished_cells_and_measures_the_rest(lab, stored):
    interrupt(lab.with_batch(3, 5), "cell c5")
    assert stored() == [("c3", "PENDING")]
    watcher = StopsAt()
    first = lab.qa(watcher, resume=True)
    assert watcher.steps == [
        "opening reference check",
        "cell c5 in slot 5",
        "closing reference check",
    ]
    again = lab.qa(StopsAt("opening"), resume=True)
    assert again.record.run == first.record.run
    assert stored() == [("c3", "PASS"), ("c5", "FAIL")]


@pytest.mark.slow
def test_a_job_with_a_run_id_is_done_once(lab, stored):
    lab.with_batch(3).qa(run_id="20260101T000000Z-00000001")
    lab.qa(StopsAt("opening"), run_id="20260101T000000Z-00000001")
    assert stored() == [("c3", "PASS")]


@pytest.mark.slow
def test_a_resumed_run_keeps_its_mode(lab, capbench):
    with pytest.raises(Stopped):
        quick(lab).qa(StopsAt("cell c4"), mode="stepped")
    refused = capbench(*lab.qa_arguments, "--resume", "--mode", "single")
    assert (refused.code, "began with --mode stepped" in refused.err) == (2, True)
    assert [cell.method for cell in lab.qa(resume=True).record.cells] == ["stepped"] * 2


@pytest.mark.slow
def test_other_limits_are_another_run(lab, capbench, stored):
    interrupt(lab.with_batch(3), "closing")
    outcome = capbench(*lab.part_with(limits={"r1_ohm": {"max": 0.044}}).qa_arguments, "--resume")
    assert "so a new one begins" in outcome.err
    assert stored() == [("c3", "PASS"), ("c3", "PENDING")]


@pytest.mark.slow
@pytest.mark.parametrize("meanwhile", ["verify", "calibrate"])
def test_a_rig_mended_in_the_meantime_does_not_vouch_for_earlier_cells(
    lab, capbench, stored, meanwhile
):
    lab.with_batch(3, 4).rig_with(slots=4).with_faults(current_gain_error=0.03, after_s=20)
    interrupt(lab, "cell c4")
    capbench(meanwhile, "--rig", lab.with_faults(after_s=0).rig)
    if meanwhile == "verify":
        lab.rig_with(sim={"faults": None})
    lab.qa(resume=True)
    assert stored() == [("c3", "ERROR"), ("c4", "PASS")]


@pytest.mark.slow
def test_a_rig_that_goes_silent_leaves_its_cells_pending(lab, stored):
    sound = replace(lab, folder=shutil.copytree(lab.with_batch(3, 4).folder, lab.folder / "sound"))
    *_, last = (outcome := sound.qa()).record.cells
    checks_s = outcome.rig_time_s - sum(cell.sweep.rig_time_s for cell in outcome.record.cells)
    in_last_pulse_s = outcome.rig_time_s - checks_s / 2 - last.taus_s[-1] / 2
    lab.with_faults(corrupt_frame_rate=1, after_s=in_last_pulse_s)
    with pytest.raises(RigError, match="--resume"):
        lab.qa()
    assert stored() == [("c3", "PENDING")]


def test_no_verdict_is_shown_that_could_not_be_stored(lab, capbench, monkeypatch):
    def full(*_):
        raise StoreError("the disk is full")

    monkeypatch.setattr(Store, "add_results", full)
    outcome = capbench(*lab.with_batch(3).qa_arguments)
    assert outcome.code == 3
    assert "PASS" not in outcome.out + outcome.err


@pytest.mark.slow
def test_trays_are_asked_for_and_each_is_judged_before_the_next(lab, capbench, stored, monkeypatch):
    lab.rig_with(slots=3).batch.write_text("serial\na\nb\n")
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    left = capbench(*lab.qa_arguments, "--trays")
    assert left.code == 2
    assert left.err.index("Tray 1 of 2") < left.err.index("PASS") < left.err.index("Tray 2 of 2")
    assert stored() == [("a", "PASS")]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    assert "Tray 1" not in capbench(*lab.qa_arguments, "--trays", "--resume").err
    assert stored() == [("a", "PASS"), ("b", "ERROR")]  # Nobody can change a simulated cell.


@pytest.mark.parametrize(
    ("batch", "part", "words"),
    [
        ("serial,slot\na,3\nb,2", {}, "line 3: slot 2 holds a dummy load; cells go in slots 3-32"),
        ("serial,slot\na,33", {}, "line 2: slot 33 is not on this rig"),
        ("serial,slot\na,3\nb,3", {}, "line 3: slot 3 already holds a (line 2)"),
        ("serial\na", {}, "no slot column"),
        ("serial,slot,rig\na,3,bench-1\nb,4,bench-2", {}, "line 3: this cell is for rig bench-2"),
        (None, {"limits": None}, "no limits"),
        (None, {"limits": {"r1_ohms": {"max": 1}}}, "did you mean r1_ohm?"),
        (None, {"max_current_a": 5.5}, "raise the loop resistance to 0.46 Ω"),
        (None, {"rated_v": 5, "sweep": {"u0_v": 4}}, "reaches only"),
    ],
)
def test_bad_input_is_refused_before_the_rig_is_opened(lab, capbench, batch, part, words):
    if batch:
        lab.batch.write_text(batch)
    outcome = capbench(*lab.part_with(**part).rig_with(port="/no/such/port").qa_arguments)
    assert (outcome.code, outcome.out, len(outcome.err.splitlines())) == (2, "", 1)
    assert words in outcome.err
    assert not lab.store.exists()
