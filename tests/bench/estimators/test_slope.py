import numpy as np
import pytest

from bench.core.points import Curve, Point
from bench.estimators.slope import summarise
from tests.lab import ngspice_table

TABLE = ngspice_table("cell5f")


def curve(covariance=None, c_f=TABLE["c_f"], r_ohm=TABLE["r_ohm"]):
    rows = zip(TABLE["tau_s"], c_f, r_ohm, strict=True)
    return Curve(tuple(Point(*row, 1, 1, 2.5, 1, 0.02) for row in rows), 0.03, 0.02, covariance)


def test_the_slope_of_cell5f_is_the_published_one():
    assert summarise(curve()).slope_f_per_ohm == pytest.approx(121.56, abs=0.005)


def test_a_window_takes_in_the_grid_points_that_were_typed_roughly():
    slope, intercept = np.polyfit(TABLE["r_ohm"][2:7], TABLE["c_f"][2:7], 1)
    sweep = summarise(curve(), (0.03165, 0.316))
    assert (sweep.slope_f_per_ohm, sweep.intercept_f) == pytest.approx((slope, intercept))


def test_a_gain_error_counts_twice_in_the_slope_since_it_raises_c_and_lowers_r():
    direction = 0.01 * np.concatenate([TABLE["c_f"], -TABLE["r_ohm"], [0, 0]])
    sweep = summarise(curve(np.outer(direction, direction)))
    assert sweep.u_slope_f_per_ohm == pytest.approx(0.02 * sweep.slope_f_per_ohm)


def test_independent_errors_spread_the_slope_as_in_a_monte_carlo():
    errors = 0.002 * np.concatenate([TABLE["c_f"], TABLE["r_ohm"]])
    draws = np.random.default_rng(1).normal(size=(2000, 26)) * errors
    slopes = [np.polyfit(TABLE["r_ohm"] + d[13:], TABLE["c_f"] + d[:13], 1)[0] for d in draws]
    sweep = summarise(curve(np.diag(np.append(errors, [0, 0]) ** 2)))
    assert sweep.u_slope_f_per_ohm == pytest.approx(np.std(slopes), rel=0.05)
