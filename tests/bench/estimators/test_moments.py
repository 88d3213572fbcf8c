"""Pulses that are written down from one RC's closed form, with no simulator between."""

from dataclasses import replace

import numpy as np
import pytest

from bench.core.pulse import Integrals, Pulse, Window
from bench.errors import MeasurementError
from bench.estimators.edges import find_edges
from bench.estimators.moments import curve_of

R_OHM, LOOP_OHM, C_F, U0_V, STEP_S = 0.03, 0.02, 0.4, 2.5, 1e-5
DECAY_S = (R_OHM + LOOP_OHM) * C_F


def pulse_of(taus_s, delay=0, opens=True):
    """A pulse whose switch follows its gate `delay` samples late."""
    length = round(taus_s[-1] / STEP_S)
    t_s = (np.arange(-100, length + 600) + 0.5 - delay) * STEP_S
    closed = (t_s > 0) & ((t_s < taus_s[-1]) | (not opens))
    emf_v = U0_V * np.exp(-np.clip(t_s, 0, taus_s[-1] if opens else None) / DECAY_S)
    i_a = closed * emf_v / (R_OHM + LOOP_OHM)
    u_v = emf_v - R_OHM * i_a

    def integrals(n):
        return Integrals(*(float(x[:n].sum()) * STEP_S for x in (i_a, u_v, i_a**2, i_a * u_v)))

    def window(first, last):
        parts = i_a[first:last], u_v[first:last], integrals(first), integrals(last)
        return Window((first - 100) * STEP_S, STEP_S, *parts)

    marks = [100 + round(tau_s / STEP_S) for tau_s in taus_s]
    windows = (window(0, 500), *(window(mark - 200, mark + 400) for mark in marks))
    open_s = taus_s[-1] if opens else np.inf
    return Pulse(tuple(taus_s), 0.0, open_s, windows, STEP_S, U0_V, 0, 0, 0, 0, 0)


@pytest.mark.parametrize("delay", [0, 120])
@pytest.mark.parametrize("opens", [True, False])
def test_one_rc_gives_its_own_values_at_every_tau(delay, opens):
    curve = curve_of([pulse_of([0.01, 0.02, 0.05], delay, opens)])
    for point, tau_s in zip(curve.points, [0.01, 0.02, 0.05], strict=True):
        assert (point.tau_s, point.c_f, point.r_ohm) == pytest.approx((tau_s, C_F, R_OHM), rel=1e-4)
        assert point.u1_v == pytest.approx(U0_V * np.exp(-tau_s / DECAY_S), rel=1e-4)
    assert (curve.r1_ohm, curve.loop_ohm) == pytest.approx((R_OHM, LOOP_OHM), rel=1e-4)
    assert [flag.cause for flag in curve.flags] == ([] if opens else ["r1_unchecked"])


def test_an_uncertain_zero_weighs_on_c_in_proportion_to_tau():
    for tau_s in (0.2, 0.4):
        (point,) = curve_of([replace(pulse_of([tau_s]), u_zero_a=0.01)]).points
        assert point.u_c_f == pytest.approx(0.01 * tau_s / U0_V, rel=0.01)


def test_a_gain_error_moves_c_and_r_in_opposite_ways():
    covariance = curve_of([pulse_of([0.05])], u_ratio=0.01).covariance
    expected = 1e-4 * np.outer([C_F, -R_OHM], [C_F, -R_OHM])
    assert covariance[:2, :2] == pytest.approx(expected, rel=0.01)


def test_a_fall_that_is_lost_in_the_noise_is_refused():
    with pytest.raises(MeasurementError, match="fell too little"):
        curve_of([replace(pulse_of([0.01]), u_u0_v=0.3)])


def test_noise_on_the_flat_current_of_a_large_cell_is_not_taken_for_bounce():
    random, nothing = np.random.default_rng(0), Integrals(0, 0, 0, 0)
    closed = np.arange(600) >= 100
    for _ in range(200):
        i_a = 50 * closed + random.normal(0, 0.03, 600)
        u_v = 2.5 - 1.5 * closed + random.normal(0, 0.001, 600)
        window = Window(-100 * STEP_S, STEP_S, i_a, u_v, nothing, nothing)
        pulse = Pulse((0.004,), 0.0, np.inf, (window,), STEP_S, U0_V, 0, 0.03, 0.001, 0, 0)
        assert find_edges(pulse).bounce_s == 0
