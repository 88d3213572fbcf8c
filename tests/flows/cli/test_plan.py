import re
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import capbench as api
from bench.core.runs import new_run
from bench.trends.proposed_limits import tolerance_factor
from tests.made_files import impedance, write
from tests.made_logs import write_log
from tests.real_cells import CELLS, fill, plan_with_remedy, with_loop

SHEET = ("--capacitance-f", 5, "--esr-ohm", 0.04)


@pytest.fixture
def plan(lab, capbench):
    def run(*options, rated_v=2.7, max_current_a=80):
        ratings = "--rated-v", rated_v, "--max-current-a", max_current_a
        return capbench("plan", "--rig", lab.rig, *ratings, "--out", lab.part, *options)

    return run


def verdicts(lab):
    return [str(cell.verdict) for cell in lab.qa().record.cells]


def test_a_data_sheet_gives_a_commented_part_that_works_and_the_old_file_is_kept(lab, plan):
    before, outcome = lab.part.read_bytes(), plan("--capacitance-f", 5, "--esr-ohm", 0.03)
    assert (outcome.code, "Peak current" in outcome.out) == (0, True)
    assert lab.part.with_name("part.toml.1.bak").read_bytes() == before
    assert "do not judge the slope" in " ".join(lab.part.read_text("utf-8").split())
    assert verdicts(lab) == ["PASS", "PASS", "PASS", "FAIL"]


@pytest.mark.slow
def test_a_circuit_gives_limits_that_catch_clogging_and_predictions_that_hold(lab, plan):
    with_loop(lab, 0.49).rig_with(slots=6)
    planned = plan("--circuit", CELLS / "cell5f_slow.cir", "--json", max_current_a=5.5).json
    fill(lab, *["cell5f_slow"] * 3, "cell5f_slow_clogged")
    cells = lab.qa().record.cells
    assert [cell.verdict for cell in cells] == ["PASS", "PASS", "PASS", "FAIL"]
    assert planned["peak_current_a"] == pytest.approx(2.5 / (0.49 + 0.03))
    for name in ("u_slope_ref_f_per_ohm", "u_c_total_f", "u_r1_ohm"):
        assert planned["predicted"][name] == pytest.approx(getattr(cells[0].sweep, name), rel=0.2)
    each_s = np.mean([cell.sweep.rig_time_s for cell in cells])
    assert planned["rig_time_in_tray_s"] == pytest.approx(each_s, rel=0.35)
    assert planned["rig_time_alone_s"] == pytest.approx(lab.sweep().rig_time_s, rel=0.35)


@pytest.mark.slow
def test_a_spectrum_gives_a_part_that_works(lab, plan):
    f_hz = np.geomspace(1e3, 0.01, 41)
    path = write(
        lab.folder / "z.csv", "f,Z',Z''\n", [f_hz, impedance(f_hz).real, impedance(f_hz).imag]
    )
    assert plan("--spectrum", path).code == 0
    assert verdicts(lab.with_batch(3, 6)) == ["PASS", "FAIL"]


@pytest.mark.slow
def test_a_log_gives_a_part_that_works(lab, plan):
    assert (
        plan("--log", write_log(lab.folder / "log.csv"), "--current-a", 0.5, rated_v=2.5).code == 0
    )
    assert verdicts(lab.with_batch(3)) == ["PASS"]


@pytest.mark.slow
def test_a_rating_that_the_loop_cannot_meet_is_refused_with_the_loop_that_would(lab, plan):
    before, refused = lab.part.read_bytes(), plan(*SHEET, max_current_a=5.5)
    assert (refused.code, lab.part.read_bytes()) == (2, before)
    loop_ohm = float(re.search(r"min_loop_ohm = ([\d.]+)", refused.err)[1])
    assert 2.5 / 5.5 < loop_ohm < 1.15 * 2.5 / 5.5
    with_loop(lab, loop_ohm)
    assert plan(*SHEET, max_current_a=5.5).code == 0
    assert verdicts(lab.with_batch(3)) == ["PASS"]


@pytest.mark.slow
def test_a_loop_that_is_nearly_enough_lowers_u0_and_says_what_that_does(lab, plan):
    with_loop(lab, 0.4)
    outcome = plan(*SHEET, max_current_a=5.5)
    assert re.search(r"U0 is lowered to 2\.2 V.*less capacitance", outcome.err)
    assert verdicts(lab.with_batch(3)) == ["PASS"]


def test_a_rig_with_a_relay_gets_times_that_it_can_keep_and_a_cell_that_warms_gets_steps(lab, plan):
    (slow := lab.folder / "slow.cir").write_text(".subckt s p n\nR1 p x 0.5\nC1 x n 1\n.ends")
    (warm := lab.folder / "warm.cir").write_text(
        ".subckt w p n\nR1 p x 0.1 ; per_k=1% heat_j_per_k=1 cool_s=9\nC1 x n 2\n.ends"
    )
    lab.rig_with(short_switch="relay", references={1: slow.name, 2: None})
    planned = plan("--circuit", warm, "--json").json["plan"]
    assert (planned["tau_s"]["from"], planned["mode"], planned["r1_rule"]) == (0.2, "stepped", None)


@pytest.mark.parametrize(
    ("options", "ratings", "words"),
    [
        (("--capacitance-f", 5), {}, "give --capacitance-f and --esr-ohm"),
        ((*SHEET, "--circuit", "good_a.cir"), {}, "or one of --spectrum"),
        (("--capacitance-f", 5, "--esr-ohm", 30), {}, "0.03 for 30 mΩ"),
        (("--capacitance-f", "nan", "--esr-ohm", 1), {}, "--capacitance-f must be"),
        (("--circuit", "nothing.cir"), {}, "nothing.cir"),
        (SHEET, {"max_current_a": -1}, "--max-current-a must be"),
        (SHEET, {"rated_v": 3.8}, "add --min-v"),
        ((*SHEET, "--min-v", 2.9), {"rated_v": 3.8}, "leaves no room"),
        ((*SHEET, "--u0-v", 2.8), {}, "--u0-v must be from 0.1 to 2.7 V"),
        ((*SHEET, "--loop-ohm", 0.001), {}, "at least 0.01 Ω"),
        (("--capacitance-f", 0.2, "--esr-ohm", 75), {}, "shunt_ohm = 0.1"),
        ((*SHEET, "--part", "part.toml"), {}, "leave out what describes a new part"),
    ],
)
def test_what_cannot_be_planned_is_refused_in_one_line(plan, options, ratings, words):
    outcome = plan(*options, **ratings)
    assert (outcome.code, len(outcome.err.splitlines()), words in outcome.err) == (2, 1, True)


def test_the_rig_file_is_never_written_over(lab, plan):
    assert "one of the inputs" in plan(*SHEET, "--out", lab.rig).err


@pytest.fixture
def lots(lab):
    """Stores copies of one measured cell, with these slopes, in a lot of that name."""
    [cell], store = lab.with_batch(3).qa().record.cells, api.Store(lab.store)
    cell = replace(cell, pulses=(), evidence=None)

    def add(batch, slopes, **changes):
        store.add_run(run := new_run("import"))
        at = datetime.now(UTC) - timedelta(days=1)
        own = {"run_id": run.run_id, "batch": batch, "measured_at": at, **changes}
        sweeps = (replace(cell.sweep, slope_ref_f_per_ohm=float(slope)) for slope in slopes)
        store.add_results(
            [replace(cell, serial=f"{batch}{k}", sweep=s, **own) for k, s in enumerate(sweeps)]
        )

    return add


@pytest.mark.slow
def test_good_batches_give_limits_that_say_how_many_cells_they_rest_on(lab, lots, capbench):
    slopes = np.random.default_rng(0).normal(120, 3, 40)
    lots("G1", slopes[:20]), lots("G2", [*slopes[20:], 80]), lots("B1", [70] * 10)
    text = (
        lab.part.read_text("utf-8").replace("[sweep]", "[sweep]  # Mine.")
        + "\n# Mine too.\n[temperature]\nmin_c = 1\nmax_c = 40\n"
    )
    lab.part.write_text(text, "utf-8")
    command = "plan", "--part", lab.part, "--store", lab.store, "--batch", "G*"
    slope = capbench(*command, "--json").json["proposed"][0]
    assert (slope["cells"], slope["batches"], slope["left_out"]) == (40, 2, 1)
    assert "rest on 40 simulated cells of 2 batches" in capbench(*command, "--out", lab.part).out
    written = lab.part.read_text("utf-8")
    reach = 3.75 * slopes.std(ddof=1) + 5 * lab.sweep().u_slope_ref_f_per_ohm
    expected = {"min": slopes.mean() - reach, "max": slopes.mean() + reach}
    assert tomllib.loads(written)["limits"]["slope_f_per_ohm"] == pytest.approx(expected, abs=1.1)
    assert ("# Mine." in written, "# Mine too.\n[temperature]" in written) == (True, True)
    assert verdicts(lab.with_batch(3, 5, 6)) == ["PASS", "FAIL", "FAIL"]


@pytest.mark.slow
def test_too_few_cells_or_another_setup_give_no_limits(lab, lots):
    with pytest.raises(api.InputError, match="only 1 good cells"):
        api.propose_limits(lab.part, lab.store)
    lots("G", [120] * 12)
    for change in ({"u0_v": 2.0}, {"u0_v": 2.5, "r1_rule": "cubic:0.001"}):
        with pytest.raises(api.InputError, match="no result was measured as this file says"):
            api.propose_limits(lab.part_with(sweep=change).part, lab.store)


@pytest.mark.parametrize("count", [10, 40])
def test_the_tolerance_factor_holds_its_share_of_the_cells_95_times_in_100(count):
    from scipy.stats import norm

    samples = np.random.default_rng(1).normal(size=(20_000, count))
    mean, reach = samples.mean(axis=1), tolerance_factor(count) * samples.std(axis=1, ddof=1)
    held = norm.cdf(mean + reach) - norm.cdf(mean - reach)
    assert np.mean(held >= 0.9973) == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("c_f", "esr_ohm", "max_current_a", "more"),
    [
        (5, 0.04, 5.5, {}),
        (10, 0.03, 10, {}),
        (0.047, 120, 0.05, {}),
        (10, 0.3, 2, {"rated_v": 3.8, "min_v": 2.2}),
    ],
)
def test_one_remedy_is_enough_for_the_dummy_loads_and_for_a_cell_with_no_pores(
    lab, c_f, esr_ohm, max_current_a, more
):
    sheet = {"capacitance_f": c_f, "esr_ohm": esr_ohm, "max_current_a": max_current_a}
    planned = plan_with_remedy(lab, **{"rated_v": 2.7, **sheet, **more})
    assert verdicts(fill(lab, f"R1 p x {esr_ohm}\nC1 x n {c_f}", start_v=planned.plan.u0_v)) == [
        "PASS"
    ]


def test_a_relay_that_is_too_slow_for_the_cell_is_refused(lab, plan):
    (slow := lab.folder / "slow.cir").write_text(".subckt s p n\nR1 p x 0.5\nC1 x n 1\n.ends")
    lab.rig_with(short_switch="relay", references={1: slow.name, 2: None})
    assert "short with a MOSFET" in plan("--circuit", CELLS / "cell5f_slow.cir").err


@pytest.mark.slow
def test_failed_cells_never_widen_a_limit_and_those_that_guard_min_v_only_narrow(lab, lots):
    (
        lots("G", np.linspace(118, 122, 12)),
        lots("F", np.linspace(110, 116, 12), verdict=api.Verdict.FAIL),
    )
    lab.part_with(min_v=1, limits={"c_total_f": {"min": 4.99}})
    slope, c_total, _ = api.propose_limits(lab.part, lab.store).proposed
    assert (slope.cells, slope.left_out, slope.was.min) == (13, 12, 100)
    assert (slope.limit.min > 108, c_total.limit.min) == (True, 4.99)
