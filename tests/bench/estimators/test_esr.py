"""The ESR at each current class of IEC 62391-1, on closed forms and on real cells."""

import re

import numpy as np
import pytest

from bench.estimators.discharge import Log, discharge_of
from bench.instruments.discharge import read_log
from tests.made_files import FARADS, OHMS
from tests.made_logs import discharge_log

CLASSES_A = [0.025, 0.03, 0.3, 3, 15]


def bent(current_a, per_v, noise_v=0.0, seed=0):
    """25 mΩ before dQ/dV = C·(1 + k·V), from 3 V; 25 F at 1.8 V."""
    c_f = 25 / (1 + 1.8 * per_v)
    time_s = np.arange(-50, 4000) * 50 / current_a / 4000
    left = 3 + per_v * 4.5 - current_a * np.maximum(time_s, 0) / c_f
    u_v = (np.sqrt(1 + 2 * per_v * left) - 1) / per_v - 0.025 * current_a * (time_s > 0)
    return Log("log", time_s, u_v + np.random.default_rng(seed).normal(0, noise_v, len(u_v)))


def causes(result):
    return {flag.cause for flag in result.flags}


@pytest.mark.parametrize("per_v", [-0.05, 0.002, 0.02, 0.15])
@pytest.mark.parametrize("current_a", CLASSES_A)
def test_a_bent_curve_gives_the_right_esr_at_any_current(current_a, per_v):
    result = discharge_of(bent(current_a, per_v), 3, current_a)
    assert result.esr_ohm == pytest.approx(0.025, rel=0.06)
    assert "esr_doubtful" not in causes(result)


@pytest.mark.parametrize("noise_v", [1e-4, 1e-3])
@pytest.mark.parametrize("current_a", CLASSES_A)
def test_with_noise_it_is_right_or_flagged(current_a, noise_v):
    results = [discharge_of(bent(current_a, 0.1, noise_v, s), 3, current_a) for s in range(10)]
    trusted = [r for r in results if not causes(r) & {"no_esr", "esr_doubtful", "slow_log"}]
    for result in trusted:
        assert abs(result.esr_ohm - 0.025) < 0.004
    assert len(trusted) == 10 or current_a * 0.025 < 30 * noise_v


@pytest.mark.parametrize("current_a", [0.005, 0.05, 0.5])
def test_a_line_of_rc_gives_its_resistance_at_zero_frequency(current_a):
    behind = np.cumsum(FARADS[::-1])[::-1] / FARADS.sum()
    log = Log("log", *discharge_log(current_a, sample_s=0.005 / current_a, late=0))
    assert discharge_of(log, 2.5, current_a).esr_ohm == pytest.approx(OHMS @ behind**2, rel=0.01)


@pytest.mark.parametrize("gap_s", [0.3, 1, 5])
def test_a_hold_that_is_logged_slowly_is_not_taken_to_end_after_the_step(gap_s):
    log = bent(3, 0.02)
    result = discharge_of(
        Log(
            "log",
            np.where(log.time_s > 0, 1, 1e3) * log.time_s - gap_s * (log.time_s <= 0),
            log.u_v,
        ),
        3,
        3,
    )
    assert result.hold_v in (None, pytest.approx(3))
    assert result.esr_ohm is None or abs(result.esr_ohm - 0.025) < 2 * result.u_esr_ohm


def test_the_esr_of_slow_pores_grows_in_step_with_their_resistance_at_any_current():
    ohms, farads = np.array([0.03, 0.02, 0.05, 0.3, 3, 40]), np.array([1.5, 1.5, 1, 0.5, 0.3, 0.2])
    found = [
        discharge_of(Log("", *discharge_log(amps, ohms=k * ohms, farads=farads)), 2.5, amps).esr_ohm
        / k
        for amps in (0.1, 0.5, 1)
        for k in (1, 1.2, 1.4, 1.8)
    ]
    assert max(found) / min(found) < 1.05


def test_a_window_that_contradicts_the_step_is_flagged():
    result = discharge_of(bent(0.3, 0.15), 3, 0.3, straight_part=(0.85, 0.95))
    assert result.esr_ohm < 0.02
    assert "step of 24.8" in next(f.message for f in result.flags if f.cause == "esr_doubtful")


def test_a_step_past_u1_gives_no_capacitance():
    result = discharge_of(bent(30, 0.002), 3, 30)
    assert (result.c_f, result.esr_ohm) == (None, pytest.approx(0.025, rel=0.01))


def test_a_logged_current_shows_that_a_level_voltage_was_no_hold():
    log = bent(3, 0.002)
    charging = Log("log", log.time_s, log.u_v, np.where(log.time_s > 0, -3.0, 3.0))
    result = discharge_of(charging, 3)
    assert (result.esr_ohm, causes(result)) == (None, {"no_esr"})


@pytest.mark.parametrize("skipped", [0, 1, 3])
def test_a_real_log_that_begins_under_load_is_flagged(samples, skipped):
    for path in (samples / "lot").glob("C_A4_DUT1*.csv"):
        log = read_log(path)
        start = skipped + int(np.argmax(log.u_v < log.u_v[0] - 0.04))
        result = discharge_of(Log("", log.time_s[start:], log.u_v[start:]), 3, 3)
        assert causes(result) & {"no_esr", "hold_unseen"}, path.name


def test_every_real_cell_agrees_with_the_drop_that_its_authors_found(samples):
    paths = sorted((samples / "lot").glob("C_*.csv"))
    assert len(paths) >= 27
    for path in paths:
        head = dict(re.findall(r"^(U3|U_R|I_dc),(.+)$", path.read_text(), re.MULTILINE))
        drop_v, rated_v, current_a = (float(head[key]) for key in ("U3", "U_R", "I_dc"))
        result = discharge_of(read_log(path), rated_v, current_a)
        assert result.esr_ohm == pytest.approx(drop_v / current_a, rel=0.08), path.name
        assert not result.flags
