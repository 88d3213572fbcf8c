import numpy as np
import pytest

from bench.errors import MeasurementError
from bench.specs.part import read_part
from drivers.access import open_rig
from drivers.protocols import Ratings
from flows.procedures.cell.charging import voltage
from flows.procedures.cell.tray import measure_cell
from tests.lab import DATA, ngspice_table

CELL5F_SLOPE = 121.56
MODES = ("stepped", "single")
WARMING = "R1 p x 0.03 ; per_k=0.4% heat_j_per_k=0.5 cool_s=60\nC1 x n 2\nR2 x y 0.1\nC2 y n 3"


def column(sweep, name):
    return np.array([getattr(point, name) for point in sweep.points])


@pytest.mark.parametrize("mode", MODES)
def test_a_sweep_agrees_with_ngspice(lab, mode):
    sweep, table = lab.sweep(mode=mode), ngspice_table("cell5f")
    for name in ("tau_s", "c_f", "r_ohm"):
        assert column(sweep, name) == pytest.approx(table[name], rel=0.005)
    assert sweep.slope_f_per_ohm == pytest.approx(CELL5F_SLOPE, rel=0.01)
    assert (sweep.r1_ohm, sweep.loop_ohm) == pytest.approx((0.03, 0.02), rel=0.005)
    assert (sweep.mode, sweep.flags) == (mode, ())


@pytest.mark.parametrize("mode", MODES)
def test_a_cell_whose_capacitance_rises_with_voltage_agrees_with_ngspice(lab, mode):
    table = np.genfromtxt(DATA / "traces/nonlinear_expected.csv", delimiter=",", names=True)
    lab.with_cell(3, DATA / "circuits/nonlinear.cir")
    lab.part_with(sweep={"tau_s": table["tau_s"].tolist(), "reference_loop_ohm": None})
    sweep = lab.sweep(mode=mode)
    for name in ("c_f", "r_ohm"):
        assert column(sweep, name) == pytest.approx(table[name], rel=0.005)


@pytest.mark.parametrize("loop_ohm", [0.01, 0.1])
def test_the_restated_slope_does_not_depend_on_the_loop(lab, loop_ohm):
    sweep = lab.rig_with(sim={"loop_ohm": loop_ohm}).sweep()
    assert sweep.slope_ref_f_per_ohm == pytest.approx(CELL5F_SLOPE, rel=0.01)
    assert sweep.slope_f_per_ohm != pytest.approx(CELL5F_SLOPE, rel=0.03)


@pytest.mark.slow
def test_an_offset_and_noise_do_not_bias_a_long_pulse(lab):
    """Left in, that offset would add 40 % to Q, and that noise 0.2 % to ∫I²."""
    lab.with_cell(3, "R1 p x 0.03\nC1 x n 0.5").rig_with(sim={"noise_counts": 3.5})
    lab.with_faults(current_offset_a=0.05).part_with(sweep={"tau_s": [0.002, 10]})
    lasts = [lab.rig_with(sim={"seed": seed}).sweep().points[-1] for seed in range(8)]
    c_f, r_ohm, i2_per_v2 = np.mean([(p.c_f, p.r_ohm, p.i2_a2s / p.u0_v**2) for p in lasts], axis=0)
    assert (c_f, r_ohm) == pytest.approx((0.5, 0.03), rel=0.01)
    assert i2_per_v2 == pytest.approx(0.5 / 2 / 0.05, rel=0.001)


def test_a_supply_error_moves_neither_c_nor_r(lab):
    sweep = lab.rig_with(sim={"supply_error": 0.03}).sweep()
    assert (sweep.c_total_f, sweep.r1_ohm) == pytest.approx((5.0, 0.03), rel=0.002)


@pytest.mark.slow
def test_a_small_current_is_measured_on_the_fine_range(lab):
    table = ngspice_table("three_rc")
    table = table[(table["tau_s"] > 0.5) & (table["tau_s"] < 15)]
    # The table's loop is less than the shunt, so the rig's loop is taken out of the first resistor.
    first_ohm = 1 + table["loop_ohm"][0] - 0.02
    lab.with_cell(3, f"R1 p x {first_ohm}\nC1 x n 2\nR2 x y 1\nC2 y n 5\nR3 y z 2\nC3 z n 10")
    sweep = lab.part_with(sweep={"tau_s": table["tau_s"].tolist()}).sweep()
    assert column(sweep, "c_f") == pytest.approx(table["c_f"], rel=0.005)
    assert column(sweep, "r_ohm") + 1 - first_ohm == pytest.approx(table["r_ohm"], rel=0.005)


def test_one_rc_has_no_slope(lab):
    sweep = lab.part_with(sweep={"tau_s": [0.005, 0.01, 0.02, 0.05]}).sweep(slot=1)
    assert (sweep.slope_f_per_ohm, sweep.slope_ref_f_per_ohm) == (None, None)
    assert [flag.cause for flag in sweep.flags] == ["no_slope"]
    assert sweep.c_total_f == pytest.approx(0.22, rel=0.005)


def test_a_grid_too_dense_for_one_pulse_is_shared_among_a_few(lab):
    lab.part_with(sweep={"tau_s": {"from": 0.001, "to": 0.1, "points": 120}})
    sweep = lab.part_with(sweep={"reference_loop_ohm": None}).sweep(slot=1)
    assert len(sweep.points) == 120
    assert np.all(abs(column(sweep, "c_f") - 0.22) < 4 * column(sweep, "u_c_f"))
    assert np.median(column(sweep, "c_f")) == pytest.approx(0.22, rel=0.005)


@pytest.mark.parametrize("mode", MODES)
def test_a_relay_as_the_shorting_switch_gives_the_same_curve(lab, mode):
    table = ngspice_table("cell5f")[6:10]
    lab.rig_with(short_switch="relay").part_with(sweep={"tau_s": table["tau_s"].tolist()})
    sweep = lab.sweep(mode=mode)
    for name in ("c_f", "r_ohm"):
        assert column(sweep, name) == pytest.approx(table[name], rel=0.01)


@pytest.mark.slow
def test_a_single_pulse_flags_a_cell_whose_r1_changes_as_it_warms(lab):
    lab.with_cell(3, WARMING)
    assert "r1_drift" in [flag.cause for flag in lab.sweep(mode="single").flags]
    lab.part_with(sweep={"tau_s": [0.03, 0.3]})
    assert "r1_drift" in [flag.cause for flag in lab.sweep(mode="single").flags]
    assert "r1_drift" not in [flag.cause for flag in lab.sweep(mode="stepped").flags]


@pytest.mark.slow
def test_a_cell_with_very_fast_pores_is_not_taken_for_one_that_warms(lab):
    """The two edges differ in size, and so in how much of a 50 µs decay they can resolve."""
    elements = (f"R{k} x{k - 1} x{k} 0.001\nC{k} x{k} n 0.05" for k in range(1, 101))
    lab.with_cell(3, "\n".join(["R0 p x0 0.03", *elements]))
    for longest_s in (0.3, 1, 3):
        lab.part_with(sweep={"tau_s": [0.01, 0.1, longest_s], "reference_loop_ohm": None})
        sweep = lab.sweep()
        assert sweep.flags == ()
        assert sweep.r1_ohm == pytest.approx(0.031, rel=0.02)


def test_a_contact_that_opens_between_two_windows_is_noticed(lab):
    lab.with_faults(bounce_s=0.08).part_with(sweep={"tau_s": [0.01, 0.2]})
    assert "dropout" in [flag.cause for flag in lab.sweep().flags]


def test_an_amplifier_that_clips_only_a_cells_peak_is_noticed(lab):
    sweep = lab.with_faults(saturation_counts=2400).sweep()
    assert "clipping" in [flag.cause for flag in sweep.flags]


@pytest.mark.parametrize(
    ("cause", "faults", "cell"),
    [
        ("empty_slot", {"stuck_open": [3]}, None),
        ("reversed", {"reversed": [3]}, None),
        ("bounce", {"bounce_s": 0.002}, None),
        ("no_current", {"dead_short": True}, None),
        ("shorted", {}, "R1 p x 0.03\nC1 x n 5\nR2 x n 0.001"),
        ("shorted", {}, "R1 p x 0.03\nC1 x n 5\nR2 x n 0.2"),
        ("leaking", {}, "R1 p x 0.03\nC1 x n 5\nR2 x n 200"),
        ("unsettled", {}, "R1 p x 0.03\nC1 x n 2\nR2 x y 10\nC2 y n 5"),
        ("peak_current", {}, "R1 p x 0.005\nC1 x n 5"),
    ],
)
def test_what_prevents_a_sweep_is_named(lab, cause, faults, cell):
    lab.with_faults(**faults).part_with(sweep={"settle": {"timeout_s": 45}})
    if cell:
        lab.with_cell(3, cell)
    with open_rig(lab.rig) as rig:
        with pytest.raises(MeasurementError) as failure:
            measure_cell(rig, read_part(lab.part), 3)
        status = rig.board.status()
    assert failure.value.cause == cause
    assert (status.all_open, status.trip) == (True, "NONE")


def test_a_cell_above_its_rating_is_not_touched(lab):
    with pytest.raises(MeasurementError, match="above its rated voltage"):
        lab.rig_with(sim={"start_v": 3.0}).sweep()


def test_a_cell_that_arrives_charged_gives_the_same_slope(lab):
    sweep = lab.rig_with(sim={"start_v": 2.7}).sweep()
    assert sweep.slope_f_per_ohm == pytest.approx(CELL5F_SLOPE, rel=0.005)


@pytest.mark.parametrize(("storage_v", "longest_s"), [(1.5, 10), (0.0, 0.1), (0.5, 0.1)])
def test_a_cell_is_left_at_its_storage_voltage(lab, storage_v, longest_s):
    lab.part_with(storage_v=storage_v, sweep={"tau_s": [0.01, longest_s]})
    with open_rig(lab.rig) as rig:
        measure_cell(rig, read_part(lab.part), 3)
        rig.wait(60)
        with rig.connected(3, Ratings(80, 2.7)):
            assert voltage(rig) == pytest.approx(storage_v, abs=0.03)


@pytest.mark.slow
def test_self_discharge_is_the_leaks_own_rate(lab):
    lab.with_cell(3, "R1 p x 0.03\nC1 x n 2\nR2 x y 0.1\nC2 y n 3\nR3 x n 10k")
    sweep = lab.part_with(self_discharge={"hold_s": 20, "open_s": 60}).sweep()
    assert sweep.self_discharge_v_per_s == pytest.approx(2.5 / (10e3 * 5), rel=0.03)
    assert sweep.u_self_discharge_v_per_s == pytest.approx(0.5 * 0.895e-3 / 60, rel=0.05)


@pytest.mark.parametrize(
    "faults",
    [{"reset_at_pulse": 2}, {"disconnect_at_pulse": 2}, {"reset_at_pulse": 1}],
    ids=str,
)
def test_a_reset_or_a_replug_costs_one_pulse(lab, faults):
    with open_rig(lab.with_faults(**faults).rig) as rig:
        sweep = measure_cell(rig, read_part(lab.part), 3).sweep
        assert rig.interruptions == 1
    assert sweep.slope_f_per_ohm == pytest.approx(CELL5F_SLOPE, rel=0.005)


def test_damaged_frames_are_retried_and_fire_no_second_pulse(lab):
    lab.with_faults(corrupt_frame_rate=0.1).part_with(sweep={"tau_s": [0.01, 0.0316228, 0.1]})
    with open_rig(lab.rig) as rig:
        sweep = measure_cell(rig, read_part(lab.part), 3, "stepped").sweep
        assert rig.board.link.retries > 50
        assert rig.board.status().count == 1 + 3 + rig.interruptions
    assert column(sweep, "c_f") == pytest.approx(ngspice_table("cell5f")["c_f"][:5:2], rel=0.005)
