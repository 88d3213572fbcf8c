"""Whole rigs with the flaws of real electronics: they measure, or the true cause is named."""

import re

import numpy as np
import pytest

import capbench
from drivers.access import RigAccess
from drivers.stm32.board import Board
from flows.procedures import electronics
from flows.procedures.doctor import bring_up
from tests.benchmarks.real_electronics import LIMITS
from tests.lab import Lab, ngspice_table
from tests.real_cells import CELLS, watching_terminals, with_loop

SLOPE = 121.56  # Of cell5f at 20 mΩ, by ngspice.


@pytest.fixture
def starter(tmp_path):
    return Lab.starter_in(tmp_path / "starter")


def doctor(lab):
    return {step.name: step for step in bring_up(RigAccess.of(lab.rig))}


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["single", "stepped"])
@pytest.mark.parametrize("hum_hz", [50, 60])
def test_a_rig_with_every_flaw_passes_its_check_and_agrees_with_ngspice(lab, mode, hum_hz):
    lab.rig_with(sim=LIMITS | {"hum_hz": hum_hz, "contact_scatter_ohm": 0, "seed": hum_hz})
    assert lab.verify().findings == ()
    sweep, table = lab.sweep(mode=mode), ngspice_table("cell5f")
    assert sweep.flags == ()
    assert sweep.slope_f_per_ohm == pytest.approx(SLOPE, rel=0.01)
    for name in ("c_f", "r_ohm"):
        off = [(getattr(p, name), getattr(p, f"u_{name}")) for p in sweep.points]
        assert (abs(np.array(off)[:, 0] - table[name]) < 3 * np.array(off)[:, 1]).all()


@pytest.mark.slow
def test_the_doctor_measures_each_flaw_of_the_starter(starter):
    steps = doctor(starter)
    assert [name for name, step in steps.items() if step.result != "ok"] == ["calibration"]
    sizes = {"leakage": 20, "hum": 2, "inductance": 2}
    for name, size in sizes.items():
        number = next(float(word) for word in steps[name].message.split() if word[0].isdigit())
        assert number == pytest.approx(size, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sim", "words"),
    [
        ({"bus_leak_a": 100e-9}, "leakage into the open bus is 100 nA"),
        ({"hum_counts": 6, "noise_counts": 0.5}, "mains hum"),
        ({"loop_h": 6e-6}, "the loop's inductance is 6"),
        ({"inl_counts": 20}, "strays from a straight line"),
        ({"contact_scatter_ohm": 0.015}, "from one closing to another"),
        ({"contact_settle_ohm": 0.004}, "the loop settles by"),
        ({"load_absorption": 0.06}, "more charge than its file says"),
        ({"supply_dip": 0.008}, "supply dips by 0.[789]"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_the_doctor_names_a_flaw_beyond_its_limit(starter, sim, words):
    *_, last = doctor(starter.rig_with(sim=sim)).values()
    assert last.result == "failed"
    assert re.search(words, last.message.split(". ")[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sim", "cause"),
    [
        ({"bus_leak_a": 4e-6}, "leakage"),
        ({"bus_leak_a": -150e-9}, "leakage"),
        ({"hum_counts": 12}, "hum"),
        ({"hum_counts": 40, "hum_hz": 60}, "hum"),
        ({"loop_h": 30e-6}, "inductance"),
        ({"inl_counts": 40}, "nonlinearity"),
        ({"contact_settle_ohm": 0.02}, "unsteady_contact"),
        ({"load_absorption": 0.15}, "absorption"),
    ],
)
def test_a_check_that_a_flaw_fails_names_it_first(lab, sim, cause):
    assert lab.with_real_electronics(**sim).verify().findings[0].cause == cause


@pytest.mark.slow
def test_leakage_that_does_no_harm_is_only_noted(lab):
    check = lab.with_real_electronics(bus_leak_a=200e-9).verify()
    assert check.passed
    assert "leakage" in [note.cause for note in check.notes]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"current_gain_error": 0.04}, "gain_drift"),
        ({"clock_error": -0.03}, "clock"),
        ({"extra_noise_counts": 6}, "noise"),
        ({"extra_noise_counts": 20}, "noise"),
        ({"capacitance_error": {1: -0.04}}, "wrong_load"),
    ],
)
def test_another_fault_is_not_blamed_on_the_electronics(starter, fault, cause):
    first, *others = (found.cause for found in starter.with_faults(**fault).verify().findings)
    assert (first, set(others) - {"wrong_load"}) == (cause, set())


@pytest.mark.slow
def test_relays_that_differ_by_nine_milliohms_are_only_noted(lab):
    check = lab.with_real_electronics().with_faults(contact_ohm={2: 0.0095}).verify()
    assert check.passed
    assert "worn_contact" in [note.cause for note in check.notes]


@pytest.mark.slow
def test_firmware_that_cannot_tie_the_bus_down_gets_its_zero_from_a_load(lab, monkeypatch):
    tied = lab.with_real_electronics(bus_leak_a=40e-9, start_v=2.5).sweep()
    monkeypatch.setattr(Board, "tied_zero", lambda *_: None)
    assert lab.verify().passed
    assert "40 nA" in doctor(lab)["leakage"].message
    assert lab.sweep().loop_ohm == pytest.approx(tied.loop_ohm, abs=0.001)
    assert lab.sweep().slope_ref_f_per_ohm == pytest.approx(tied.slope_ref_f_per_ohm, rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("stated", [True, False], ids=["with per_c", "without"])
def test_a_calibration_does_not_absorb_the_loads_temperature(lab, starter, stated):
    """Loads 5 or 8 K warm have 0.75 or 1.2 % more capacitance, of which a slope takes twice."""
    for slot, name in ((1, "ref_single.cir"), (2, "ref_ladder.cir")):
        lab.with_cell(slot, starter.folder / name)
        if stated:
            lab.rig_with(references={slot: f"slot{slot}.cir"})
    lab.rig_with(sim={"temperature_c": 31 if stated else 28})
    assert capbench.calibrate(lab.rig).shunt_ohm == pytest.approx(0.01, rel=0.002)
    assert lab.sweep().slope_f_per_ohm == pytest.approx(SLOPE, rel=0.004)


@pytest.mark.slow
def test_loads_that_state_their_coefficient_pass_in_a_hot_room_and_need_the_thermometer(
    starter, monkeypatch
):
    assert starter.rig_with(sim={"temperature_c": 45}).verify().passed
    monkeypatch.setattr(Board, "temperature_code", lambda _: 0)
    assert not starter.verify().passed
    assert starter.rig_with(sim={"temperature_c": 29}).verify().passed


def test_hum_does_not_make_a_large_cell_seem_shorted(lab):
    """On charge it rises by 5 mV/s, and a brief reading would scatter by as much."""
    with_loop(lab.with_cell(3, CELLS / "cell400f.cir"), 0.04).rig_with(sim=LIMITS)
    lab.part_with(
        sweep={"u0_v": 1.0, "tau_s": [0.1, 1, 5], "reference_loop_ohm": None}, limits=None
    )
    assert lab.sweep().points[0].u0_v == pytest.approx(1.0, abs=0.02)


def test_a_large_cells_current_that_rises_as_its_contact_settles_is_no_clipping(lab):
    with_loop(lab.with_cell(3, "R1 p x 0.002\nC1 x n 1000"), 0.035).with_real_electronics(
        start_v=2.49
    )
    lab.part_with(sweep={"tau_s": [0.5, 1, 2], "reference_loop_ohm": None}, limits=None)
    assert {flag.cause for flag in lab.sweep().flags} == {"no_slope"}


@pytest.mark.slow
@pytest.mark.parametrize("leak_a", [-55e-9, 150e-9])
def test_an_empty_slot_is_called_empty_however_the_bus_leaks(lab, leak_a):
    [cell] = lab.with_real_electronics(bus_leak_a=leak_a).with_batch(8).qa().record.cells
    assert cell.fault.cause == "empty_slot"


@pytest.mark.parametrize("start_v", [2.5, 3.2])
def test_the_zero_through_a_load_does_not_empty_a_cell_in_its_place(lab, monkeypatch, start_v):
    monkeypatch.setattr(Board, "tied_zero", lambda *_: None)
    with_loop(lab.with_cell(5, CELLS / "lithium_ion_40f.cir"), 0.49)
    lab.rig_with(sim={"start_v": start_v}).with_faults(select_lines_high=[2])
    with watching_terminals() as (volts, _), capbench.open_rig(lab.rig) as rig:
        rig.read_zero()
    assert min(volts[5]) > 0.9 * start_v


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_doctor_passes_a_rig_with_a_large_shunt_and_loads_to_suit(lab, seed):
    for slot, ohms in ((1, 30), (2, 60)):
        lab.with_cell(slot, f"R1 p x {ohms} ; tol=0.5%\nC1 x n 0.02 ; tol=0.5%")
    lab.rig_with(shunt_ohm=1, references={1: "slot1.cir", 2: "slot2.cir"}, max_current_a=0.8)
    steps = doctor(lab.with_real_electronics(loop_ohm=1.01, seed=seed))
    assert [step.message for step in steps.values() if step.result == "failed"] == []


def test_a_slow_shorting_relay_is_measured_through_hum(lab):
    lab.with_cell(3, CELLS / "cell60f_bent.cir").with_real_electronics(hum_counts=3, start_v=2.49)
    with_loop(lab, 0.49).rig_with(short_switch="relay", relay_settle_s=0.08)
    lab.part_with(sweep={"tau_s": [1, 2, 4], "reference_loop_ohm": None}, limits=None)
    sweep, quiet = lab.sweep(), lab.rig_with(sim={"hum_counts": 0}).sweep()
    assert sweep.r1_ohm == pytest.approx(quiet.r1_ohm, abs=4 * quiet.u_r1_ohm)


def test_a_brief_bounce_is_not_taken_for_an_inductance(lab):
    with capbench.open_rig(lab.with_faults(bounce_s=0.00024).rig) as rig:
        assert electronics.inductance(rig) is None
