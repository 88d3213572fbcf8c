import io
import json

import pytest

from bench.quality.calibration import calibrations_of
from bench.specs.rig import read_rig
from drivers.stm32.board import Board


@pytest.fixture
def lab(lab):
    return lab.rig_with(slots=7)


def kept(lab):
    return calibrations_of(read_rig(lab.rig))


def test_calibration_takes_out_each_ranges_gain_error_and_records_each_loop(lab, capbench):
    lab.with_faults(current_gain_error=0.04, fine_range_gain_error=-0.03, contact_ohm={4: 0.01})
    assert not lab.verify().passed
    made = capbench("calibrate", "--rig", lab.rig, "--json").json
    count_a = 3.3 / 4096 / 3.6 / 0.01
    true_a = [count_a / 1.04, count_a / 10 / 1.04 / 0.97]
    assert made["amps_per_count"] == pytest.approx(true_a, rel=0.002)
    assert made["shunt_ohm"] == pytest.approx(0.0104, rel=0.002)
    loops = {"1": 0.02, "2": 0.02, "3": 0.02, "4": 0.03, "5": 0.02, "6": 0.02}
    assert made["loop_ohm"] == pytest.approx(loops, rel=0.01)
    assert lab.sweep().slope_f_per_ohm == pytest.approx(121.56, rel=0.005)
    cell = lab.with_batch(3).qa().record.cells[0]
    assert (cell.verdict, cell.station.calibration_id) == ("PASS", made["calibration_id"])


@pytest.mark.slow
def test_a_meter_reading_puts_the_charger_on_the_true_voltage(lab, capbench, monkeypatch):
    lab.rig_with(sim={"supply_error": 0.03})
    monkeypatch.setattr("sys.stdin", io.StringIO("2,575 V\n"))
    made = capbench("calibrate", "--rig", lab.rig, "--meter", "--json").json
    assert made["volts_per_count"] == pytest.approx(1.03 * 3.3 / 4096 / 0.9, rel=0.001)
    again = capbench("calibrate", "--rig", lab.rig, "--meter-v", 2.575, "--json").json
    assert again["volts_per_count"] == pytest.approx(made["volts_per_count"], rel=0.0005)
    assert len(kept(lab)) == 2
    last = lab.sweep().points[-1]
    assert (last.u0_v, last.q_c) == pytest.approx((2.5, 12.5), rel=0.002)


@pytest.mark.parametrize(
    ("faults", "options", "code", "words"),
    [
        ({"capacitance_error": {1: -0.05}}, (), 3, "not kept"),
        ({"current_gain_error": 0.3}, (), 3, "a fault and not drift"),
        ({"stuck_open": [1]}, (), 3, "slot 1 shows no dummy load"),
        ({"reversed": [1]}, ("--meter-v", 2.5), 3, "the dummy load is reversed"),
        ({}, ("--meter-v", 2.25), 2, "than the rig's tolerances allow"),
        ({}, ("--meter-v", 2500), 2, "in volts"),
        ({}, ("--meter-v", "nan"), 2, "in volts"),
        ({}, ("--slot", 3), 2, "holds no dummy load"),
    ],
)
def test_a_calibration_that_cannot_be_right_is_not_kept(
    lab, capbench, faults, options, code, words
):
    outcome = capbench("calibrate", "--rig", lab.with_faults(**faults).rig, *options)
    assert outcome.code == code
    assert words in outcome.err
    assert kept(lab) == []


@pytest.mark.slow
def test_the_trips_follow_a_changed_shunt_while_it_is_calibrated(lab, capbench, monkeypatch):
    capbench("calibrate", "--rig", lab.rig_with(shunt_ohm=0.015, max_current_a=40).rig)
    trips, set_limits = [], Board.set_limits

    def noting(board, i_max, *voltages):
        trips.append(i_max)
        set_limits(board, i_max, *voltages)

    monkeypatch.setattr(Board, "set_limits", noting)
    made = capbench("calibrate", "--rig", lab.rig_with(shunt_ohm=0.005).rig, "--json").json
    assert made["shunt_ohm"] == pytest.approx(0.005, rel=0.003)
    assert (trips[0] - 256) * 3.3 / 4096 / 3.6 / 0.005 == pytest.approx(40, rel=0.03)


@pytest.mark.slow
def test_the_load_that_calibrates_is_never_the_only_one_that_verifies(lab, capbench):
    assert capbench("calibrate", "--rig", lab.rig, "--slot", 2).code == 0
    assert {load.current_range for load in lab.verify().loads if load.slot == 1} == {0, 1}
    lab.rig_with(references={1: None})
    assert [finding.cause for finding in lab.verify().findings] == ["no_independent_load"]
    assert "two dummy loads" in capbench("calibrate", "--rig", lab.rig).err


@pytest.mark.slow
@pytest.mark.parametrize("command", ["calibrate", "verify"])
def test_a_worn_contact_is_flagged_on_its_cell(lab, capbench, command):
    capbench(command, "--rig", lab.rig)
    cell = lab.with_faults(contact_ohm={3: 0.03}).with_batch(3).qa().record.cells[0]
    assert [flag.cause for flag in cell.sweep.flags] == ["worn_contact"]
    assert cell.verdict == "PASS"


@pytest.mark.slow
def test_a_calibration_expires_and_belongs_to_its_board(lab, capbench):
    capbench("calibrate", "--rig", lab.rig)
    (path,) = (lab.folder / "rig.calibrations").iterdir()
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"expires_at": "2020-01-01T00:00:00Z"}))
    assert [finding.cause for finding in lab.verify().findings] == ["calibration_expired"]
    other_board = lab.rig_with(sim={"seed": 2}).verify()
    assert other_board.station.calibration_id is None
    assert "with this board" in other_board.notes[-1].message
    for text, words in ((json.dumps(stored | {"format": 2}), "newer"), ("{", "not a whole")):
        path.write_text(text)
        outcome = capbench("verify", "--rig", lab.rig)
        assert (outcome.code, words in outcome.err) == (2, True)
