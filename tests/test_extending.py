"""What docs/architecture.md says can be added from outside the product."""

from dataclasses import replace
from math import hypot
from pathlib import Path

import numpy as np
import pytest

import capbench as api
from bench.core.figures import FIGURES
from tests import third_rig
from tests.lab import Lab, ngspice_table
from tests.made_logs import write_log, write_part
from tests.third_rig import ThirdRig

CELL5F_SLOPE = 121.56


@pytest.fixture
def third(lab, tmp_path, monkeypatch):
    """The example lab on the third rig, whose driver a package has brought."""
    package = tmp_path / "site" / "third_rig-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: third-rig\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[capbench.rigs]\nthird = tests.third_rig:ThirdRig")
    monkeypatch.syspath_prepend(package.parent)
    return lab.rig_with(port=f"third://{tmp_path}", name=tmp_path.name, slots=6, third={"own": 1})


def test_the_third_rig_is_small():
    assert len(Path(third_rig.__file__).read_text().splitlines()) < 100


def test_qa_runs_on_a_third_rig_and_agrees_with_ngspice(third, capbench):
    outcome = capbench(*third.qa_arguments, "--json").json
    assert (outcome["rig_verified"], outcome["rig_kind"]) == (True, "sim")
    assert [cell["verdict"] for cell in outcome["cells"]] == ["PASS", "PASS", "FAIL", "FAIL"]
    good, table = outcome["cells"][0], ngspice_table("cell5f")
    for name in ("c_f", "r_ohm"):
        assert [point[name] for point in good["points"]] == pytest.approx(table[name], rel=0.005)
    assert good["slope_f_per_ohm"] == pytest.approx(CELL5F_SLOPE, rel=0.01)

    assert api.recompute(outcome["run_id"], third.store) == []
    third.part_with(limits={"c_total_f": {"min": 5.5}})
    revised = api.recompute(outcome["run_id"], third.store, part=third.part)
    assert {cell.verdict for cell in revised} == {"FAIL"}


@pytest.mark.slow
def test_a_third_rig_is_checked_diagnosed_and_calibrated_like_any_other(third, capbench):
    outcome = third.with_batch(3).with_faults(current_gain_error=0.04).qa()
    assert (outcome.exit_code, outcome.record.cells[0].verdict) == (3, "ERROR")
    assert [f.cause for f in outcome.record.verifications[0].findings] == ["gain_drift"]
    assert capbench("rig", "doctor", "--rig", third.rig).code == 3

    assert capbench("calibrate", "--rig", third.rig).code == 0
    assert capbench("rig", "doctor", "--rig", third.rig).code == 0
    assert third.sweep().slope_f_per_ohm == pytest.approx(CELL5F_SLOPE, rel=0.01)


class ThreeRanges(ThirdRig):
    @staticmethod
    def design_of(spec):
        return api.Design((400.0, 70.0, 20.0), 5.0, third_rig.RATE_HZ)


@pytest.mark.slow
def test_every_range_is_checked_and_a_cell_gets_the_finest_that_holds_it(lab):
    with api.open_rig(lab.with_batch(3).rig, driver=ThreeRanges) as rig:
        record = api.qa(lab.batch, rig, lab.part, lab.store).record
    assert {load.current_range for load in record.verifications[0].loads} == {0, 1, 2}
    [cell] = record.cells
    assert (cell.verdict, cell.pulses[0].current_range) == ("PASS", 1)  # Its peak is 50 A.


@pytest.mark.parametrize("spoil", [lambda s: s[:, 1:], lambda s: s * np.nan], ids=["few", "NaN"])
def test_a_driver_that_gives_bad_samples_gives_no_result_and_is_left_open(lab, spoil):
    class Spoilt(ThirdRig):
        def sample_short(self, *counts):
            return spoil(super().sample_short(*counts))

    with api.open_rig(lab.rig, driver=Spoilt) as rig:
        with pytest.raises(api.RigError, match="did not give"):
            api.sweep(rig, lab.part, 3)
        assert (rig.made_up.slot, rig.made_up.bus) == (0, third_rig.OPEN)


def test_a_third_rig_whose_relay_sticks_fails_its_check(lab):
    class Sticks(ThirdRig):
        def make_safe(self):
            if self.made_up.slot != 2:
                super().make_safe()

    with api.open_rig(lab.rig, driver=Sticks) as rig:
        assert api.verify(rig).findings[0].cause == "stuck_relay"


def test_a_third_rig_whose_switch_is_welded_says_so(lab):
    class Welded(ThirdRig):
        def select(self, slot):
            super().select(slot)
            self.made_up.bus = replace(third_rig.OPEN, short=True)

    with api.open_rig(lab.rig, driver=Welded) as rig:
        assert api.verify(rig).findings[0].cause == "welded_switch"


@pytest.mark.slow
def test_a_third_rig_reads_r1_through_its_relays_bounce(tmp_path):
    class Bounces(ThirdRig):
        def sample_short(self, before, during, after):
            pieces = []
            for k, count in enumerate([before + 400, 30, 50, 40, 60, 20, 90, during - 690, after]):
                self.made_up.bus = replace(third_rig.OPEN, short=bool(k % 2))
                pieces.append(self.made_up.record(count))
            return np.hstack(pieces)

    lab = Lab.starter_in(tmp_path).rig_with(short_switch="relay")
    lab.part_with(sweep={"tau_s": {"from": 0.5}, "r1_rule": None})
    with api.open_rig(lab.rig, driver=Bounces) as rig:
        assert api.sweep(rig, lab.part, 3).r1_ohm == pytest.approx(0.03, rel=0.02)


def time_constant(sweep):
    rc_s = sweep.r1_ohm * sweep.c_total_f
    return rc_s, rc_s * hypot(sweep.u_r1_ohm / sweep.r1_ohm, sweep.u_c_total_f / sweep.c_total_f)


@pytest.fixture
def added():
    api.add_figure(api.Figure("rc_s", "time constant", of_sweep=time_constant))
    yield
    del FIGURES["rc_s"]


@pytest.mark.slow
def test_an_added_figure_is_judged_stored_trended_and_reported(lab, added, capbench):
    lab.with_batch(3, 6).part_with(limits=None).part_with(limits={"rc_s": {"max": 0.2}})
    outcome = api.qa(lab.batch, lab.rig, lab.part, lab.store)
    sound, welded = outcome.record.cells
    assert (sound.verdict, welded.verdict) == ("PASS", "FAIL")
    assert welded.reasons[0].startswith("time constant 0.27")

    sql = "SELECT figures['rc_s'] AS rc_s FROM results ORDER BY serial"
    stored = api.query(sql, lab.store)["rc_s"].tolist()
    assert stored == pytest.approx([0.03 * 5, 0.055 * 5], rel=0.01)

    trend = api.trend(store=lab.store, figure="rc_s")
    assert (trend.label, trend.unit, trend.usl) == ("time constant", "s", 0.2)
    assert trend.batches[0].mean == pytest.approx(np.mean(stored))

    site = capbench("report", "--store", lab.store, "--out", lab.folder / "site")
    assert site.code == 0
    for page in (outcome.report, *(lab.folder / "site").glob("certificate-*.html")):
        text = page.read_text(encoding="utf-8")
        assert "Time constant (s)" in text
        assert "at most 0.2 s" in text

    lab.part_with(limits={"rc_s": {"max": 0.1}})
    api.recompute(outcome.record.run.run_id, lab.store, part=lab.part)
    assert api.query("SELECT verdict FROM results", lab.store)["verdict"].tolist() == ["FAIL"] * 2


def test_an_added_figure_is_judged_in_a_record_too(tmp_path, added):
    write_log(tmp_path / "a.csv"), write_part(part := tmp_path / "part.toml")
    part.write_text(part.read_text().partition("[limits")[0] + "[limits]\nrc_s = { max = 1e-3 }")
    (batch := tmp_path / "logs.csv").write_text("serial,file,current_a\na,a.csv,0.5\n")
    [cell] = api.qa(batch, None, part, tmp_path / "history", from_files=True).record.cells
    assert (cell.verdict, cell.reasons[0].split()[:2]) == ("FAIL", ["time", "constant"])


@pytest.mark.slow
def test_a_figure_that_cannot_be_found_fails_its_limit(lab, monkeypatch):
    monkeypatch.setitem(
        FIGURES, "rc_s", api.Figure("rc_s", "time constant", of_sweep=lambda _: None)
    )
    [cell] = lab.with_batch(3).part_with(limits={"rc_s": {"max": 1}}).qa().record.cells
    assert cell.reasons == ("the cell has no time constant to set against its limit",)


@pytest.mark.parametrize("name", ["r1_ohm", "esr_ohm", "u0_v", "intercept_f", "u_rc_s", "a b"])
def test_a_figure_cannot_take_a_name_that_is_in_use(name):
    with pytest.raises(api.InputError, match="a new name"):
        api.add_figure(api.Figure(name, "mine", of_sweep=time_constant))


@pytest.mark.slow
def test_a_figure_that_raises_is_an_error_and_its_cell_is_kept(lab, monkeypatch):
    monkeypatch.setitem(FIGURES, "rc_s", api.Figure("rc_s", "mine", of_sweep=lambda _: 1 / 0))
    [cell] = lab.with_batch(3).qa().record.cells
    assert (cell.verdict, "ZeroDivisionError" in cell.reasons[0]) == ("ERROR", True)
    assert cell.sweep.slope_f_per_ohm == pytest.approx(CELL5F_SLOPE, rel=0.01)


@pytest.mark.slow
def test_a_negative_uncertainty_does_not_widen_a_limit(lab, monkeypatch):
    monkeypatch.setitem(FIGURES, "x_v", api.Figure("x_v", "x", of_sweep=lambda _: (-5.0, -0.25)))
    [cell] = lab.with_batch(3).part_with(limits={"x_v": {"max": -5.2}}).qa().record.cells
    assert cell.verdict == "MARGINAL"


@pytest.mark.slow
def test_a_run_is_trended_but_not_recomputed_without_the_figure_that_judged_it(lab, monkeypatch):
    with monkeypatch.context() as script:
        script.setitem(FIGURES, "rc_s", api.Figure("rc_s", "mine", of_sweep=time_constant))
        run = lab.with_batch(3).part_with(limits={"rc_s": {"max": 1}}).qa().record.run
    assert api.trend(store=lab.store, figure="rc_s").center == pytest.approx(0.15, rel=0.01)
    with pytest.raises(api.InputError, match="has the figure rc_s, which a script added"):
        api.recompute(run.run_id, lab.store)


def test_a_third_rig_that_cannot_be_opened_says_so(lab):
    class Deaf(ThirdRig):
        def make_safe(self):
            if self.made_up.slot:
                raise api.RigError("no answer")

    with (
        pytest.raises(api.RigError, match="may have left a switch closed"),
        api.open_rig(lab.rig, driver=Deaf) as rig,
    ):
        api.sweep(rig, lab.part, 3)


def test_a_third_rig_does_not_touch_a_cell_above_its_rating(third):
    with pytest.raises(api.MeasurementError, match="above its rated voltage"):
        third.rig_with(sim={"start_v": 3.6}).sweep()


def test_a_calibration_of_other_ranges_is_not_used(lab):
    with api.open_rig(lab.rig_with(slots=3).rig, driver=ThirdRig) as rig:
        api.calibrate(rig)
    with api.open_rig(lab.rig, driver=ThreeRanges) as rig:
        assert api.verify(rig).station.calibration_id is None


@pytest.mark.parametrize(("ranges_a", "rate_hz"), [((), 50_000), ((1, 9), 50_000), ((9,), 1000)])
def test_a_design_that_cannot_work_is_refused(ranges_a, rate_hz):
    with pytest.raises(api.InputError, match="a design needs"):
        api.Design(ranges_a, 5.0, rate_hz)
