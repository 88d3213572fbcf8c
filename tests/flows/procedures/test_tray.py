"""A tray of cells that arrive empty and take minutes to settle. Times are the simulated rig's."""

import threading

import pytest

import capbench
from capbench import events
from drivers.physics.settings import Faults
from drivers.stm32.sim.circuitry import Circuitry
from flows.procedures.cell.phases import CellInSlot
from tests.processes import quick
from tests.real_cells import CELLS, fill, watching_terminals, with_loop

SLOW = "cell5f_slow"
BRIEF = {"tau_s": {"from": 0.01, "to": 2, "points": 8}}
LEAKY = "R1 p x 0.03\nC1 x n 2\nR2 x y 0.05\nC2 y n 3\nR3 x n 30"


@pytest.fixture
def lab(lab):
    return lab.part_with(limits={"slope_f_per_ohm": {"max": 200}, "c_total_f": {"min": 4}})


def assert_like_their_twins(cells, name, loop_ohm=0.02):
    twin = capbench.twin(CELLS / f"{name}.cir", cells[0].taus_s, loop_ohm=loop_ohm, u0_v=2.5)
    for cell in cells:
        assert (cell.verdict, cell.sweep.flags) == ("PASS", ())
        assert cell.sweep.slope_f_per_ohm == pytest.approx(twin.slope_f_per_ohm, rel=0.005)
        assert cell.sweep.c_total_f == pytest.approx(twin.c_total_f, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("settle", [{}, {"droop": 0.005}], ids=str)
def test_thirty_slow_cells_take_under_40_s_each_with_the_checks(lab, capbench, settle):
    fill(lab, *[SLOW] * 30).part_with(sweep={"settle": settle})
    printed = capbench(*lab.qa_arguments, "--json").json
    assert sum(cell["rig_time_s"] for cell in printed["cells"]) + 30 < printed["rig_time_s"] < 1200
    assert_like_their_twins(lab.qa(resume=True).record.cells, SLOW)


@pytest.mark.slow
def test_a_tray_settles_in_hardly_more_time_than_one_cell_and_none_passes_its_ratings(lab):
    alone_s = fill(lab, SLOW).sweep().rig_time_s
    with watching_terminals() as (volts, _):
        outcome = fill(lab, *[SLOW] * 6).qa()
    cells = outcome.record.cells
    assert_like_their_twins(cells, SLOW)
    assert sum(cell.sweep.rig_time_s for cell in cells) < outcome.rig_time_s < 3 * alone_s
    assert 2.5 < max(max(volts[cell.slot]) for cell in cells) < 2.65
    for cell in cells:
        assert cell.measurement.value("arrival_v") == pytest.approx(0, abs=0.002)
        assert 60 < cell.measurement.value("time_at_u0_s") < outcome.rig_time_s


@pytest.mark.slow
def test_a_cell_that_is_swept_at_its_rated_voltage_is_never_charged_above_it(lab):
    with watching_terminals() as (volts, _):
        cells = fill(lab, SLOW, SLOW).part_with(rated_v=2.5, sweep=BRIEF).qa().record.cells
    assert [cell.verdict for cell in cells] == ["PASS"] * 2
    assert max(volts[3] + volts[4]) < 2.501


@pytest.mark.slow
@pytest.mark.parametrize("start_v", [0, 2.7])
def test_the_default_settling_holds_behind_a_large_loop_too(lab, start_v):
    """There, a droop that is not corrected moves R by a tenth of all that it changes by."""
    with_loop(fill(lab, SLOW, SLOW, start_v=start_v), 0.49)
    rule = {"tau_s": [0.01, 0.1, 1, 4], "reference_loop_ohm": 0.49, "r1_rule": "cubic:0.001"}
    cells = lab.part_with(max_current_a=5.5, sweep=rule).qa().record.cells
    assert_like_their_twins(cells, SLOW, 0.49)
    assert [c.measurement.value("arrival_v") for c in cells] == pytest.approx(
        [start_v] * 2, abs=0.005
    )


def test_faulty_cells_are_named_and_do_not_hold_up_the_others(lab):
    fill(lab, LEAKY, SLOW, "R1 p x 0.03\nC1 x n 5\nR2 x n 0.001", SLOW).with_batch(3, 4, 7, 5, 6)
    seen = []
    cells = lab.part_with(sweep=BRIEF).qa(seen.append).record.cells
    faults = [cell.fault and cell.fault.cause for cell in cells]
    assert faults == ["leaking", None, "empty_slot", "shorted", None]
    assert [event.slot for event in seen if isinstance(event, events.CellStarted)][-1] == 3


@pytest.mark.slow
def test_each_cell_is_held_for_as_long_as_the_part_says_and_left_for_storage(lab):
    lab.with_batch(3, 4).part_with(storage_v=1, sweep={**BRIEF, "settle": {"hold_s": 200}})
    with watching_terminals() as (volts, _):
        outcome = lab.qa()
    assert outcome.rig_time_s < 400
    for cell in outcome.record.cells:
        assert cell.measurement.value("time_at_u0_s") >= 200
        assert volts[cell.slot][-1] == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_a_stepped_sweep_settles_in_a_tray_too(lab):
    fill(lab, SLOW, SLOW).part_with(sweep={"tau_s": [0.01, 0.1, 2], "mode": "stepped"})
    assert_like_their_twins(lab.qa().record.cells, SLOW)


@pytest.mark.slow
def test_a_stop_while_the_tray_settles_opens_all_and_the_run_can_be_resumed(lab):
    stop = threading.Event()

    def at_the_last_charge(event):
        if event == events.PhaseStarted(5, "charge"):
            stop.set()

    fill(lab, SLOW, SLOW, SLOW).part_with(sweep=BRIEF)
    with capbench.open_rig(lab.rig) as rig:
        files = lab.batch, rig, lab.part, lab.store
        with pytest.raises(capbench.Stopped, match="may be charged"):
            capbench.qa(*files, progress=at_the_last_charge, stop=stop)
        assert rig.board.status().all_open
        assert_like_their_twins(capbench.qa(*files, resume=True).record.cells, SLOW)


@pytest.mark.slow
def test_a_board_that_goes_quiet_for_a_while_as_the_tray_settles_costs_no_cell(lab):
    fill(lab, SLOW, SLOW).part_with(sweep=BRIEF)
    lab.with_faults(corrupt_frame_rate=1, after_s=40, until_s=43)
    with capbench.open_rig(lab.rig) as rig:
        cells = capbench.qa(lab.batch, rig, lab.part, lab.store).record.cells
        assert rig.interruptions >= 1
    assert_like_their_twins(cells, SLOW)


@pytest.mark.slow
def test_a_relay_that_sticks_as_the_tray_is_charged_ends_it_before_another_slot_is_joined(lab):
    with watching_terminals() as (volts, _):
        outcome = lab.with_batch(3, 5, 6).with_faults(stuck_closed=[5], after_s=22).qa()
    assert (outcome.exit_code, {cell.verdict for cell in outcome.record.cells}) == (3, {"ERROR"})
    assert 6 not in volts


def test_a_cell_that_will_not_settle_is_told_what_would_help(lab):
    fill(lab, SLOW).part_with(sweep={"settle": {"droop": 0.001, "timeout_s": 60}})
    with pytest.raises(capbench.MeasurementError, match=r"delete sweep\.settle\.droop"):
        lab.sweep()


@pytest.mark.slow
def test_recomputing_a_corrected_cell_changes_nothing(lab):
    outcome = fill(lab, SLOW).part_with(sweep={**BRIEF, "r1_rule": "cubic:0.002"}).qa()
    assert outcome.record.cells[0].measurement.value("droop_v_per_s") > 1e-3
    assert capbench.recompute(outcome.record.run.run_id, lab.store) == []


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["top_up", "glance", "record"])
@pytest.mark.parametrize("slot", [3, 4])
@pytest.mark.parametrize("fault", ["stuck_open", "reversed"])
def test_a_slot_that_fails_in_any_phase_costs_only_its_own_cell(
    lab, monkeypatch, fault, slot, phase
):
    faults, work = [Faults()], getattr(CellInSlot, phase)

    def failing(cell, *arguments):
        if cell.slot == slot:
            faults[0] = Faults(**{fault: [slot]})
        return work(cell, *arguments)

    monkeypatch.setattr(CellInSlot, phase, failing)
    monkeypatch.setattr(Circuitry, "faults", property(lambda _: faults[0]))
    outcome = quick(lab).qa()
    assert outcome.rig_verified
    assert {cell.slot: cell.verdict for cell in outcome.record.cells} == {
        slot: "ERROR",
        7 - slot: "PASS",
    }
