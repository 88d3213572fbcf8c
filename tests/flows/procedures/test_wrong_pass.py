"""Small faults, passing faults and slips that once gave a PASS. The true figures are ngspice's."""

import ast
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from bench.quality import trust
from drivers.physics.settings import read_settings
from drivers.physics.slots import SimulatedSlots
from flows import api
from flows.events import CheckStarted
from tests.bench.history.stores import rows, verdicts
from tests.bench.reports.made import Page
from tests.flows.procedures.test_qa import interrupt
from tests.lab import DATA, example_circuit
from tests.third_rig import ThirdRig

SLOPE, C_TOTAL, R1 = 121.56, 5.0, 0.03  # Of good_a, through 20 mΩ.


def only_cell(outcome):
    [cell] = outcome.record.cells
    return cell


def with_slope(lab, **bounds):
    limits = lab.part_with(limits={"slope_f_per_ohm": None})
    return limits.part_with(limits={"slope_f_per_ohm": bounds}).with_batch(3)


def with_loads_off_by(lab, c_error, r_error):
    for slot, name in ((1, "ref_single"), (2, "ref_ladder")):
        errors = {"C": c_error, "R": r_error}
        elements = example_circuit(name).elements
        lines = (f"{e.name} {e.a} {e.b} {e.value * (1 + errors[e.kind])}" for e in elements)
        lab.with_cell(slot, "\n".join(lines))
    return lab


@pytest.mark.parametrize("loads", [0, -0.005], ids=["seen", "hidden by the loads"])
def test_a_gain_error_that_the_checks_let_through_passes_no_bad_cell(lab, loads):
    with_loads_off_by(with_slope(lab, min=SLOPE * 1.005), loads, -loads)
    outcome = lab.declared_flawless().with_faults(current_gain_error=0.01).qa()
    cell = only_cell(outcome)
    assert cell.sweep.slope_ref_f_per_ohm - 2 * cell.sweep.u_slope_ref_f_per_ohm > SLOPE * 1.005
    assert (outcome.rig_verified, cell.verdict) == (True, "MARGINAL")


@pytest.mark.slow
def test_loads_that_are_known_roughly_widen_the_guard_band(lab):
    for name in ("ref_single.cir", "ref_ladder.cir"):
        path = lab.folder / name
        path.write_text(path.read_text().replace("tol=0.5%", "tol=5%"))
    outcome = with_slope(lab, min=128).with_faults(current_gain_error=0.04).qa()
    assert (outcome.rig_verified, only_cell(outcome).verdict) == (True, "MARGINAL")


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("loads", [1, -1])
def test_a_cell_5_percent_inside_passes_with_the_rig_at_the_ends_of_its_tolerances(
    lab, sign, loads
):
    true = {"slope_f_per_ohm": SLOPE, "c_total_f": C_TOTAL, "r1_ohm": R1}
    lab.part_with(limits={name: {"min": v / 1.05, "max": v * 1.05} for name, v in true.items()})
    with_loads_off_by(lab, 0.005 * loads, -0.005 * loads).with_batch(3)
    assert only_cell(lab.with_faults(current_gain_error=0.005 * sign).qa()).verdict == "PASS"


@pytest.mark.slow
def test_a_result_keeps_its_evidence(lab):
    outcome = lab.declared_flawless().with_batch(3).with_faults(current_gain_error=0.008).qa()
    [(checks, (low, high), bands)] = rows(
        lab.store, "FROM evidence SELECT checks, c_error, guard_bands"
    )
    assert checks == [check.verification_id for check in outcome.record.verifications]
    assert (low, high) == pytest.approx((0.008 - 0.006, 0.008 + 0.006), abs=0.0015)
    for band, true in zip(bands, (SLOPE, C_TOTAL, R1), strict=True):
        value = only_cell(outcome).measurement.value(band["figure"])
        assert value - band["below"] < true < value + band["above"]
    assert "ILAC G8" in Page(outcome.report.read_text(encoding="utf-8")).text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("worn_ohm", "most", "verdict"), [(0.03, 115, "ERROR"), (0.007, 121, "MARGINAL")]
)
def test_a_worn_contact_cannot_bring_a_plain_slope_under_its_maximum(lab, worn_ohm, most, verdict):
    with_slope(lab, max=most).part_with(sweep={"reference_loop_ohm": None})
    cell = only_cell(lab.with_faults(contact_ohm={3: worn_ohm}).qa())
    assert cell.sweep.slope_f_per_ohm + 2 * cell.sweep.u_slope_f_per_ohm < most
    assert cell.verdict == verdict


def test_only_the_trust_module_decides():
    """Any other way to a PASS would have to call the rule, or hand out the verdict itself."""
    root, found = Path(trust.__file__).parents[2], set()
    for path in (
        p for top in ("bench", "drivers", "flows", "fixtures") for p in (root / top).rglob("*.py")
    ):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            calls_rule = isinstance(node, ast.ImportFrom) and "decision_rule" in node.module
            gives = isinstance(node, ast.keyword | ast.Return | ast.Assign) and node.value
            if calls_rule or (gives and ast.unparse(node.value).startswith("Verdict.PASS")):
                found.add(path.name)
    assert found == {"trust.py"}


# Interruptions


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["current_gain_error", "voltage_gain_error", "clock_error"])
def test_a_rig_that_was_mended_during_an_interruption_vouches_for_nothing_before_it(lab, fault):
    error = 0.05 if fault != "voltage_gain_error" else -0.03
    with_slope(lab, min=124).with_faults(**{fault: error}, after_s=20)
    interrupt(lab, "closing")
    [(read,)] = rows(lab.store, "SELECT slope_ref_f_per_ohm FROM results")
    cell = only_cell(lab.rig_with(sim={"faults": None}).qa(resume=True))
    assert (read > 127, cell.verdict) == (True, "ERROR")


@pytest.mark.slow
def test_a_smaller_change_across_an_interruption_widens_the_guard_band(lab):
    with_slope(lab, min=SLOPE * 1.005).with_faults(current_gain_error=0.017, after_s=20)
    interrupt(lab, "closing")
    cell = only_cell(lab.rig_with(sim={"faults": None}).qa(resume=True))
    assert (cell.sweep.slope_ref_f_per_ohm > SLOPE * 1.03, cell.verdict) == (True, "MARGINAL")


@pytest.mark.slow
@pytest.mark.parametrize("now_holds", ["clogged_pores.cir", None])
def test_a_cell_that_was_taken_out_during_an_interruption_is_an_error(lab, now_holds):
    interrupt(lab.with_batch(3), "closing")
    assert only_cell(lab.rig_with(sim={"slots": {3: now_holds}}).qa(resume=True)).verdict == "ERROR"


@pytest.mark.slow
def test_no_check_vouches_across_a_long_interruption(lab, clock):
    clock(-timedelta(hours=2))
    interrupt(lab.with_batch(3, 4), "cell c4")
    clock(timedelta())
    kept, new = lab.qa(resume=True).record.cells
    assert (kept.verdict, "too long" in kept.reasons[0], new.verdict) == ("ERROR", True, "PASS")


@pytest.mark.slow
@pytest.mark.parametrize("finished", [True, False])
def test_a_simulated_run_is_not_resumed_on_a_real_port(lab, capbench, finished):
    lab.with_batch(3).qa() if finished else interrupt(lab.with_batch(3), "closing")
    outcome = capbench(*lab.rig_with(port=str(lab.folder / "tty")).qa_arguments, "--resume")
    assert (outcome.code, outcome.out, "simulated" in outcome.err) == (2, "", True)


class SaysItIsReal(ThirdRig):
    def identify(self):
        return replace(super().identify(), kind="hardware")


def qa_on(lab, driver, **options):
    with api.open_rig(lab.rig, driver=driver) as rig:
        return api.qa(lab.batch, rig, lab.part, lab.store, **options)


@pytest.mark.slow
def test_a_simulated_run_is_not_resumed_when_a_real_rig_answers_on_its_port(lab):
    interrupt(lab.with_batch(3), "closing")
    with pytest.raises(api.InputError, match="simulated"):
        qa_on(lab, SaysItIsReal, resume=True)


# Which cell it is


@pytest.mark.parametrize("level", ["low", "high"])
@pytest.mark.parametrize("line", range(5))
def test_any_stuck_select_line_fails_the_check(lab, line, level):
    check = lab.with_faults(**{f"select_lines_{level}": [line]}).verify()
    assert not check.passed
    if level == "low":
        assert check.findings[0].cause == "select_line"
        assert f"select line {line} " in check.findings[0].message


@pytest.mark.slow
def test_a_line_that_no_built_slot_pairs_with_a_load_is_tested_too(lab):
    loads = {1: None, 2: None, 3: "ref_single.cir", 4: "ref_ladder.cir"}
    lab.rig_with(slots=6, references=loads, sim={"slots": loads})
    assert lab.verify().passed
    assert lab.with_faults(select_lines_low=[2]).verify().findings[0].cause == "select_line"


def test_a_stuck_line_passes_no_cell_under_another_serial(lab):
    assert lab.with_faults(select_lines_low=[2]).with_batch(7).qa().exit_code == 3
    assert verdicts(lab.store) == [("c7", "ERROR")]


@pytest.mark.parametrize("start_v", [0, 0.6, 2.5])
def test_cells_at_any_voltage_are_not_taken_for_a_stuck_line(lab, start_v):
    assert lab.rig_with(sim={"start_v": start_v}).with_faults(reversed=[5]).verify().passed


def test_lines_that_a_small_rig_does_not_use_are_not_tested(lab):
    assert lab.rig_with(slots=8).with_faults(select_lines_low=[3, 4]).verify().passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("second", "expected"),
    [({}, ["ERROR"] * 3), ({3: "good_b", 4: "good_a", 5: "good_b"}, ["PASS"] * 3),
     ({3: "good_b", 4: "good_a"}, ["PASS", "PASS", "ERROR"])],
    ids=["none changed", "all changed", "one left in"],
)  # fmt: skip
def test_a_tray_that_was_not_changed_is_noticed(lab, second, expected):
    lab.rig_with(slots=5).batch.write_text("serial\na\nb\nc\nd\ne\nf\n")
    with api.open_rig(lab.rig, driver=ThirdRig) as rig:

        def load(number, *_):
            settings = read_settings(lab.rig)
            circuits = {slot: example_circuit(name) for slot, name in second.items() if number > 1}
            rig.made_up.cells = SimulatedSlots(
                replace(settings, circuits=settings.circuits | circuits)
            )

        cells = api.qa(lab.batch, rig, lab.part, lab.store, load_tray=load).record.cells
    assert [cell.verdict for cell in cells] == ["PASS", "PASS", "FAIL", *expected]
    said = str((cells[-1].reasons, cells[-1].measurement.flags))
    assert ("reads just like cell c," in said) == (5 not in second)


@pytest.mark.slow
def test_last_nights_cells_do_not_pass_under_tonights_serials(lab):
    found = []
    for serial in ("old", "new", "new", "old"):
        lab.batch.write_text(f"serial,slot,batch\n{serial},3,L1\n")
        found.append(only_cell(qa_on(lab, SaysItIsReal)).verdict)
    assert found == ["PASS", "ERROR", "ERROR", "PASS"]


@pytest.mark.slow
def test_a_tray_that_is_loaded_much_later_gets_an_opening_check_of_its_own(lab, clock):
    lab.rig_with(slots=3).batch.write_text("serial\na\n")
    events = []
    clock(-timedelta(hours=2))
    options = {"load_tray": lambda *_: clock(timedelta()), "progress": events.append}
    outcome = api.qa(lab.batch, lab.rig, lab.part, lab.store, **options)
    assert [e.stage for e in events if isinstance(e, CheckStarted)] == ["opening"] * 2 + ["closing"]
    checks = tuple(check.verification_id for check in outcome.record.verifications)
    assert only_cell(outcome).evidence.checks == checks[1:]


# The files


@pytest.mark.slow
def test_a_limit_in_milliohms_is_warned_of_on_every_way_in(lab, capbench):
    lab.with_batch(3).part_with(limits={"r1_ohm": {"max": 45}})
    outcome = api.qa(lab.batch, lab.rig, lab.part, lab.store)
    warning = "limits.r1_ohm allows 45 Ω, over 100 times what was measured; is it in mΩ?"
    assert warning in outcome.warnings
    assert warning in Page(outcome.report.read_text(encoding="utf-8")).text
    shown = capbench(*lab.qa_arguments, "--resume", "--json")
    assert (shown.err.count(warning), warning in shown.json["warnings"]) == (1, True)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ((DATA / "records/partcol.csv").read_text(), 2),
        ("serial,slot,Part Name\na,3,cell-5f\nb,4,cell-10f\n", 2),
        ("serial,slot,P/N\na,3,X-5\nb,4,X-10\n", 2),
        ("serial,slot,part,P/N\na,3,CELL-5F,X-5\nb,4,,X-5\n", 0),
    ],
)
def test_a_batch_is_not_judged_as_another_part_than_it_names(lab, capbench, text, code):
    lab.batch.write_text(text)
    assert capbench(*lab.qa_arguments).code == code
