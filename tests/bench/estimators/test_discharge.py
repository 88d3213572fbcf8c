"""Discharges of one RC, 25 F and 25 mΩ at 3 A, whose curve is a closed form; and real ones."""

import numpy as np
import pytest

from bench.errors import InputError
from bench.estimators.discharge import Log, discharge_of
from bench.instruments.discharge import read_log
from bench.instruments.readings import Hints
from tests.made_files import write


def discharge(sample_s=0.01, hold_s=5.0, c_f=25.0, noise_v=0.0, seed=0):
    """Held at 3 V until time zero, discharged to 0.9 V, then left to spring back."""
    end_s = (3 - 0.075 - 0.9) * c_f / 3
    time_s = np.arange(-round(hold_s / sample_s), (end_s + 2) / sample_s) * sample_s
    i_a = np.where((time_s > 0) & (time_s < end_s), -3.0, 0.0)
    u_v = 3 - 3 * np.clip(time_s, 0, end_s) / c_f + 0.025 * i_a
    return time_s, u_v + np.random.default_rng(seed).normal(0, noise_v, len(u_v)), i_a


def figures(time_s, u_v, i_a=None, rated_v=3.0, current_a=3.0, **options):
    return discharge_of(Log("log.csv", time_s, u_v, i_a), rated_v, current_a, **options)


def causes(result):
    return {flag.cause for flag in result.flags}


@pytest.mark.parametrize("hold_s", [0, 0.02, 300])
@pytest.mark.parametrize("sample_s", [0.001, 0.01, 1])
def test_one_rc_gives_its_own_values(sample_s, hold_s):
    result = figures(*discharge(sample_s, hold_s))
    assert (result.c_f, result.esr_ohm) == pytest.approx((25, 0.025), rel=1e-6)
    assert causes(result) == ({"slow_log"} if sample_s == 1 else set())


@pytest.mark.parametrize("seed", range(5))
def test_noise_does_not_bias_the_figures(seed):
    result = figures(*discharge(0.001, noise_v=0.005, seed=seed))
    assert result.c_f == pytest.approx(25, rel=0.002)
    assert result.esr_ohm == pytest.approx(0.025, rel=0.04)


def test_a_log_that_misses_the_start_has_no_esr():
    time_s, u_v, _ = discharge()
    result = figures(time_s[510:], u_v[510:])
    assert (result.c_f, result.esr_ohm, causes(result)) == (pytest.approx(25), None, {"no_esr"})


def test_a_discharge_straight_after_a_charge_has_no_esr():
    time_s, u_v, _ = discharge()
    result = figures(time_s, np.where(time_s <= 0, 3.075 + 0.12 * time_s, u_v))
    assert result.esr_ohm is None
    assert "still charging" in result.flags[0].message


def test_the_last_of_several_discharges_is_taken_unless_one_is_chosen():
    first, second = discharge(), discharge(c_f=20)
    log = np.hstack([first, [second[0] + 100, *second[1:]]])
    assert (figures(*log).c_f, causes(figures(*log))) == (pytest.approx(20), {"several_cycles"})
    assert (figures(*log, cycle=1).c_f, figures(*log).esr_ohm) == pytest.approx((25, 0.025))


def test_a_resistor_as_the_load_is_flagged():
    time_s = np.arange(-1, 40, 0.01)
    assert "not_straight" in causes(
        figures(time_s, np.where(time_s > 0, 2.9 * np.exp(-time_s / 25), 3))
    )


def test_a_current_that_the_log_contradicts_is_flagged():
    assert causes(figures(*discharge(), current_a=0.3)) == {"current_differs"}


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"rated_v": 5.5}, "never falls from above 4.4 V"),
        ({"rated_v": 0.003}, "far above the rated"),
        ({"current_a": None}, "--current"),
        ({"cycle": 2}, "--cycle must be from 1 to 1"),
    ],
)
def test_a_wrong_or_missing_option_is_named(options, problem):
    with pytest.raises(InputError, match=problem):
        figures(*discharge()[:2], **options)


def test_an_empty_column_of_current_is_passed_over(tmp_path):
    path = write(tmp_path / "log.csv", "t/s,U/V,I/A\n", discharge(0.1), "{},{},")
    assert discharge_of(read_log(path), 3.0, 3.0).c_f == pytest.approx(25)


def clock(time_s):
    return [f"{t // 3600 % 24:.0f}:{t // 60 % 60:02.0f}:{t % 60:06.3f}" for t in time_s.round(3)]


SHAPES = {
    "Arbin": (
        "Data_Point,Date_Time,Test_Time(s),Step_Time(s),Cycle_Index,Current(A),Voltage(V),"
        "dV/dt(V/s),Aux_Voltage_1(V)\n",
        "{n},03/31/2026 14:05:00,{0:.3f},0,1,{2},{1},0,0.1",
    ),
    "Neware": (
        "DataPoint,Step Type,Time,Total Time,Current(mA),Voltage(V),Capacity(mAh),Date\n",
        "{n},CC DChg,{6},{4},{3},{1},0.5,2026-03-31 14:05:00",
    ),
    "Neware steps only": (
        "Record ID\tTime(h:min:s.ms)\tVoltage(V)\tCurrent(mA)\n",
        "{n}\t{6}\t{1}\t{3}",
    ),
    "Maccor": (
        "Today's Date\t03/31/2026\n"
        "Rec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tAmps\tVolts\tState\n",
        "{n}\t0\t1\t  0d {4}\t  0d {6}\t0.0\t{2}\t{1}\tD",
    ),
    "BioLogic": ("mode\ttime/s\tcontrol/V/mA\tEwe/V\tI/mA\n", "1\t{0:.3f}\t3\t{1}\t{3}"),
    "Gamry": (
        "CURVE\tTABLE\n\tPt\tT\tVf\tIm\tVu\tSig\n\t#\ts\tV\tA\tV\tV\n",
        "\t{n}\t{0:.3f}\t{1}\t{2}\t0\t0",
    ),
    "a meter past midnight": ("Timestamp;Reading (V);Load (A)\n", "31.03.2026 {5};{1};{2}"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_cyclers_export_needs_only_the_rated_voltage(tmp_path, shape):
    time_s, u_v, i_a = discharge(0.05)
    step_s = np.where(time_s > 0, time_s, time_s + 5)
    clocks = clock(time_s + 5), clock(time_s + 86_390), clock(step_s)
    columns = [time_s + 5, u_v, i_a, i_a * 1e3, *clocks]
    path = write(tmp_path / "log.txt", SHAPES[shape][0], columns, SHAPES[shape][1])
    result = discharge_of(read_log(path), 3.0)
    assert (result.c_f, result.esr_ohm, result.current_a) == pytest.approx((25, 0.025, 3))


@pytest.mark.parametrize(
    ("name", "c_f", "esr_ohm"),
    [
        ("maxwell_25F_3A_dut1", 26.50, 0.0259),
        ("maxwell_25F_3A_dut2", 27.02, 0.0253),
        ("maxwell_25F_3A_dut3", 27.10, 0.0260),
        ("eaton_25F_3A_dut1", 25.82, 0.0187),
    ],
)
def test_real_cells_agree_with_the_drop_that_their_authors_found(samples, name, c_f, esr_ohm):
    result = discharge_of(read_log(samples / "discharge" / f"{name}.csv"), 3.0, 3.0)
    assert result.c_f == pytest.approx(c_f, rel=0.001)
    assert result.esr_ohm == pytest.approx(esr_ohm, abs=0.0015)
    assert not result.flags


@pytest.mark.parametrize(("factor", "start", "unit"), [(1e3, 0, "ms"), (1 / 86_400, 45_000, "day")])
def test_times_without_a_unit_that_cannot_be_seconds_are_asked_about(tmp_path, factor, start, unit):
    time_s, u_v, _ = discharge()
    path = write(tmp_path / "log.csv", "time,voltage\n", [start + factor * time_s, u_v], "{},{}")
    with pytest.raises(InputError, match="unlikely to be seconds"):
        read_log(path)
    log = read_log(path, Hints((f"time/{unit}", "cell")))
    assert discharge_of(log, 3, 3).c_f == pytest.approx(25, rel=1e-4)


def test_samples_that_share_a_stamp_are_spread_over_its_second(tmp_path):
    time_s, u_v, _ = discharge(0.125)
    path = write(
        tmp_path / "log.csv", "Time,U\n", [np.floor(time_s + 5.3), u_v], "9:30:{:02.0f},{}"
    )
    result = discharge_of(read_log(path), 3, 3)
    assert (result.c_f, result.esr_ohm) == pytest.approx((25, 0.025), rel=1e-3)


def test_the_measured_current_is_preferred_to_the_one_that_was_set(tmp_path):
    time_s, u_v, i_a = discharge()
    head, columns = "time/s,Ewe/V,control/mA,<I>/mA\n", [time_s, u_v, 900 * i_a, 1000 * i_a]
    log = read_log(write(tmp_path / "log.mpt", head, columns, "{},{},{},{}"))
    assert discharge_of(log, 3).current_a == pytest.approx(3)


def test_a_current_that_is_not_constant_is_flagged():
    time_s, u_v, i_a = discharge()
    assert causes(figures(time_s, u_v, 2 * i_a / u_v, current_a=None)) == {"current_varies"}
