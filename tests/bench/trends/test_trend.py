"""Limits, signals and baselines."""

import numpy as np
import pytest

from bench.errors import InputError, StoreError
from bench.history.upload import upload
from bench.history.views import connect
from bench.trends import frames
from bench.trends.alerts import new_signals
from bench.trends.frozen import freeze
from bench.trends.request import Selection, Sigma
from tests.bench.trends.stores import add, batches, day, normal_lots, trend_of


def signalling(trend, rule="limits"):
    return [batch.batch for batch in trend.batches if rule in batch.signals]


def frozen(store, **charting):
    trend = trend_of(store, charting)
    with connect(store) as history:
        freeze(history, Selection("p"), trend)
    return trend


def test_each_batch_has_the_limits_of_its_own_size(tmp_path):
    # Every range is 2.256, which is 2 d2, so sigma is 2.
    rows = batches([[98.872, 101.128]] * 4 + [[103.0], [103.0] * 9, [90, 110]])
    trend = trend_of(add(tmp_path, rows), {"baseline": 4})
    assert [b.ucl for b in trend.batches[3:6]] == pytest.approx([100 + 6 / 2**0.5, 106, 102])
    assert [b.signals for b in trend.batches[3:]] == [(), (), ("limits",), ("spread",)]


@pytest.fixture(scope="module")
def differing(tmp_path_factory):
    lots = normal_lots(60, 20, between=3)
    lots[-1] -= 25
    return add(tmp_path_factory.mktemp("store"), batches(lots))


def test_lots_that_differ_are_noticed_and_between_limits_stay_quiet(differing):
    within, between = trend_of(differing), trend_of(differing, {"sigma": Sigma.BETWEEN})
    assert len(signalling(within)) > 20
    assert "--sigma between" in within.notes[0]
    assert signalling(between) == ["B59"]
    assert between.sigma == pytest.approx(np.hypot(2, 3), rel=0.25)
    assert trend_of(differing, {"sigma": Sigma.AUTO}).ucl == between.ucl


def test_showing_fewer_batches_moves_no_limit_and_no_signal(differing):
    rules = {"rules": ("nelson", "ewma", "cusum")}
    whole, late = trend_of(differing, rules), trend_of(differing, rules, since=day(50))
    assert late.batches == whole.batches[50:]
    assert late.counts.cells == 200


def test_ewma_and_cusum_find_a_small_shift_and_forget_it_with_a_new_baseline(tmp_path):
    offsets = np.r_[np.tile([-0.1, 0.1], 13), np.full(20, 1.5)]
    add(tmp_path, batches(100 + offsets[:, None] + [-1.128, 1.128]))
    rules = {"rules": ("limits", "ewma", "cusum")}
    trend = trend_of(tmp_path, rules | {"baseline": 26})
    assert not signalling(trend)
    # Each batch adds 1.5/√2 − 0.5 = 0.56 standard errors, and the limit is 5.
    assert signalling(trend, "cusum")[0] == "B34"
    assert signalling(trend, "ewma")[-1] == "B45"
    accepted = trend_of(tmp_path, rules | {"baseline_from": day(26)})
    assert (accepted.center, accepted.signals) == (pytest.approx(101.5), False)
    assert [batch.ucl is None for batch in accepted.batches] == [True] * 26 + [False] * 20
    assert "starts after 26 of the batches shown, which are not judged" in accepted.notes[-2]


def test_a_cause_found_in_one_slot_alone_is_said_to_lack_the_others(tmp_path):
    add(tmp_path, batches([*normal_lots(10), *normal_lots(10) - 20], slot=3))
    assert "leave out --rig and --slot" in trend_of(tmp_path, slots=(3,)).notes[-1]
    assert not any("--slot" in note for note in trend_of(tmp_path).notes)


def test_a_frozen_baseline_outlasts_older_imports_and_reaches_the_shared_store(tmp_path):
    store, shared = add(tmp_path / "store", batches(normal_lots(between=3))), tmp_path / "shared"
    before = frozen(store, baseline=10, sigma=Sigma.BETWEEN)
    add(store, batches(normal_lots(5) - 50, first=-5))
    shared.mkdir()
    upload(store, shared)
    after = trend_of(shared)
    assert (after.center, after.lcl, after.ucl) == (before.center, before.lcl, before.ucl)
    assert after.baseline.frozen_at
    assert [b.batch for b in after.batches if b.in_baseline] == [f"B{k}" for k in range(10)]
    assert trend_of(store, {"baseline": 10}).center < 100
    assert frozen(store, baseline=5).center == trend_of(store).center


def test_a_frozen_baseline_holds_only_for_the_same_cells(tmp_path):
    frozen(add(tmp_path, batches(normal_lots(), rig="a", c_total_f=5.0)))
    of_rig, other_figure = trend_of(tmp_path, rigs=("a",)), trend_of(tmp_path, figure="c_total_f")
    assert of_rig.baseline.frozen_at is None
    assert "not used, as it is for another --rig;" in of_rig.notes[0]
    assert other_figure.center == 5
    assert not any("frozen" in note for note in other_figure.notes)


def test_a_new_setup_does_not_lose_the_frozen_baseline_without_a_word(tmp_path):
    frozen(add(tmp_path, batches(normal_lots(3))))
    add(tmp_path, batches(normal_lots(3), 3, tau_grid="1 2", slope_ref_f_per_ohm=120.0))
    trend = trend_of(tmp_path, setups=("latest",))
    assert "not used, as it is for another setup and --figure;" in trend.notes[1]


@pytest.mark.parametrize(
    ("old", "new"), [("{", ""), ('"format": 1', '"format": 2'), ('"n": 10', '"n": 11')]
)
def test_a_damaged_baseline_is_named_and_never_passed_over(tmp_path, old, new):
    frozen(add(tmp_path, batches(normal_lots())))
    (path,) = (tmp_path / "baselines").iterdir()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(StoreError, match=path.name):
        trend_of(tmp_path)


def test_one_cell_has_no_limits_and_cannot_be_frozen(tmp_path):
    trend = trend_of(add(tmp_path, batches([[120]])), {"lsl": 100, "rules": ("nelson", "cusum")})
    assert (trend.sigma, trend.ucl, trend.cpk, trend.signals) == (None, None, None, False)
    assert "no control limits" in trend.notes[0]
    with pytest.raises(InputError, match="no scatter"):
        frozen(tmp_path)
    with pytest.raises(InputError, match="--sigma between"):
        trend_of(tmp_path, {"sigma": Sigma.BETWEEN})


def test_after_a_constant_baseline_any_other_value_signals(tmp_path):
    add(tmp_path, batches([[0.1] * 3] * 3 + [[0.1] * 7, [0.1001] * 3]))
    trend = trend_of(tmp_path, {"baseline": 3, "usl": 1})
    assert (trend.sigma, trend.cpk, signalling(trend)) == (0, None, ["B4"])


def test_a_short_baseline_is_said_to_be_so(tmp_path):
    assert "3 of its 25 batches" in trend_of(add(tmp_path, batches(normal_lots(3)))).notes[0]


def test_an_outlier_is_named_and_the_frames_agree_with_pandas(tmp_path):
    lots = normal_lots(seed=1)
    lots[4, 2] = 90
    trend = trend_of(add(tmp_path, batches(lots)))
    outliers = frames.outliers_frame(trend)
    assert outliers[["serial", "batch", "value"]].values.tolist() == [["S42", "B4", 90]]
    with connect(tmp_path) as history:
        cells = frames.cells_frame(history, Selection("p"))
    expected = cells.groupby("batch", sort=False).slope_f_per_ohm.agg(["mean", "std", "min"])
    frame = frames.batches_frame(trend)
    assert frame[["mean", "sd", "min"]].to_numpy() == pytest.approx(expected.to_numpy())
    assert cells.measured_at.iloc[-1] == frame.measured_at.iloc[-1] == day(29)
    assert "summary" in frames.changes_frame(trend).columns


def test_a_run_alerts_only_for_its_own_batches_and_not_for_lots_that_always_differ(tmp_path):
    def alerts_after(rows):
        with connect(add(tmp_path, rows)) as history:
            latest = history.query("SELECT arg_max(run_id, stored_at) FROM results").rows[0][0]
            return new_signals(history, latest)

    lots = normal_lots(33, 20, between=3)
    add(tmp_path, batches(lots[:30]))
    (signal,) = alerts_after(batches(lots[30:31] - 30, 30))
    assert (signal.part, signal.batch, signal.rules) == ("p", "B30", ("limits",))
    assert "p batch B30: mean beyond the control limits" in signal.summary
    assert alerts_after(batches(lots[31:32] - lots[31].mean() + 124, 31)) == []
    assert alerts_after(batches([[1, 2]], 30, method="single", rig_kind="sim")) == []
