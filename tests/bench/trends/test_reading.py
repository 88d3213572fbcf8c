"""The quick ways of reading a store give what a plain query of the whole of it gives."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bench.core.results import RunRecord
from bench.history.audit.voiding import void
from bench.history.compaction import compact
from bench.history.store import Store
from bench.history.views import connect
from bench.trends.causes.rig_records import rig_records
from bench.trends.causes.track import Track
from bench.trends.request import Selection
from bench.trends.selecting.reading import read_results
from tests.bench.history import records
from tests.bench.trends.stores import add, day, trend_of

SLOPE = "slope_f_per_ohm"
NIGHTS = 8


def run_id(night):
    return f"{day(night):%Y%m%dT%H%M%SZ}-{night:08x}"


def write_tangle(store, nights=NIGHTS):
    """Six rigs, three batches and two setups in no order, with retests, revisions and voids."""
    rng, cells = np.random.default_rng(0), 40
    for night in range(nights):
        columns = {
            "serial": [f'{"sS"[night % 2]}"é{number}' for number in rng.permutation(60)[:cells]],
            "batch": [f"B{night + later}" for later in rng.integers(3, size=cells)],
            "part": "p",
            "rig": [[None, *"abcde"][number] for number in rng.integers(6, size=cells)],
            "rig_kind": "none",
            "slot": rng.integers(3, 6, cells),
            "measured_at": [day(night + number / 100) for number in range(cells)],
            "method": "import",
            "tau_grid": "",
            "verdict": rng.choice(["PASS", "FAIL", "ERROR"], cells),
            "figures": [{"u0_v": u0_v, "other": 1.0} for u0_v in rng.choice([2.5, 1.0], cells)],
            "limits": [[{"figure": SLOPE, "min": night, "max": 200}]] * cells,
            SLOPE: rng.normal(120, 2, cells),
        }
        Store(store).add_result_columns(run_id(night), columns)
        if night % 2 == 0:
            limits = [[{"figure": SLOPE, "min": night, "max": 300}]] * cells
            revised = {"revision": 1, "limits": limits, SLOPE: columns[SLOPE] + 1}
            Store(store).add_result_columns(run_id(night), columns | revised)
    void([run_id(nights - 1)], store, reason="the wrong file", operator="op")


@pytest.fixture(scope="module", params=["loose", "compacted"])
def tangle(request, tmp_path_factory):
    store = tmp_path_factory.mktemp("tangle")
    write_tangle(store)
    if request.param == "compacted":
        compact(store)
    return store


def test_each_result_keeps_its_own_names_and_setup(tangle):
    columns = f"serial, batch, rig, run_id, figures['u0_v'], {SLOPE}"
    with connect(tangle) as history:
        read = read_results(history, Selection("p"), [SLOPE])
        plain = history.query(f"SELECT {columns} FROM results").rows
    found = [
        (
            read.serial[row],
            read.batch_names[read.batch[row]],
            read.rig_names[read.rig[row]],
            read.run_ids[read.run[row]],
            dict(read.all_conditions[read.conditions[row]].stated)["u0_v"],
            value,
        )
        for row, value in enumerate(read.figures[SLOPE])
    ]
    assert len(found) == 40 * (NIGHTS - 1)
    assert set(found) == set(plain)


@pytest.mark.parametrize(("retest", "pick"), [("first", "arg_min"), ("last", "arg_max")])
def test_batch_means_count_each_cell_once(tangle, retest, pick):
    with connect(tangle) as history:
        plain = history.query(
            f"""SELECT batch, avg(x) FROM (
                    SELECT batch, {pick}({SLOPE}, measured_at) AS x FROM results
                    WHERE verdict <> 'ERROR' GROUP BY batch, lower(serial)) GROUP BY batch"""
        ).rows
    trend = trend_of(tangle, pool=True, retest=retest)
    assert trend.counts.retests
    assert {batch.batch: batch.mean for batch in trend.batches} == pytest.approx(dict(plain))


def test_the_specification_is_that_of_the_latest_revision_that_was_not_voided(tangle):
    trend = trend_of(tangle, pool=True)
    assert (trend.lsl, trend.usl) == (NIGHTS - 2, 300)


def test_setups_that_were_stored_together_get_the_same_ids_in_any_order(tmp_path):
    rows = [{SLOPE: 1.0, "figures": {"u0_v": u0_v}} for u0_v in (1.0, 2.5)]
    stores = add(tmp_path / "up", rows), add(tmp_path / "down", rows[::-1])
    up, down = ({s.id: s.conditions for s in trend_of(own, pool=True).setups} for own in stores)
    assert up == down


def test_a_view_of_some_runs_has_their_revisions_and_not_what_was_voided(tangle):
    wanted = {run_id(2), run_id(3), run_id(NIGHTS - 1)}
    sql = "SELECT run_id, revision, count(*) FROM results GROUP BY ALL ORDER BY ALL"
    with connect(tangle) as history:
        rows = history.query_runs("results", wanted.__contains__, sql).rows
        assert rows == [(run_id(2), 1, 40), (run_id(3), 0, 40)]
        assert len(history.query(sql).rows) == NIGHTS - 1


def test_only_the_checks_near_a_change_are_read(tmp_path):
    runs = [records.run(run_id=run_id(night), started_at=day(night)) for night in range(0, 50, 10)]
    runs.append(records.run(run_id="undated", started_at=day(25)))
    checks = [records.verification(run) for run in runs]
    checks = [replace(c, loads=(replace(c.loads[0], passed=True, pulses=()),)) for c in checks]
    Store(tmp_path).add_records([RunRecord(r, (c,), ()) for r, c in zip(runs, checks, strict=True)])

    def nights(since, until):
        with connect(tmp_path) as history:
            [record] = rig_records(
                history, SLOPE, [checks[0].station.rig_kind], since, until
            ).values()
        return [round((at - day(0).timestamp()) / 86400) for at in record.references[0].at]

    assert nights(day(11).timestamp(), day(30).timestamp()) == [10, 20, 25, 30]
    assert nights(-math.inf, math.inf) == [0, 10, 20, 25, 30, 40]


def test_a_clear_step_is_judged_from_close_by_and_a_slow_drift_is_not():
    times = np.arange(1000.0)
    noise = np.random.default_rng(0).normal(size=1000)
    sudden = Track(times, noise + 5 * (times >= 600), 0.01)
    [(_, step)] = sudden.steps
    assert sudden.span(sudden.close_up(step)) == pytest.approx((500, 700), abs=5)
    slow = Track(times, noise + times / 1000, 0.01)
    assert [slow.close_up(step) for _, step in slow.steps] == [step for _, step in slow.steps] != []
