"""Only a leak is judged. The limit is 100 µV/s, and the leaky cell's 2.3 V / (2.5 kΩ · C)."""

import pytest

import capbench
from tests.real_cells import fill

SOUND, LEAKY = "cell5f_slow", "cell5f_slow_leaky"


def leaking_through(ohms):
    return f"R1 p x 0.03\nC1 x n 2\nR2 x y 0.1\nC2 y n 3\nR3 x n {ohms}"


@pytest.fixture
def lab(lab):
    limits = {"slope_f_per_ohm": None, "self_discharge_v_per_s": {"max": 100e-6}}
    sweep = {"u0_v": 2.3, "tau_s": [0.01, 0.1, 2], "reference_loop_ohm": None}
    return lab.part_with(sweep=sweep, self_discharge={"hold_s": 60, "open_s": 120}, limits=limits)


@pytest.mark.slow
def test_cells_that_arrive_settled_at_u0_are_judged_by_their_leaks(lab):
    sound, leaky = fill(lab, SOUND, LEAKY, start_v=2.3).qa().record.cells
    assert (sound.verdict, leaky.verdict) == ("PASS", "FAIL")
    assert 2.3 / 2500 / 7.6 < leaky.sweep.self_discharge_v_per_s < 2.3 / 2500 / 5.3


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start_v"), [(SOUND, 0), (SOUND, 2.5), (LEAKY, 2.5), (LEAKY, 0)])
def test_a_fall_that_is_negative_or_still_changing_is_not_judged(lab, name, start_v):
    [cell] = fill(lab, name, start_v=start_v).qa().record.cells
    assert (cell.verdict, cell.sweep.self_discharge_v_per_s) == ("ERROR", None)
    assert f"it arrived at {start_v:.2f} V, and needs a longer" in cell.reasons[0]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start_v", "wrong"), [(SOUND, 0, "FAIL"), (LEAKY, 2.7, "PASS")])
def test_pores_that_move_too_slowly_to_look_it_give_no_wrong_verdict(lab, name, start_v, wrong):
    """After ten minutes the fall looks steady, and is on the wrong side of the limit."""
    fill(lab, name, start_v=start_v).part_with(self_discharge={"hold_s": 600})
    assert lab.qa().record.cells[0].verdict in {"ERROR", "MARGINAL"} - {wrong}


@pytest.mark.slow
@pytest.mark.parametrize("start_v", [0, 2.7])
def test_a_longer_hold_is_a_remedy_that_works(lab, start_v):
    fill(lab, SOUND, LEAKY, start_v=start_v).part_with(self_discharge={"hold_s": 5000})
    assert [cell.verdict for cell in lab.qa().record.cells] == ["PASS", "FAIL"]


@pytest.mark.slow
def test_a_fail_on_another_figure_stands_and_a_part_with_no_such_limit_passes(lab):
    fill(lab, SOUND).part_with(limits={"r1_ohm": {"max": 0.02}})
    assert lab.qa().record.cells[0].verdict == "FAIL"
    lab.part_with(limits={"r1_ohm": None, "self_discharge_v_per_s": None})
    [cell] = lab.qa().record.cells
    assert (cell.verdict, [flag.cause for flag in cell.sweep.flags]) == ("PASS", ["not_a_leak"])


@pytest.mark.slow
def test_a_tray_waits_once_and_each_cell_gets_its_own_rate(lab):
    ohms = (2000, 3000, 10_000, 40_000)
    outcome = fill(lab, *map(leaking_through, ohms)).qa()
    assert outcome.rig_time_s < 2 * (60 + 120)
    assert [cell.verdict for cell in outcome.record.cells] == ["FAIL", "FAIL", "PASS", "PASS"]
    rates = [cell.sweep.self_discharge_v_per_s for cell in outcome.record.cells]
    assert rates == pytest.approx([2.3 / (5 * own) for own in ohms], rel=0.03, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start_v"), [(SOUND, 0), (LEAKY, 2.7)])
def test_a_resumed_run_remembers_how_its_cells_arrived(lab, name, start_v):
    def stop_once_held(event):
        if event == capbench.events.PhaseStarted(3, "self_discharge"):
            raise capbench.Stopped

    fill(lab, name, start_v=start_v).part_with(self_discharge={"hold_s": 300})
    with capbench.open_rig(lab.rig) as rig:
        with pytest.raises(capbench.Stopped):
            capbench.qa(lab.batch, rig, lab.part, lab.store, progress=stop_once_held)
        [cell] = capbench.qa(lab.batch, rig, lab.part, lab.store, resume=True).record.cells
    assert cell.measurement.value("arrival_v") == pytest.approx(start_v, abs=0.005)
    assert cell.verdict in ("ERROR", "MARGINAL")


@pytest.mark.slow
def test_a_tighter_limit_later_on_allows_for_the_pores_too(lab):
    limits = {"self_discharge_v_per_s": {"max": 1e-3}}
    [cell] = (
        fill(lab, SOUND).part_with(self_discharge={"hold_s": 600}, limits=limits).qa().record.cells
    )
    lab.part_with(limits={"self_discharge_v_per_s": {"max": 1e-4}})
    [again] = capbench.recompute(cell.run_id, lab.store, part=lab.part)
    assert (cell.verdict, again.verdict) == ("PASS", "MARGINAL")


@pytest.mark.slow
def test_a_new_voltage_scale_moves_every_figure_that_was_read_in_volts(lab):
    lab.rig_with(sim={"supply_error": 0.03})
    [cell] = fill(lab, SOUND).part_with(self_discharge={"hold_s": 600}).qa().record.cells
    calibration = capbench.calibrate(lab.rig, meter_v=2.575)
    [again] = capbench.recompute(cell.run_id, lab.store, calibration=calibration)
    for name in ("self_discharge_v_per_s", "fall_from_pores_v_per_s", "u_self_discharge_v_per_s"):
        assert again.measurement.value(name) / cell.measurement.value(name) == pytest.approx(
            1.03, abs=0.002
        )
