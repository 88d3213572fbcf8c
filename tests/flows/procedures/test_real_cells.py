"""Cells with a capacitance that rises with voltage, fast arcs, or hardly any current."""

import re
from contextlib import suppress

import numpy as np
import pytest

import capbench
from bench.networks.deck import to_deck
from bench.networks.netlist import read_circuit
from tests.bench.networks.ngspice import run_ngspice
from tests.real_cells import CELLS, SHEETS, fill, plan_for, watching_terminals, with_loop

FIGURES = ("slope_f_per_ohm", "c_total_f", "r1_ohm")
FAST_ARCS = ("cell1f_fast_arc", "cell400f", "coin_220mf")


def causes(sweep):
    return [flag.cause for flag in sweep.flags]


def assert_within_its_uncertainty(sweep, expected):
    """Three standard uncertainties, as there are over a hundred such comparisons."""
    for name in FIGURES:
        if (value := getattr(sweep, name)) is not None and getattr(expected, name) is not None:
            assert abs(value - getattr(expected, name)) < 3 * getattr(sweep, f"u_{name}"), name


@pytest.mark.slow
@pytest.mark.parametrize("longest_s", [0.3, 10])
@pytest.mark.parametrize("name", ["bent_two_rc", "cell5f_bent"])
def test_a_capacitance_that_rises_with_voltage_is_not_taken_for_heating(lab, name, longest_s):
    fill(lab, name, start_v=2.5).part_with(
        sweep={"tau_s": [0.01, longest_s], "reference_loop_ohm": None}
    )
    for seed in range(3):
        assert not {"r1_drift", "r1_unchecked"} & {
            *causes(lab.rig_with(sim={"seed": seed}).sweep())
        }


@pytest.mark.slow
@pytest.mark.parametrize("per_k", ["0.4%", "-0.3%"])
def test_heating_is_still_caught_in_such_a_cell(lab, per_k):
    """About 6 J go into R1, and change it by 4 to 5 %."""
    heat = f"R1 p a 0.03 ; per_k={per_k} heat_j_per_k=0.5 cool_s=600"
    fill(lab, f"{heat}\nC1 a n 0.06 ; per_v=23%\nR2 a b 0.007\nC2 b n 3 ; per_v=23%", start_v=2.5)
    assert "r1_drift" in causes(lab.part_with(sweep={"reference_loop_ohm": None}).sweep())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["coin_220mf", "coin_30_ohm"])
@pytest.mark.parametrize("start_v", [0, 2.5])
def test_a_coin_cell_is_measured_within_its_rating_and_told_a_shunt_that_does_better(
    lab, name, start_v
):
    sweep = {"u0_v": 2, "tau_s": [2, 6], "reference_loop_ohm": None, "r1_rule": "cubic:0.004"}
    fill(lab, name, start_v=start_v).part_with(max_current_a=0.12, sweep=sweep, limits=None)
    with watching_terminals() as (_, amps):
        faint = lab.sweep()
    assert max(amps[3]) < 0.12
    [advice] = [flag.message for flag in faint.flags if flag.cause == "faint_signal"]
    shunt_ohm = float(re.search(r"shunt_ohm = ([\d.]+)", advice)[1])
    assert lab.rig_with(shunt_ohm=shunt_ohm, sim={"loop_ohm": shunt_ohm + 0.01}).verify().passed
    better = lab.sweep()
    assert "faint_signal" not in causes(better)
    assert better.u_r1_ohm < faint.u_r1_ohm / 2


@pytest.mark.slow
@pytest.mark.parametrize(("contact_ohm", "verdict"), [(0, "PASS"), (5, "ERROR")])
def test_a_bad_contact_is_seen_even_by_a_faint_current(lab, contact_ohm, verdict):
    sweep = {"u0_v": 2, "tau_s": [2, 6], "reference_loop_ohm": None, "r1_rule": "cubic:0.004"}
    limits = {"slope_f_per_ohm": None, "r1_ohm": None, "c_total_f": {"min": 0.05, "max": 1}}
    fill(lab, "coin_30_ohm", start_v=2).part_with(sweep=sweep, limits=limits)
    lab.rig_with(max_loop_ohm=0.1).with_faults(contact_ohm={3: contact_ohm})
    [cell] = lab.qa().record.cells
    assert "faint_signal" in causes(cell.sweep)
    assert (cell.verdict, "loop_too_high" in causes(cell.sweep)) == (verdict, contact_ohm > 0)


@pytest.mark.slow
def test_a_cell_that_draws_too_little_to_be_seen_is_told_which_shunt_would_do(lab):
    fill(lab, "R1 p x 300\nC1 x n 0.01").part_with(sweep={"tau_s": [0.3, 3]})
    with pytest.raises(
        capbench.MeasurementError, match=r"out of this rig's range.*shunt_ohm = 1; .* = 2$"
    ):
        lab.sweep()
    assert with_loop(lab, 2).rig_with(shunt_ohm=1).verify().passed
    assert lab.sweep().r1_ohm == pytest.approx(300, rel=0.01)


def test_the_advice_for_too_much_current_leads_to_a_slope_that_can_be_judged(lab):
    fill(lab, "cell5f_slow", start_v=2.5).part_with(max_current_a=5.5)
    with pytest.raises(
        capbench.InputError, match=r"less capacitance.*changes the slope"
    ) as refusal:
        lab.qa()
    loop_ohm = float(re.search(r"loop resistance to ([\d.]+)", str(refusal.value))[1])
    assert "far_from_reference" in causes(with_loop(lab, loop_ohm).sweep())
    sweep = lab.part_with(sweep={"reference_loop_ohm": loop_ohm}).sweep()
    assert sweep.u_slope_ref_f_per_ohm < 0.02 * sweep.slope_ref_f_per_ohm


@pytest.mark.slow
@pytest.mark.parametrize("from_circuit", [True, False], ids=["circuit", "data sheet"])
@pytest.mark.parametrize("name", SHEETS)
def test_every_cell_is_measured_at_the_first_try_from_empty_and_from_full(lab, name, from_circuit):
    planned = plan_for(lab, name, from_circuit=from_circuit)
    plan, (*_, rated_v, rated_a) = planned.plan, SHEETS[name]
    at = {"loop_ohm": plan.reference_loop_ohm, "u0_v": plan.u0_v}
    for start_v in (2.25, 3.3) if rated_v > 3 else (0, rated_v):
        with watching_terminals() as (volts, amps):
            [cell] = fill(lab, name, start_v=start_v).qa().record.cells
        assert cell.verdict == "PASS"
        assert (2.2 if rated_v > 3 else -0.001) < min(volts[3]) < max(volts[3]) < rated_v + 0.001
        assert max(map(abs, amps[3])) < rated_a
        if from_circuit:
            assert_within_its_uncertainty(cell.sweep, planned.predicted)
        if name not in FAST_ARCS:
            assert_within_its_uncertainty(
                cell.sweep, capbench.twin(CELLS / f"{name}.cir", plan.taus_s, **at)
            )


@pytest.mark.parametrize("name", ["cell1f_fast_arc", "cell400f"])
def test_the_plans_twin_and_the_rig_agree_with_ngspice_once_the_arc_counts_as_r1(lab, tool, name):
    """The arc takes under 15 µs. Moving its capacitor behind its resistor makes it part of R1."""
    planned = plan_for(lab, name, from_circuit=True)
    plan, merged = planned.plan, lab.folder / "merged.cir"
    merged.write_text((CELLS / f"{name}.cir").read_text().replace("C1 x1 n", "C1 x2 n"))
    deck = lab.folder / "deck.cir"
    deck.write_text(to_deck(read_circuit(merged), plan.taus_s, plan.reference_loop_ohm, plan.u0_v))
    table = run_ngspice(tool("ngspice"), deck)
    slope = np.polyfit(table["r_ohm"], table["c_f"], 1)[0]
    for sweep in (planned.predicted, fill(lab, name, start_v=plan.u0_v).sweep()):
        assert abs(sweep.slope_f_per_ohm - slope) < 2 * sweep.u_slope_f_per_ohm
        assert abs(sweep.c_total_f - table["c_f"][-1]) < 2 * sweep.u_c_total_f


@pytest.mark.slow
def test_a_cell_that_does_not_cool_between_steps_is_not_judged_and_its_plan_lets_it(lab):
    heat = "R1 p x 0.03 ; per_k=0.4% heat_j_per_k=0.5 cool_s=60"
    fill(lab, f"{heat}\nC1 x n 2\nR2 x y 0.1\nC2 y n 3", start_v=2.5)
    sweep = lab.part_with(sweep={"tau_s": [0.1, 0.3, 1]}).sweep(mode="stepped")
    assert "warming" in causes(sweep)
    planned = capbench.plan(
        lab.rig, rated_v=2.7, max_current_a=80, circuit=lab.folder / "slot3.cir"
    )
    assert (planned.plan.mode, planned.plan.settle.hold_s) == ("stepped", 240)
    cooled = lab.part_with(sweep={"settle": {"hold_s": 240}}).sweep(mode="stepped")
    assert (cooled.flags, cooled.r1_ohm) == ((), pytest.approx(0.03, rel=0.01))


@pytest.mark.slow
def test_a_bad_weld_does_not_pass_behind_a_relay_and_a_large_loop(lab):
    """A bounce that ends just before the first clean sample makes R1 read far too low."""
    lab.with_cell(3, CELLS / "cell5f_slow.cir")
    path = lab.folder / "slot3.cir"
    path.write_text(path.read_text().replace("R1 p x1 0.03", "R1 p x1 0.06"))
    with_loop(lab, 0.49).rig_with(short_switch="relay", sim={"start_v": 2.5})
    lab.part_with(sweep={"tau_s": [0.2, 0.5], "reference_loop_ohm": None})
    sweeps = []
    for seed in range(24):
        with suppress(capbench.MeasurementError):
            sweeps.append(lab.rig_with(sim={"seed": seed}).sweep())
    assert min(sweep.r1_ohm for sweep in sweeps) < 0.045
    assert all(sweep.r1_ohm > 0.045 for sweep in sweeps if "slow_switch" not in causes(sweep))
