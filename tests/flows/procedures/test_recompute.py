import hashlib
from datetime import UTC, datetime
from pathlib import Path

import pytest

from bench.history.format.layout import measurement_id
from tests.bench.history.stores import verdicts
from tests.bench.reports.made import Page, page_of


@pytest.fixture
def run(lab, capbench):
    def again(*options):
        return capbench("recompute", again.run_id, "--store", lab.store, "--json", *options)

    def measure():
        again.run_id = lab.rig_with(slots=5).with_batch(5).qa().record.run.run_id
        return again

    return measure


def revisions(lab, capbench, column):
    sql = f"SELECT {column} AS value FROM revisions ORDER BY revision"
    return [row["value"] for row in capbench("query", sql, "--store", lab.store, "--json").json]


def calibration_file(lab, capbench):
    made = capbench("calibrate", "--rig", lab.rig, "--json").json
    return lab.folder / "rig.calibrations" / f"{made['calibration_id']}.json"


def test_the_stored_pulses_give_the_stored_result_again(run):
    outcome = run()()
    assert (outcome.code, outcome.json["cells"]) == (1, [])


@pytest.mark.slow
def test_new_limits_make_a_revision_and_leave_the_old_one(lab, capbench, run):
    again = run()
    lab.part_with(limits={"slope_f_per_ohm": {"min": 80}}, sweep={"capacitance_per_v": 0.0})
    assert again("--part", lab.part).code == 0
    assert again().json["cells"] == []
    assert revisions(lab, capbench, "verdict") == ["FAIL", "PASS"]


def test_a_new_calibration_takes_out_a_gain_error(lab, capbench, run):
    lab.with_faults(current_gain_error=0.008)
    run()("--calibration", calibration_file(lab, capbench))
    assert revisions(lab, capbench, "c_total_f") == pytest.approx([5.04, 5.0], abs=0.005)


@pytest.mark.slow
def test_a_calibration_from_after_a_drift_is_refused(lab, capbench, run):
    again = run()
    outcome = again(
        "--calibration", calibration_file(lab.with_faults(current_gain_error=0.04), capbench)
    )
    assert outcome.code == 2
    assert "would have failed" in outcome.err


@pytest.mark.slow
def test_a_cell_of_a_failed_check_never_comes_to_pass(lab, capbench, run):
    lab.with_faults(current_gain_error=0.03, after_s=20)
    again = run()
    again("--part", lab.part_with(limits={"slope_f_per_ohm": {"min": 50}}).part)
    assert revisions(lab, capbench, "verdict") == ["ERROR", "ERROR"]


@pytest.mark.slow
def test_another_grid_cannot_be_had_afterwards(lab, run):
    outcome = run()("--part", lab.part_with(sweep={"tau_s": {"points": 12}}).part)
    assert outcome.code == 2
    assert "sweep.tau_s" in outcome.err


@pytest.mark.slow
def test_a_changed_verdict_gets_a_report_of_its_own_and_a_trail(lab, capbench, run):
    again = run()
    (first,) = (lab.store / "reports").iterdir()
    before = first.read_bytes()
    lab.part_with(limits={"slope_f_per_ohm": {"min": 80}})
    again("--part", lab.part, "--operator", "night QE", "--reason", "limits were too tight")
    assert first.read_bytes() == before
    assert revisions(lab, capbench, "operator")[1] == "night QE"
    kept = hashlib.sha256(lab.part.read_bytes()).hexdigest()
    assert (lab.store / "records" / f"{kept}.toml").read_bytes() == lab.part.read_bytes()

    site = lab.folder / "site"
    capbench("report", "--store", lab.store, "--out", site)
    pages = [first.with_stem(f"{first.stem}_2"), *site.glob("batch-*"), *site.glob("certificate-*")]
    texts = [Page(page.read_text(encoding="utf-8")).text for page in pages]
    for text in (*texts, capbench("cell", "c5", "--store", lab.store).out):
        assert f"FAIL revised to PASS on {datetime.now(UTC):%Y}" in text
        assert f"by night QE, with part.toml ({kept[:12]}): limits were too tight" in text
    for name in ("index.html", "audit.html"):
        assert "limits were too tight" in page_of(site, name).text


@pytest.mark.slow
@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b"PAR1"), Path.unlink])
def test_a_cell_whose_pulses_are_lost_is_named_and_does_not_keep_its_pass(lab, capbench, harm):
    run_id = lab.with_batch(3, 4).qa().record.run.run_id
    [file] = lab.store.glob(f"v1/measurements/*/{measurement_id(run_id, 'c3', 0)}.parquet")
    sound = file.read_bytes()
    harm(file)
    lab.part_with(limits={"slope_f_per_ohm": {"min": 135}})
    again = ("recompute", run_id, "--store", lab.store, "--part", lab.part)
    outcome = capbench(*again)
    assert (outcome.code, "cell c3" in outcome.err, file.name in outcome.err) == (3, True, True)
    assert verdicts(lab.store) == [("c3", "ERROR"), ("c4", "FAIL")]
    file.write_bytes(sound)
    assert capbench(*again).code == 1
    assert verdicts(lab.store) == [("c3", "FAIL"), ("c4", "FAIL")]


@pytest.mark.slow
def test_a_run_whose_latest_revision_is_lost_is_not_recomputed(lab, run):
    again = run()
    before = set(lab.store.glob("v1/results/*/*"))
    again("--part", lab.part_with(limits={"slope_f_per_ohm": {"min": 80}}).part)
    [revised] = set(lab.store.glob("v1/results/*/*")) - before
    revised.unlink()
    assert (again().code, revised.name in again().err) == (3, True)


@pytest.mark.slow
def test_the_guard_band_of_the_checks_holds_in_a_recompute_too(lab, capbench):
    lab.with_batch(3).with_faults(current_gain_error=0.009)
    run_id = lab.qa().record.run.run_id
    lab.part_with(limits={"slope_f_per_ohm": {"min": 121.56 * 1.005}})
    capbench("recompute", run_id, "--store", lab.store, "--part", lab.part)
    assert verdicts(lab.store) == [("c3", "MARGINAL")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"limits": None}, "no limits"),
        (
            {
                "limits": {"self_discharge_v_per_s": {"max": 1e-4}},
                "self_discharge": {"hold_s": 1, "open_s": 1},
            },
            "did not measure self-discharge",
        ),
    ],
)
def test_a_part_that_cannot_judge_the_run_changes_no_verdict(lab, capbench, run, changes, words):
    outcome = run()("--part", lab.part_with(**changes).part)
    assert (outcome.code, words in outcome.err) == (2, True)
    assert revisions(lab, capbench, "verdict") == ["FAIL"]
