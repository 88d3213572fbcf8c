"""The slope over C², limits at a named τ, and the temperature window."""

import numpy as np
import pytest

import capbench
from bench.core.derived import at_tau, sizeless_slope
from tests.lab import example_circuit, ngspice_table
from tests.made_files import run_cell, scope, write
from tests.made_logs import write_log, write_part

TAUS_S = np.geomspace(0.01, 10, 13).tolist()


def only_cell(lab):
    return lab.with_batch(3).qa().record.cells[0]


def test_a_larger_cell_has_the_same_slope_over_c_squared_and_clogging_does_not_hide_in_it():
    def slopes(name, size):
        cell = example_circuit(name).scaled(1 / size, size)
        sweep = capbench.twin(cell, TAUS_S, loop_ohm=0.02, u0_v=2.5)
        return np.array([sweep.slope_f_per_ohm, sizeless_slope(sweep)[0]])

    usual = slopes("good_a", 1)
    assert slopes("good_a", 1.2) / usual == pytest.approx([1.42, 1], abs=0.025)
    assert slopes("clogged_pores", 1.2) / usual == pytest.approx([1.05, 0.73], abs=0.025)


@pytest.mark.slow
def test_the_slope_over_c_squared_is_judged_stored_and_free_of_the_gain(lab):
    lab.part_with(limits={"sizeless_slope_per_s": {"min": 4.3}, "slope_f_per_ohm": None})
    lab.declared_flawless().with_batch(3, 5)
    good, clogged = lab.with_faults(current_gain_error=0.005).qa().record.cells
    assert (good.verdict, clogged.verdict) == ("PASS", "FAIL")
    value, u = (good.measurement.value(f"{u}sizeless_slope_per_s") for u in ("", "u_"))
    assert abs(value - 121.56 / 25) < 3 * u < 0.01 * value
    trend = capbench.trend("cell-5f", lab.store, figure="sizeless_slope_per_s")
    assert trend.counts.cells == 2


def test_c_and_r_between_two_points_agree_with_ngspice():
    table = ngspice_table("cell5f")
    sweep = capbench.twin(example_circuit("good_a"), table["tau_s"][::2], loop_ohm=0.02, u0_v=2.5)
    for row in table[1::2]:
        for field in ("c_f", "r_ohm"):
            value, u = at_tau(field, row["tau_s"], sweep)
            assert value == pytest.approx(row[field], rel=0.015, abs=2 * u)
    assert at_tau("c_f", 12, sweep) is None


@pytest.mark.slow
def test_limits_at_a_named_tau_are_judged_shown_and_can_be_recomputed(lab, capbench):
    row = ngspice_table("cell5f")[4]
    limits = {"c_at_100ms_f": {"min": 0.95 * row["c_f"]}, "r_at_2s_ohm": {"max": 0.08}}
    lab.with_batch(3, 5).part_with(limits={"slope_f_per_ohm": None, **limits})
    printed = capbench(*lab.qa_arguments, "--json").json
    good, clogged = printed["cells"]
    assert (good["verdict"], good["c_at_100ms_f"]) == ("PASS", pytest.approx(row["c_f"], rel=0.005))
    assert (clogged["verdict"], clogged["reasons"][0][:10]) == ("FAIL", "C at 0.1 s")
    assert "R at 2 s (mΩ)" in capbench(*lab.qa_arguments, "--resume").out
    lab.part_with(limits={"r_at_30ms_ohm": {"max": 0.02}})
    again = capbench("recompute", printed["run_id"], "--store", lab.store, "--part", lab.part)
    assert "R at 0.03 s" in again.out


def test_a_tau_outside_the_sweep_is_refused(lab):
    with pytest.raises(capbench.InputError, match=r"only τ from 0\.01 to 10 s"):
        capbench.read_part(lab.part_with(limits={"c_at_20s_f": {"min": 1}}).part)


@pytest.mark.slow
def test_a_cell_outside_the_temperature_window_is_not_judged_until_the_window_is_widened(lab):
    lab.part_with(temperature={"min_c": 18, "max_c": 28})
    assert only_cell(lab).verdict == "PASS"
    cold = only_cell(lab.rig_with(sim={"temperature_c": 13}))
    assert (cold.verdict, "judged only from 18 to 28 °C" in cold.reasons[0]) == ("ERROR", True)
    assert capbench.recompute(cold.run_id, lab.store) == []
    lab.part_with(temperature={"min_c": 10})
    assert capbench.recompute(cold.run_id, lab.store, part=lab.part)[0].verdict == "PASS"


@pytest.mark.slow
def test_a_rig_with_no_thermometer_judges_no_cell_that_has_a_window(lab, monkeypatch):
    monkeypatch.setattr("drivers.stm32.board.Board.temperature_code", lambda _: 0)
    cell = only_cell(lab.part_with(temperature={"min_c": 18, "max_c": 28}))
    assert (cell.verdict, "temperature is not known" in cell.reasons[0]) == ("ERROR", True)


@pytest.mark.slow
def test_a_coefficient_restates_a_cold_cells_slope_once_and_as_a_setup_of_its_own(lab):
    """Its pores have 1.5 % more resistance for each kelvin, which takes about 1 % off its slope."""
    elements = example_circuit("good_a").elements
    lines = (
        f"{e.name} {e.a} {e.b} {e.value * (1.15 if e.kind == 'R' and e.name != 'R1' else 1)}"
        for e in elements
    )
    lab.with_cell(3, "\n".join(lines)).rig_with(sim={"temperature_c": 13})
    cell = only_cell(lab.part_with(temperature={"min_c": 10, "max_c": 30, "slope_per_k": 0.0095}))
    assert cell.sweep.slope_f_per_ohm < 113
    assert cell.sweep.slope_ref_f_per_ohm == pytest.approx(121.56, rel=0.015)
    assert cell.sweep.u_slope_ref_f_per_ohm > 0.01 * 121.56
    assert cell.conditions == {"u0_v": 2.5, "slope_per_k": 0.0095, "reference_c": 23}
    assert capbench.recompute(cell.run_id, lab.store) == []


def test_a_batch_of_records_gives_its_temperatures_in_a_column(tmp_path):
    part = write_part(tmp_path / "part.toml", {"c_at_500ms_f": {"min": 3}})
    part.write_text(part.read_text("utf-8") + "[temperature]\nmin_c = 18\nmax_c = 28\n", "utf-8")
    rows = {"a": "22", "b": "35", "c": ""}
    lines = (f"{n},{write_log(tmp_path / f'{n}.csv').name},0.5,{c}\n" for n, c in rows.items())
    (batch := tmp_path / "logs.csv").write_text(
        "serial,file,current_a,temperature_c\n" + "".join(lines)
    )
    cells = capbench.qa(batch, None, part, tmp_path / "history", from_files=True).record.cells
    assert [(cell.verdict, cell.sweep.temperature_c) for cell in cells] == [
        ("PASS", 22),
        ("ERROR", 35),
        ("ERROR", None),
    ]


@pytest.mark.parametrize("sample_s", [1e-5, 5e-4])
def test_a_capture_is_read_by_the_parts_rule_for_r1_if_it_has_samples_enough(lab, sample_s):
    pulse = run_cell([("open", 0.05), ("short", 0.3), ("open", 0.05)], sample_s)
    write(lab.folder / "a.csv", "time (s),cell (V),shunt (V)\n", scope(*pulse))
    lab.batch.write_text("serial,file,shunt_ohm\na,a.csv,0.01\n")
    sweep = {"tau_s": [0.01, 0.1, 0.3], "r1_rule": "cubic:0.002", "reference_loop_ohm": None}
    lab.part_with(limits=None).part_with(sweep=sweep, limits={"r1_ohm": {"max": 0.045}})
    [cell] = capbench.qa(lab.batch, None, lab.part, lab.store, from_files=True).record.cells
    if sample_s < 1e-4:
        assert (cell.verdict, cell.conditions["r1_cubic_s"]) == ("PASS", 0.002)
        assert cell.sweep.r1_ohm == pytest.approx(0.03, rel=0.01)
    else:
        assert (cell.verdict, "too few samples" in cell.reasons[0]) == ("ERROR", True)
