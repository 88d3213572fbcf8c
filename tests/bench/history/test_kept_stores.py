"""What a release stored opens whole in every later one. Never make a released store again."""

import json
import shutil
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from bench.history.compaction import compact
from bench.history.format.parquet import arrow_schema
from bench.history.schema import DATASETS, FORMAT
from bench.history.store import Store
from tests.bench.history.make_store import STORES, digests
from tests.bench.history.records import run, whole_run
from tests.bench.history.stores import add_night, rows


@pytest.fixture(params=[path.stem for path in sorted(STORES.glob("*.json"))])
def kept(request, tmp_path):
    return shutil.copytree(STORES / request.param, tmp_path / request.param)


def test_the_columns_have_not_changed_without_a_new_format():
    for dataset in DATASETS:
        files = STORES.glob(f"*/v{FORMAT}/{dataset}/*/*.parquet")
        assert {pq.read_schema(file).equals(arrow_schema(dataset)) for file in files} == {True}, (
            dataset
        )


def test_every_column_of_every_view_is_as_it_was(kept):
    expected = json.loads((STORES / f"{kept.name}.json").read_text())
    found = digests(kept)
    assert {name: found.get(name) for name in expected} == expected


def test_a_run_loads_whole_and_the_store_takes_more(kept):
    store = Store(kept)
    add_night(store, 1)
    assert compact(kept).damaged == ()
    loaded = store.load_run(run().run_id)
    assert replace(loaded, cells=tuple(sorted(loaded.cells, key=lambda c: c.serial))) == whole_run()
    assert rows(kept, "SELECT count(*) FROM results") == [(4 + 2 + 9 + 1,)]


def test_its_raw_pulses_still_give_its_results(kept, capbench):
    [(run_id,)] = rows(kept, "SELECT DISTINCT run_id FROM results WHERE batch = 'L2'")
    sql = "SELECT verdict, slope_f_per_ohm FROM results WHERE batch = 'L2' ORDER BY serial"
    (_, good), (_, clogged) = rows(kept, sql)
    assert capbench("recompute", run_id, "--store", kept).code in (0, 1)
    assert rows(kept, sql) == [
        ("PASS", pytest.approx(good, rel=0.01)),
        ("FAIL", pytest.approx(clogged, rel=0.01)),
    ]


def test_its_imported_rows_have_a_trend_with_the_frozen_baseline(kept, capbench):
    trend = capbench("trend", "--store", kept, "--part", "older", "--json").json
    assert (trend["center"], len(trend["batches"])) == (120, 3)
    assert trend["baseline"]["batches"] == ["B1", "B2"]


@pytest.mark.slow
def test_a_released_setup_goes_on_at_its_own_voltage_and_no_other(kept, capbench, lab):
    [(part,)] = rows(kept, "SELECT DISTINCT part FROM results WHERE batch = 'L2'")
    [(text,)] = rows(
        kept,
        "FROM runs SELECT inputs['part'] WHERE kind = 'qa' AND part = '"
        + part
        + "' ORDER BY started_at DESC LIMIT 1",
    )
    trend = ("trend", "--store", kept, "--part", part, "--batch", "L2", "--json")
    [released] = capbench(*trend, "--setup", "latest").json["setups"]
    lab.batch.write_text("serial,slot,batch\nnew,3,L3\n")
    for u0_v in ("2.5", "2.0"):
        lab.part.write_text(text.replace("u0_v = 2.5", f"u0_v = {u0_v}"))
        assert capbench(*lab.qa_arguments, "--store", kept).code in (0, 1)
        [same] = capbench(*trend, "--setup", released["id"]).json["setups"]
        assert same["results"] == released["results"] + 1
    [latest] = capbench(*trend[:5], "--json", "--setup", "latest").json["setups"]
    assert (latest["conditions"], latest["results"]) == ({"u0_v": 2.0}, 1)


def test_its_decisions_and_its_certificate_still_hold(tmp_path, capbench):
    kept = shutil.copytree(STORES / "format1_with_actions", tmp_path / "kept")
    sql = "SELECT serial, status FROM standings WHERE batch IN ('L2', 'B9') OR serial = '31'"
    assert dict(rows(kept, sql)) == {"0001": "PASS", "0003": "CONCESSION", "31": "SCRAPPED"}
    [issued] = capbench("certificate", "--store", kept, "--json").json["certificates"]
    assert (issued["state"], issued["customer"]) == ("VALID", "Example")
    assert issued["number"] in Store(kept).record(issued["kept_as"]).read_text(encoding="utf-8")
