"""A lithium-ion capacitor must stay above 2.2 V. The simulator's own voltages are the witness."""

import pytest

import capbench
from flows.procedures.cell.plan_check import check_plan
from tests.firmware_image import use_image
from tests.real_cells import CELLS, fill, watching_terminals, with_loop

LITHIUM = "lithium_ion_40f"


@pytest.fixture
def lab(lab):
    limits = {"slope_f_per_ohm": None, "c_total_f": {"min": 15, "max": 40}, "r1_ohm": {"max": 0.12}}
    sweep = {"u0_v": 3.0, "tau_s": [0.1, 1, 3], "reference_loop_ohm": None}
    lab.part_with(rated_v=3.8, min_v=2.2, max_current_a=5, sweep=sweep, limits=limits)
    return fill(with_loop(lab, 1.5), LITHIUM, start_v=2.4)


@pytest.mark.parametrize(
    ("part", "rig", "words"),
    [
        ({"min_v": None}, {}, "add min_v from its data sheet"),
        ({}, {"min_loop_ohm": None}, "could take the cell down to"),
        ({"max_current_a": 1.5}, {}, "declare min_loop_ohm = 2 or more"),
        ({"sweep": {"tau_s": [0.1, 30]}}, {}, "could take the cell down to"),
        ({"limits": {"r1_ohm": None}}, {}, "nothing shows that a pulse stays above"),
        ({"storage_v": 2.3}, {}, "draining to this could pass min_v"),
        ({"storage_v": 0.5}, {}, "0.5 V is not above min_v"),
        ({"sweep": {"u0_v": 2.3}}, {}, "too near min_v"),
    ],
)
def test_a_plan_that_cannot_obey_it_is_refused_before_the_rig_is_opened(
    lab, capbench, part, rig, words
):
    lab.part_with(**part).rig_with(port="/no/such/port", **rig)
    for command in (lab.qa_arguments, ("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", 3)):
        outcome = capbench(*command)
        assert (outcome.code, words in outcome.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(("start_v", "mode"), [(2.21, "single"), (3.3, "stepped")])
def test_no_step_takes_the_terminals_below_it(lab, start_v, mode):
    fill(lab, LITHIUM, LITHIUM, start_v=start_v)
    lab.part_with(storage_v=2.6, self_discharge={"hold_s": 20, "open_s": 20}, sweep={"mode": mode})
    with watching_terminals() as (volts, amps):
        cells = lab.qa().record.cells
    twin = capbench.twin(CELLS / f"{LITHIUM}.cir", cells[0].taus_s, loop_ohm=1.5, u0_v=3)
    for cell in cells:
        assert cell.verdict == "PASS"
        assert abs(cell.sweep.c_total_f - twin.c_total_f) < 3 * cell.sweep.u_c_total_f
        assert min(volts[cell.slot]) > 2.2
        assert max(amps[cell.slot]) < 5


@pytest.mark.slow
def test_a_cell_with_too_little_capacitance_has_its_pulse_cut_by_the_board(lab):
    fill(lab, "R1 p x 0.08\nC1 x n 1\nR2 x y 0.1\nC2 y n 1", LITHIUM, start_v=2.4)
    with watching_terminals() as (volts, _):
        small, sound = lab.qa().record.cells
    assert (small.verdict, small.fault.cause, sound.verdict) == ("ERROR", "undervoltage", "PASS")
    assert 2.2 < min(volts[3]) < 2.3


@pytest.mark.slow
@pytest.mark.parametrize("r1_ohm", [0.4, 1, 3])
def test_a_cell_with_too_much_resistance_is_not_pulsed_nor_even_probed(lab, r1_ohm):
    with watching_terminals() as (volts, _):
        [cell] = fill(lab, f"R1 p x {r1_ohm}\nC1 x n 20", start_v=2.4).qa().record.cells
    assert cell.reasons[0].startswith("not shorted: with its R1 of")
    assert min(volts[3]) > 2.3


def test_a_cell_that_arrives_below_it_is_left_alone(lab):
    with watching_terminals() as (_, amps):
        [cell] = fill(lab, LITHIUM, start_v=1.5).part_with(storage_v=2.6).qa().record.cells
    assert (cell.verdict, "reads 1.50 V, below min_v" in cell.reasons[0]) == ("ERROR", True)
    assert max(map(abs, amps[3])) < 1e-4


@pytest.mark.slow
def test_calibrating_does_not_drain_a_charged_cell(lab):
    with watching_terminals() as (volts, _):
        loops = capbench.calibrate(
            lab.rig_with(slots=4, min_loop_ohm=None, sim={"loop_ohm": 0.02}).rig
        ).loop_ohm
    assert (sorted(loops), min(volts[3])) == ([1, 2], pytest.approx(2.4, abs=0.001))


@pytest.mark.slow
def test_a_cell_that_may_be_emptied_says_so_with_zero(lab):
    assert fill(lab.part_with(min_v=0), LITHIUM).sweep().points[0].u0_v == pytest.approx(
        3, rel=0.01
    )


@pytest.mark.slow
def test_the_firmware_image_cuts_such_a_pulse_too_and_measures_the_rest_of_the_tray(
    lab, monkeypatch
):
    use_image(monkeypatch)
    fill(lab, "R1 p x 0.08\nC1 x n 2", LITHIUM, start_v=2.95).rig_with(port="emu://")
    with watching_terminals() as (volts, _):
        small, sound = lab.qa().record.cells
    assert (small.fault.cause, sound.verdict, sound.station.rig_kind) == (
        "undervoltage",
        "PASS",
        "emu",
    )
    assert 2.2 < min(volts[3]) < 2.3


@pytest.mark.slow
def test_a_cell_above_what_the_rig_can_read_is_told_so(lab):
    [cell] = fill(lab, LITHIUM, start_v=3.8).qa().record.cells
    assert "above the 3.44 V that the rig can read" in cell.reasons[0]


def test_a_rig_with_no_trip_of_its_own_refuses_such_a_part(lab):
    rig = capbench.read_rig(lab.rig).spec
    with pytest.raises(capbench.InputError, match="cannot cut a pulse at min_v"):
        check_plan(rig, capbench.Design((80,), 3.5, 50_000), capbench.read_part(lab.part))
