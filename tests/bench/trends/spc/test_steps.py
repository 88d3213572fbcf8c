"""Change points in awkward noise. The `change_points` benchmark measures the rates more finely."""

import numpy as np
import pytest

from bench.trends.spc.steps import Series
from tests.bench.trends.stores import add, batches, normal_lots, trend_of
from tests.benchmarks import change_points

SEEDS = range(20)


@pytest.mark.parametrize("case", change_points.CASES)
def test_a_step_is_found_in_any_noise_and_the_noise_is_not_taken_for_one(case):
    assert change_points.rates(case, 0, SEEDS)[1] <= 0.15
    assert max(change_points.rates(case, 4, SEEDS)) <= 0.15


def test_the_turing_series_whose_mean_and_noise_change_has_one_change(samples, capbench, tmp_path):
    """Five people marked it for the Turing Change Point Dataset, at 178 to 180."""
    table = samples / "spc/tcpd_quality_control_3.csv"
    assert capbench("import", table, "--store", tmp_path).code == 0
    [change] = capbench("trend", "--store", tmp_path, "--json").json["changes"]
    assert change["batch"] in ("B178", "B179", "B180")


def noisy(signal, seed):
    return Series(signal + np.random.default_rng(seed).normal(size=len(signal)), 0.01)


@pytest.mark.parametrize("count", [15, 40, 200])
@pytest.mark.parametrize("sigmas", [12, 1000])
def test_a_drift_is_never_taken_for_correlated_noise_or_a_wave(count, sigmas):
    for seed in SEEDS[:8]:
        sizes = [step.size for step in noisy(np.linspace(0, sigmas, count), seed).steps]
        assert sum(sizes) > 0.4 * sigmas


def test_a_fault_that_came_twice_is_not_taken_for_a_wave():
    twice = np.repeat([0, 5, 0, 5, 0], 20)
    for seed in SEEDS[:8]:
        found = [step.index for step in noisy(twice, seed).steps]
        assert found == pytest.approx([20, 40, 60, 80], abs=1)


@pytest.mark.parametrize("count", [1, 2, 10, 30, 200])
def test_values_without_noise_have_just_the_steps_that_they_were_given(count):
    assert Series(np.full(count, 7.0), 0.01).steps == []
    assert Series(np.arange(count) % 2 * 1.0, 0.01).steps == []
    if count >= 30:
        [step] = Series(1.0 * (np.arange(count) >= 20), 0.01).steps
        assert (step.index, step.size) == (20, pytest.approx(1))


def test_a_pattern_that_was_allowed_for_is_named(tmp_path):
    lots = normal_lots(100, n=3) + 4 * np.sin(2 * np.pi * np.arange(100) / 30)[:, None]
    trend = trend_of(add(tmp_path, batches(lots)))
    assert trend.changes == ()
    assert "rise and fall about every 30 batches (30 days)" in trend.notes[-1]


@pytest.mark.parametrize(
    "sizes",
    [{35: 50}, {10: 4, 35: 2000}, {8: 90, 16: -200, 24: 150, 32: 900}, {4: 70, 12: 9, 28: -300}],
)
@pytest.mark.parametrize("count", [40, 100])
def test_a_count_that_seldom_changes_shows_its_largest_step(count, sizes):
    """Such as the size of the firmware. Its smaller steps are neither a wave nor noise."""
    values = sum(size * (np.arange(count) >= at) for at, size in sizes.items()) + 31000.0
    series = Series(values, 0.01)
    assert max(sizes, key=lambda at: abs(sizes[at])) in [step.index for step in series.steps]
    assert not series.waves
