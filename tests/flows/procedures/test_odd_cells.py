"""Cells unlike the examples, and faults that begin while a cell is measured."""

import pytest

from bench.core.measurement import Measurement
from bench.errors import MeasurementError
from bench.quality.trust import judge
from bench.specs.part import read_part
from drivers.access import open_rig
from drivers.protocols import Ratings
from flows.procedures.cell.charging import voltage
from flows.procedures.cell.tray import measure_cell


def two_rc(r_ohm, c_f):
    return f"R1 p x {r_ohm}\nC1 x n {c_f / 2}\nR2 x y {r_ohm}\nC2 y n {c_f / 2}"


def causes(sweep):
    return [flag.cause for flag in sweep.flags]


def verdict(lab, sweep):
    return judge(Measurement("single", sweep=sweep), read_part(lab.part).limits).verdict


def with_charger_off_by(lab, error):
    """Both channels off alike leave C and R right, and look as a charger that is off does."""
    return lab.with_faults(voltage_gain_error=error, current_gain_error=error)


@pytest.mark.parametrize("after_s", [15, 20])
def test_an_offset_that_appears_during_the_pulse_is_not_counted_as_charge(lab, after_s):
    """It is too small to fail a reference check, and would add up to 4 % to C."""
    sweep = lab.with_faults(current_offset_a=0.05, after_s=after_s).sweep()
    assert sweep.c_total_f == pytest.approx(5, rel=0.003)


@pytest.mark.parametrize("mode", ["single", "stepped"])
def test_a_relay_that_lets_go_in_the_last_pulse_is_not_taken_for_an_emptied_cell(lab, mode):
    lab.with_faults(stuck_open=[3], after_s=15)
    lab.part_with(sweep={"tau_s": [10] if mode == "stepped" else [0.01, 0.1, 10]})
    with pytest.raises(MeasurementError, match="relay opened"):
        lab.part_with(limits={"slope_f_per_ohm": None}).sweep(mode=mode)


@pytest.mark.parametrize("seed", range(3))
def test_a_cell_that_is_noisier_than_the_empty_bus_is_not_said_to_bounce(lab, seed):
    lab.rig_with(sim={"seed": seed}).with_faults(extra_noise_counts=3.5, after_s=1)
    sweep = lab.sweep()
    assert sweep.flags == ()
    assert sweep.r1_ohm == pytest.approx(0.03, rel=0.005)


def test_a_small_cell_within_its_current_rating_is_not_refused_for_the_probes_noise(lab):
    sweep = lab.with_cell(3, two_rc(1, 1)).part_with(max_current_a=3).sweep()
    assert sweep.r1_ohm == pytest.approx(1, rel=0.005)


def test_a_small_cell_just_above_its_current_rating_is_refused_with_its_true_peak(lab):
    with pytest.raises(MeasurementError, match=r"peak current of 2\.[4-6]\d* A"):
        lab.with_cell(3, two_rc(1, 1)).part_with(max_current_a=2.3).sweep()


def test_a_flat_coin_cell_is_not_taken_for_an_empty_slot(lab):
    lab.with_cell(3, two_rc(25, 0.1)).rig_with(sim={"start_v": 0})
    sweep = lab.part_with(sweep={"tau_s": [0.1, 0.3, 1]}).sweep()
    assert sweep.r1_ohm == pytest.approx(25, rel=0.02)


def test_a_reversed_cell_with_little_charge_is_not_charged_backwards(lab):
    with pytest.raises(MeasurementError, match="reversed"):
        lab.rig_with(sim={"start_v": 0.05}).with_faults(reversed=[3]).sweep()


def test_a_large_cell_that_charges_slowly_is_not_taken_for_a_settled_one(lab):
    lab.with_cell(3, two_rc(0.02, 120))
    sweep = lab.part_with(sweep={"tau_s": [0.1, 1], "settle": {"droop": 0.01}}).sweep()
    assert sweep.points[0].u0_v == pytest.approx(2.5, rel=0.02)


def test_a_cell_that_rebounds_above_u0_is_brought_down_to_it(lab):
    lab.with_cell(3, "R1 p x 0.03\nC1 x n 1\nR2 x y 1\nC2 y n 4").rig_with(sim={"start_v": 2.7})
    sweep = lab.part_with(sweep={"u0_v": 1.0}).sweep()
    assert sweep.points[0].u0_v == pytest.approx(1.0, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("error", "expected"), [(-0.06, "ERROR"), (0.02, "PASS"), (0.06, "ERROR")])
def test_a_cell_measured_at_another_voltage_is_not_judged(lab, error, expected):
    [cell] = with_charger_off_by(lab, error).with_batch(3).qa().record.cells
    assert cell.verdict == expected
    assert all("check the charger" in reason for reason in cell.reasons)


@pytest.mark.parametrize("error", [-0.025, 0.025])
def test_the_storage_voltage_is_reached_though_the_charger_is_further_off_than_its_band(lab, error):
    with_charger_off_by(lab, error).with_cell(3, two_rc(0.05, 0.5))
    lab.part_with(storage_v=2.0, sweep={"tau_s": [0.01, 1], "settle": {"timeout_s": 30}})
    with open_rig(lab.rig) as rig:
        assert measure_cell(rig, read_part(lab.part), 3).sweep.flags == ()
        with rig.connected(3, Ratings(80, 2.7)):
            assert voltage(rig) == pytest.approx(2.0, abs=0.021)


def test_a_sweep_is_kept_when_its_cell_cannot_be_brought_to_its_storage_voltage(lab):
    lab.with_cell(3, two_rc(0.03, 20)).rig_with(sim={"start_v": 0.7})
    lab.part_with(storage_v=0, sweep={"tau_s": [0.01, 0.1], "settle": {"timeout_s": 50}})
    sweep = lab.sweep()
    assert "not_at_storage_v" in causes(sweep)
    assert sweep.r1_ohm == pytest.approx(0.03, rel=0.005)


@pytest.mark.parametrize("mode", ["single", "stepped"])
def test_a_bad_weld_does_not_pass_behind_a_relay_that_hides_its_fastest_decay(lab, mode):
    lab.rig_with(short_switch="relay").part_with(sweep={"tau_s": [0.2, 0.6]})
    lab.with_cell(3, "R1 p x 0.05\nC1 x n 0.05\nR2 x y 0.03\nC2 y n 5")
    sweep = lab.sweep(mode=mode)
    assert (verdict(lab, sweep), "slow_switch" in causes(sweep)) == ("ERROR", True)


def test_what_a_relays_bounce_does_to_r1_is_in_its_uncertainty(lab):
    lab.rig_with(short_switch="relay").part_with(sweep={"tau_s": [0.2, 0.6]})
    sweep = lab.with_cell(3, "R1 p x 0.03\nC1 x n 0.5\nR2 x y 0.03\nC2 y n 2").sweep()
    assert abs(sweep.r1_ohm - 0.03) < 2 * sweep.u_r1_ohm < 0.003


@pytest.mark.slow
def test_an_open_sense_contact_is_an_error_of_the_rig_and_not_a_failed_cell(lab):
    """The slot is then read at the bus: 8 mΩ of the loop count as the cell's."""
    lab.with_cell(3, two_rc(0.048, 5)).rig_with(sim={"loop_ohm": 0.012})
    cell = lab.with_faults(contact_ohm={1: 0.008, 2: 0.008}).with_batch(3).qa().record.cells[0]
    assert cell.verdict == "ERROR"
    assert "sense contact" in cell.reasons[0]


def test_a_relay_that_stays_closed_after_a_sweep_takes_the_rig_out_of_service(lab, capbench):
    sweep = ("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", 3)
    lab.with_faults(stuck_closed=[3])
    outcome = capbench(*sweep)
    assert (outcome.code, "stuck closed" in outcome.err) == (3, True)
    lab.rig_with(sim={"faults": None})
    assert "out of service" in capbench(*sweep).err
