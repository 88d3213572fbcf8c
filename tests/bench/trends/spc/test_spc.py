import numpy as np
import pytest

from bench.errors import InputError
from bench.trends import baseline
from bench.trends.request import Sigma
from bench.trends.spc import rules
from bench.trends.spc.outliers import medians, outlier_scores
from bench.trends.spc.steps import Series
from bench.trends.spc.subgroups import Subgroups, sigma_within, spread_moments
from tests.bench.trends.stores import normal_lots


def estimated(lots, kind):
    groups = Subgroups.of(lots.ravel(), [lots.shape[1]] * len(lots))
    return baseline.with_sigma(baseline.estimate(["lot"] * len(lots), groups), kind)


def test_the_chart_constants_match_the_printed_tables():
    n = np.array([2, 5, 10, 25])
    d2, d3 = spread_moments(n, "range")
    assert d2 == pytest.approx([1.128, 2.326, 3.078, 3.931])
    assert d3 == pytest.approx([0.853, 0.864, 0.797, 0.708], abs=6e-4)
    assert spread_moments(n, "sd")[0] == pytest.approx([0.7979, 0.9400, 0.9727, 0.9896], abs=6e-5)


@pytest.mark.parametrize("kind", ["range", "sd"])
def test_sigma_is_unbiased_with_unequal_sizes(kind):
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, 12, 5000)
    groups = Subgroups.of(rng.normal(100, 2, sizes.sum()), sizes)
    assert sigma_within(groups, kind) == pytest.approx(2, rel=0.015)


@pytest.mark.parametrize(
    ("rule", "z"),
    [
        ("two-of-three", [0, -2.1, 0, -2.1]),
        ("four-of-five", [1.1, 1.1, 0, 1.1, 1.1]),
        ("run-of-8", [-1] + [0.1] * 8),
        ("run-of-9", [1] + [-0.1] * 9),
        ("drift", [1, 0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("zigzag", [0.5, -0.5] * 7),
        ("hugging", [2] + [0.2] * 15),
        ("mixture", [0] + [1.5, -1.5] * 4),
    ],
)
def test_a_run_rule_marks_only_the_point_that_completes_its_pattern(rule, z):
    assert np.flatnonzero(rules.patterns(np.array(z))[rule]).tolist() == [len(z) - 1]


def test_points_on_opposite_sides_make_no_zone_pattern():
    assert not rules.patterns(np.array([2.5, 0, -2.5]))["two-of-three"].any()


def test_rules_are_quiet_unless_named():
    assert rules.choose([]) == ("limits", "spread")
    assert rules.choose(["cusum", "quiet"]) == ("limits", "spread", "cusum")
    with pytest.raises(InputError, match=r"--rules weco.*western-electric"):
        rules.choose(["weco"])


@pytest.mark.parametrize(("between", "kind"), [(0, Sigma.WITHIN), (3, Sigma.BETWEEN)])
def test_capability_intervals_cover_the_truth(between, kind):
    truth = {"cp": 50 / 6, "cpk": 20 / 3}
    found = [
        baseline.capability_of(estimated(normal_lots(25, 10, 2, between, seed), kind), 100, 150)
        for seed in range(400)
    ]
    for name, width in truth.items():
        index = width / np.hypot(2, between)
        covered = np.mean([getattr(c, name).low < index < getattr(c, name).high for c in found])
        assert 0.9 < covered < 0.99


def test_one_limit_gives_cpk_but_no_cp():
    own = estimated(normal_lots(), None)
    found = baseline.capability_of(own, None, 130)
    assert found.cp is None
    assert found.cpk.value == pytest.approx((130 - own.center) / 3 / own.sigma_within)


def test_lots_are_said_to_differ_only_when_they_do():
    def share(between):
        lots = (normal_lots(25, 10, 2, between, seed) for seed in range(200))
        return np.mean([estimated(own, None).lots_differ for own in lots])

    assert share(0) < 0.04
    assert share(1.5) > 0.98


def test_medians_of_unequal_groups():
    values = np.array([3.0, 1, 2, 9, 5, 6, 8, 7])
    assert medians(values, np.array([3, 1, 4])).tolist() == [2, 9, 6.5]


def test_two_bad_cells_do_not_hide_each_other_and_sound_cells_are_left_alone():
    lots = normal_lots(200, 10, between=10, seed=1)
    lots[7, :2] -= 25
    assert np.flatnonzero(outlier_scores(lots.ravel(), np.full(200, 10))).tolist() == [70, 71]


def test_normal_cells_are_outliers_about_as_seldom_as_4_sigma_says():
    scores = outlier_scores(normal_lots(20_000, 10).ravel(), np.full(20_000, 10))
    assert 0 < np.mean(scores != 0) < 2e-4


def test_steps_are_placed_and_sized():
    values = np.random.default_rng(2).normal(0, 1, 200) + np.repeat([0, 6, 0, -4], [50, 8, 92, 50])
    steps = Series(values, 0.01).steps
    assert [step.index for step in steps] == [50, 58, 150]
    assert [step.size for step in steps] == pytest.approx([6, -6, -4], abs=1)


@pytest.mark.parametrize("odd", [[], [20], [20, 21], [39]])
def test_odd_points_and_constants_are_no_steps(odd):
    for values in (np.random.default_rng(3).normal(5, 1, 40), np.full(40, 0.1)):
        values[odd] += 30
        assert Series(values, 0.01).steps == []
