"""Which results count."""

import re
from datetime import datetime

import numpy as np
import pytest

from bench.errors import InputError
from bench.history.compaction import compact
from bench.history.store import Store
from bench.history.views import connect
from bench.trends.frames import cells_frame
from bench.trends.request import Retest, Selection
from bench.trends.results import Counts
from bench.trends.trend import all_trends
from tests.bench.history import records
from tests.bench.trends.stores import add, batches, day, trend_of

SWEPT = {"method": "stepped", "rig_kind": "hardware", "tau_grid": "0.1 1 10", "rig": "a"}
WINDOW = {"window_from_s": 0.1, "window_to_s": 10.0}


def result(serial, number, slope, verdict="PASS", **columns):
    own = {"serial": serial, "measured_at": day(number), "slope_f_per_ohm": slope}
    return own | {"verdict": verdict} | columns


@pytest.fixture(scope="module")
def retested(tmp_path_factory):
    rows = [
        result("a", 0, 500.0, "ERROR"),
        result("a", 1, 90.0, "FAIL"),
        result("a", 5, 110.0),
        result("b", 1, 120.0),
        result("c", 1, None, "FAIL"),
        result("d", 1, float("nan"), "FAIL"),
        result("a", 3, 130.0, batch="B1"),
        result("e", 4, None, "ERROR", batch="B2"),
    ]
    return add(tmp_path_factory.mktemp("store"), rows)


@pytest.mark.parametrize(("rule", "mean", "good"), [(Retest.FIRST, 105, 1), (Retest.LAST, 115, 2)])
def test_a_retested_cell_counts_once_and_the_rest_is_counted(retested, rule, mean, good):
    trend = trend_of(retested, retest=rule)
    assert [(b.batch, b.n, b.mean) for b in trend.batches] == [("B0", 2, mean), ("B1", 1, 130)]
    assert trend.counts == Counts(cells=3, retests=1, error=2, pending=0, no_value=2)
    assert trend.batches[0].yield_fraction == good / 4


def test_limits_that_are_asked_for_decide_the_yield(retested):
    assert trend_of(retested, {"usl": 125}).yield_fraction == pytest.approx(2 / 3)


def test_pending_and_unswept_cells_are_counted_and_a_revision_replaces_its_result(tmp_path):
    store = Store(tmp_path)
    store.add_run(records.run())
    cell = records.cell
    store.add_measurement(cell("pending", part="p"))
    unswept = cell("empty", part="p", sweep=None, pulses=(), verdict=records.Verdict.ERROR)
    store.add_results([cell("1", part="p"), cell("2", part="p"), unswept])
    store.add_results([cell("2", part="p", revision=1, verdict=records.Verdict.FAIL)])
    trend = trend_of(tmp_path)
    assert trend.counts == Counts(cells=2, retests=0, error=1, pending=1, no_value=0)
    assert (trend.figure, trend.center, trend.yield_fraction) == ("slope_ref_f_per_ohm", 124, 0.5)
    assert (trend.lsl, trend.usl, trend.simulated) == (100, 145, True)
    other = trend_of(tmp_path, figure="r1_ohm")
    assert (other.center, other.lsl, other.usl, other.unit) == (0.03, None, 0.045, "Ω")


@pytest.mark.parametrize(
    "difference",
    [
        {"method": "single"},
        {"rig_kind": "none"},
        {"tau_grid": "0.1 2 10"},
        {"window_to_s": 1.0},
        {"reference_loop_ohm": 0.02},
        {"capacitance_per_v": 0.0},
    ],
)
def test_unlike_results_are_never_pooled_unasked(tmp_path, difference):
    old, new = batches([[1, 3]], **SWEPT | WINDOW), batches([[7]], 1, **SWEPT | WINDOW | difference)
    with pytest.raises(InputError, match=r"(?s)measured in 2 ways.*2 results.*--setup"):
        trend_of(add(tmp_path, old + new))


def test_simulated_results_join_real_ones_only_by_name(tmp_path):
    rows = batches([[1, 3]]) + batches([[5, 7]], 1, **SWEPT)
    add(tmp_path, rows + batches([[50, 70]], 2, **SWEPT | {"rig_kind": "emu"}))
    latest, pooled = trend_of(tmp_path, setups=("latest",)), trend_of(tmp_path, pool=True)
    assert (latest.center, pooled.center, pooled.simulated) == (6, 4, False)
    assert "2 setups are pooled" in pooled.notes[0]
    assert "left out: 2 of" in pooled.notes[1]
    with connect(tmp_path) as history:
        each = all_trends(history)
    assert [(trend.center, trend.simulated) for trend in each] == [
        (60, True),
        (6, False),
        (2, False),
    ]
    mixed = trend_of(tmp_path, setups=tuple(trend.setups[0].id for trend in each[:2]))
    assert (mixed.center, mixed.simulated) == (33, True)
    assert "simulated and real results are pooled" in mixed.notes[0]


def test_a_trial_on_the_simulator_does_not_hinder_the_real_trend(tmp_path):
    trend = trend_of(add(tmp_path, batches([[1, 3]]) + batches([[50]], 1, rig_kind="sim")))
    assert (trend.center, trend.simulated) == (2, False)
    assert re.fullmatch(r".* left out: 1 of import-\w+ \(simulated\)", trend.notes[0])


def test_each_value_keeps_its_serial_across_files_threads_and_a_pack(tmp_path):
    for run in range(4):
        numbers = np.arange(run, 12_000, 4)
        columns = {
            "serial": [f"{n}\0" if n == 1 else str(n) for n in numbers],
            "batch": [f"B{n % 7}" for n in numbers],
            "part": [("p", "p", "q", "p", "rare")[n % 5 if n < 100 else n % 3] for n in numbers],
            "slope_f_per_ohm": numbers * 1.0,
        }
        usual = {"measured_at": day(0), "method": "import", "verdict": "PASS"}
        Store(tmp_path).add_result_columns(f"run-{run}", columns | usual)
    for _ in ("loose", "packed"):
        with connect(tmp_path) as history:
            cells = cells_frame(history, Selection("p"))
            assert history.query("SELECT count(*) FROM results").rows == [(12_000,)]
        assert len(cells) == 60 + 7933
        assert (cells.serial.str.rstrip("\0").astype(int) == cells.slope_f_per_ohm).all()
        compact(tmp_path)


def test_pooling_with_results_that_were_not_restated_takes_the_plain_slope(tmp_path):
    restated = batches([[5]], 1, slope_ref_f_per_ohm=9.0, reference_loop_ohm=0.02, **SWEPT)
    trend = trend_of(add(tmp_path, batches([[1]]) + restated), pool=True)
    assert (trend.figure, trend.center) == ("slope_f_per_ohm", 3)


def test_a_setup_without_a_slope_is_charted_by_its_capacitance(tmp_path):
    rows = [{"method": "discharge", "c_total_f": 5.0}, *batches([[1]]), {"part": "bare"}]
    with connect(add(tmp_path, rows)) as history:
        found = [(trend.figure, trend.center) for trend in all_trends(history)]
    assert found == [("slope_f_per_ohm", 1), ("c_total_f", 5)]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    rows = [
        {"batch": f"L{k // 2}", "measured_at": day(k // 2), "slope_f_per_ohm": 2.0**k}
        | {"rig": "ab"[k % 2], "slot": 3 + k % 3, "firmware": "1" if k else "0"}
        | {"extra": [('Oven "no"', f"00{k % 2}"), ("operator", "it's" if k == 4 else "x")]}
        | {"figures": [("own'_v", float(k))]}
        for k in range(6)
    ]
    return add(tmp_path_factory.mktemp("store"), rows)


@pytest.mark.parametrize(
    ("selection", "total"),
    [
        ({"rigs": ("b",)}, 2 + 8 + 32),
        ({"slots": (3, 4), "rigs": ("a",)}, 1 + 16),
        ({"where": {'oven "NO"': "001"}}, 2 + 8 + 32),
        ({"where": {"operator": "it's"}}, 16),
        ({"where": {"firmware": "0"}}, 1),
        ({"batches": ("L0", "*2")}, 1 + 2 + 16 + 32),
        ({"since": day(1), "until": day(2)}, 4 + 8),
        ({"since": day(9)}, 0),
        ({"figure": "own'_v"}, 15),
    ],
)
def test_filters_choose_the_cells(mixed, selection, total):
    assert sum(batch.n * batch.mean for batch in trend_of(mixed, **selection).batches) == total


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"rigs": ("a' OR 'x' = 'x",)}, "no result of part p matches .*--rig can be a, b"),
        ({"where": {'Oven "no"': "1"}}, '--where Oven "no" can be 000, 001'),
        ({"where": {"ovn": "1"}}, "--where ovn: no such column; use .*Oven"),
        ({"batches": ("L.",)}, "--batch L.: no such batch"),
        ({"figure": "1; DROP"}, "--figure can be own'_v, slope_f_per_ohm"),
        ({"setups": ("x",)}, r"(?s)--setup x: no such setup.*import-"),
        ({"setups": ("x",), "pool": True}, "not both"),
        ({"since": day(2), "until": day(1)}, "--since must be before"),
        ({"since": datetime.fromisoformat("2026-01-01")}, "no time zone"),
        ({"rigs": "a"}, "takes a tuple"),
    ],
)
def test_a_selection_that_cannot_be_met_says_why(mixed, selection, message):
    with pytest.raises(InputError, match=message):
        trend_of(mixed, **selection)


def test_only_errors_give_no_trend(tmp_path):
    add(tmp_path, [result("a", 0, 120.0, "ERROR")])
    with pytest.raises(InputError, match="1 ERROR, 0 PENDING"):
        trend_of(tmp_path)
    with connect(tmp_path) as history:
        assert all_trends(history) == []
