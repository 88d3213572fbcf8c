"""Synthetic records in which every field has a value, and no two fields have the same one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from bench.core.measurement import Sweep
from bench.core.points import Finding, Point
from bench.core.raw import RawPulse, RawWindow, Reading, Scale, Sums
from bench.core.results import (
    CellResult,
    CheckedPoint,
    Limit,
    LoadCheck,
    Metric,
    Run,
    RunRecord,
    Station,
    Verdict,
    Verification,
)

AT = datetime(2026, 3, 4, 5, 6, 7, 890123, UTC)
SCALE = Scale(8e-4, (0.02, 0.002), (0.003, 0.004), 0.005)
STATION = Station("rig-a", "sim", "board-1", "1.2.3", SCALE, "cal-1", AT + timedelta(days=90))
WINDOW = RawWindow(5, 2, (1, 2, 3), (4, 5, 6), Sums(7, 8, 9, 10), Sums(11, 12, 2**50, 14))
ZERO, REST = Reading(1, 2, 3, 4, 5, 6), Reading(7, 8, 9, 10, 11, 12)
PULSE = RawPulse("sweep", (0.01, 0.1), 100_000, 1, 20, 10_020, ZERO, REST, (WINDOW,), 3, 4)
POINTS = (
    Point(0.01, 1.5, 0.031, 0.4, 18.0, 2.5, 2.2, 0.02, 0.001, 0.0002),
    Point(0.1, 3.5, 0.047, 2.9, 95.0, 2.49, 1.7, 0.021, 0.003, 0.0004),
)
SWEEP = Sweep(
    points=POINTS,
    slope_f_per_ohm=125.0,
    u_slope_f_per_ohm=0.5,
    intercept_f=-2.375,
    slope_ref_f_per_ohm=124.0,
    u_slope_ref_f_per_ohm=0.6,
    reference_loop_ohm=0.02,
    window_s=(0.01, 0.1),
    c_total_f=3.5,
    u_c_total_f=0.003,
    r1_ohm=0.03,
    u_r1_ohm=0.0001,
    loop_ohm=0.0205,
    u_loop_ohm=0.00005,
    flags=(Finding("poor_fit", "The line fits poorly", 3),),
    mode="single",
    rig_time_s=42.0,
    temperature_c=23.5,
    self_discharge_v_per_s=1e-5,
    u_self_discharge_v_per_s=1e-6,
    capacitance_per_v=0.15,
)


def run(number=0, **changes):
    at = AT + timedelta(days=number)
    run_id = f"{at:%Y%m%dT%H%M%SZ}-{number:08x}"
    inputs = {"batch": "serial,slot\n0001,3\n", "rig": 'name = "rig-a"'}
    whole = Run(run_id, "qa", at, "0.1.0", "op", "pc", "rig-a", "cell-5f", "abc123", inputs, "d1")
    return replace(whole, **changes)


def cell(serial="0001", of=None, **changes):
    of = of or run()
    whole = CellResult(
        run_id=of.run_id,
        serial=serial,
        batch="L1",
        part="cell-5f",
        measured_at=of.started_at + timedelta(minutes=1),
        method="stepped",
        verdict=Verdict.PASS,
        slot=3,
        station=STATION,
        taus_s=(0.01, 0.1),
        limits=(Limit("slope_ref_f_per_ohm", 100.0, 145.0), Limit("r1_ohm", None, 0.045)),
        sweep=SWEEP,
        pulses=(PULSE,),
        extra={"oven": "007"},
    )
    return replace(whole, **changes)


def verification(of=None, stage="opening"):
    of = of or run()
    points = (CheckedPoint(0.01, 1.0, 1.001, 0.01, 0.05, 0.0501, 0.002),)
    loads = (
        LoadCheck(1, "ladder", True, 1, points, -0.001, -0.002, 0.02, (PULSE,)),
        LoadCheck(2, "tree", False),
    )
    at = of.started_at + timedelta(hours=stage == "closing")
    findings, notes = (Finding("stuck", "No current", 2),), (Finding("nominal", "Uncalibrated"),)
    name = f"{of.run_id}-{stage}"
    return Verification(name, of.run_id, stage, at, STATION, False, loads, findings, notes)


def metric(of=None, name="noise_a", value=0.012):
    of = of or run()
    return Metric(of.run_id, of.started_at, STATION, "test_noise", name, value, True)


def whole_run():
    """A revised cell, a pending one, one that was not measured, and one with figures only."""
    bare = {"sweep": None, "pulses": ()}
    return RunRecord(
        run(),
        (verification(), verification(stage="closing")),
        (
            cell("0001", verdict=Verdict.FAIL, reasons=("slope is low", "R1 ≥ 45 mΩ"), revision=1),
            cell("0002", verdict=Verdict.PENDING),
            cell("0003", verdict=Verdict.ERROR, fault=Finding("empty", "No cell", 5), **bare),
            cell("0004", station=None, slot=None, figures={"r1_ohm": 0.04, "own_v": 2.0}, **bare),
        ),
    )


def store_whole_run(store):
    record = whole_run()
    revised, pending, *others = record.cells
    store.add_run(record.run)
    for check in record.verifications:
        store.add_verification(check)
    store.add_measurement(cell("0001"))
    store.add_measurement(pending)
    store.add_results([cell("0001"), *others])
    store.add_results([revised])
    store.add_metrics([metric()])
