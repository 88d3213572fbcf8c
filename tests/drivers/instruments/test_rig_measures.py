"""The procedures on simulated instruments, over their wire protocols."""

import re
import threading

import numpy as np
import pytest

import capbench as api
from drivers.instruments.mocks.bench import HARMLESS
from drivers.instruments.sim.served import served
from flows.events import CellMeasured
from tests.flows.pytest_plugin.project import ROOT, pytest_in
from tests.instrument_lab import (
    LINEAR_R1_OHM,
    at_addresses,
    by_ngspice,
    instrument_lab,
    watched,
    with_linear_cell,
)
from tests.nights import drop, night, results_in, settings_of, verdicts

LOOP_OHM = 0.5105  # The starter's, with half of its contacts' scatter.
slow = pytest.mark.slow


@pytest.fixture
def lab(tmp_path):
    return instrument_lab(tmp_path / "lab")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scope", "supply", "quirks"),
    [
        ("SDS804X HD", "DP832", []),
        pytest.param("DHO804", "SPD3303X", [*HARMLESS], marks=slow),
    ],
)
def test_the_starter_batch_passes_two_cells_and_fails_two(tmp_path, scope, supply, quirks):
    lab = instrument_lab(tmp_path, scope, supply).rig_with(sim={"instruments": {"quirks": quirks}})
    with watched(lab) as (rig, world):
        record = api.qa(lab.batch, rig, lab.part, lab.store).record
    assert [cell.verdict for cell in record.cells] == ["PASS", "PASS", "FAIL", "FAIL"]
    assert [cell.reasons[0].split()[0] for cell in record.cells[2:]] == ["slope", "R1"]
    assert 4 < world.peak_a < 5.5
    assert world.peak_v < 2.7
    assert {cell.station.rig_kind for cell in record.cells} == {"sim"}
    assert api.recompute(record.run.run_id, lab.store) == []
    with served(lab.rig) as others:
        at_addresses(lab, others.addresses, name=record.run.rig)
        with pytest.raises(api.InputError, match="one of the two is simulated"):
            api.qa(lab.batch, lab.rig, lab.part, lab.store, resume=True)


@slow
def test_eight_bits_are_too_few_for_the_starter_and_neither_pass_nor_scrap_a_cell_for_it(tmp_path):
    lab = instrument_lab(tmp_path, "DS1054Z", "SPD1305X")
    with pytest.raises(api.MeasurementError, match="use a longer τ"):
        lab.sweep()
    lab.part_with(sweep={"tau_s": {"from": 0.02}, "r1_rule": "cubic:0.005"})
    good, better, clogged, welded = (cell.verdict for cell in lab.qa().record.cells)
    assert {good, better} <= {"ERROR", "MARGINAL"}
    assert "PASS" not in (clogged, welded)


@pytest.mark.slow
def test_a_slope_that_the_scope_hides_bars_a_verdict_only_if_it_has_a_limit(tmp_path):
    lab = with_linear_cell(instrument_lab(tmp_path, "DS1054Z")).with_batch(3)
    grid = {"tau_s": [0.1, 0.15], "r1_rule": "cubic:0.005"}
    limits = {"c_total_f": {"min": 1}, "r1_ohm": None}
    record = lab.part_with(sweep=grid, limits=limits).qa().record
    assert [(c.verdict, "finer scope" in c.reasons[0]) for c in record.cells] == [("ERROR", True)]
    lab.part_with(limits={"slope_f_per_ohm": None})
    again = api.recompute(record.run.run_id, lab.store, part=lab.part, reason="no slope")
    assert [cell.verdict for cell in again] == ["PASS"]


@pytest.mark.slow
@pytest.mark.parametrize("scope", ["SDS804X HD", pytest.param("DHO804", marks=slow)])
def test_a_calibrated_rig_agrees_with_ngspice(tmp_path, tool, scope):
    lab = with_linear_cell(instrument_lab(tmp_path, scope, seed=21)).rig_with(slots=3)
    api.calibrate(lab.rig)
    sweep = lab.sweep()
    slope, c_f, _ = by_ngspice(
        tool("ngspice"), lab, api.read_part(lab.part).spec.sweep.taus_s, LOOP_OHM
    )
    assert sweep.slope_f_per_ohm == pytest.approx(slope, rel=0.015)
    assert sweep.c_total_f == pytest.approx(c_f[-1], rel=0.005)
    assert abs(sweep.r1_ohm - LINEAR_R1_OHM) < 2 * sweep.u_r1_ohm < 0.002


@slow
def test_a_pulse_for_each_tau_has_the_length_that_its_record_shows(lab, tool):
    with_linear_cell(lab).part_with(sweep={"mode": "stepped", "tau_s": [0.1, 0.5]})
    points = lab.sweep().points
    taus_s = [point.tau_s for point in points]
    # The simulated contact closes 8 ms after its coil, bounces, and opens 4 ms after it.
    assert (np.abs(np.array([0.1, 0.5]) - 0.006 - taus_s) < 0.0025).all()
    _, c_f, _ = by_ngspice(tool("ngspice"), lab, taus_s, LOOP_OHM)
    assert all(abs(p.c_f - c) < 3 * p.u_c_f < 0.06 * c for p, c in zip(points, c_f, strict=True))


@slow
@pytest.mark.parametrize(("share", "late_s"), [(0.975, -0.095), (1.025, 0.095)])
def test_an_inexact_timer_does_not_move_a_single_pulses_tau(lab, monkeypatch, share, late_s):
    exact = with_linear_cell(lab).sweep()
    with watched(lab) as (rig, world):
        set_relay = world.set_relay

        def inexact(relay, closed, opens_at_s=None):
            if opens_at_s and (length_s := opens_at_s - world.now_s()) > 0.15:
                opens_at_s += (share - 1) * length_s + late_s
            set_relay(relay, closed, opens_at_s)

        monkeypatch.setattr(world, "set_relay", inexact)
        sweep = api.sweep(rig, lab.part, 3)
        assert [p.tau_s for p in sweep.points] == [p.tau_s for p in exact.points]
        assert sweep.slope_f_per_ohm == pytest.approx(exact.slope_f_per_ohm, rel=0.01)
        lab.part_with(sweep={"mode": "stepped", "tau_s": [0.3, 0.5]})
        with pytest.raises(api.MeasurementError, match=r"a pulse of 0\.3 s lasted"):
            api.sweep(rig, lab.part, 3)


@slow
def test_a_stopped_run_is_resumed(lab):
    stop = threading.Event()
    api.calibrate(lab.rig)  # A witness widens the guard band.
    files = lab.with_batch(3, 5).batch, lab.rig, lab.part, lab.store
    with pytest.raises(api.Stopped):
        api.qa(*files, stop=stop, progress=lambda e: isinstance(e, CellMeasured) and stop.set())
    cells = api.qa(*files, resume=True).record.cells
    assert {cell.serial: cell.verdict for cell in cells} == {"c3": "PASS", "c5": "FAIL"}


@slow
def test_a_night_measures_by_a_planned_part(lab):
    api.plan(
        lab.rig, rated_v=2.7, max_current_a=5.5, circuit=lab.folder / "good_a.cir", out=lab.part
    )
    drop(lab, "serial,slot\na,3\n")
    night(settings_of(lab))
    assert [verdicts(result) for result in results_in(lab)] == [[("a", "PASS")]]


@slow
def test_the_hil_suite_passes_and_says_what_does_not_apply(lab):
    options = ROOT, "-m", "hil", "--rig", lab.rig, "--hil-results", lab.folder / "out"
    ran = pytest_in(*options)
    assert ran.code == 0, ran.out
    assert "do not apply, as they need an STM32 board" in ran.out
    assert int(re.search(r"(\d+) passed", ran.out)[1]) > 20
    assert "no firmware to test" in pytest_in(*options, "--hil-firmware", "any.bin").out
    lab.with_faults(welded_short=True)
    assert "welded_switch" in pytest_in(*options, "--exitfirst").faults
