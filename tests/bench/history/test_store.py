import errno
import math
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from bench.core.results import RunRecord, Verdict
from bench.errors import InputError, StoreError
from bench.history import schema
from bench.history.compaction import compact
from bench.history.folder import Folder
from bench.history.sql.definitions import VIEWS
from bench.history.store import Store
from bench.history.views import connect
from tests.bench.history.records import (
    AT,
    PULSE,
    SCALE,
    STATION,
    SWEEP,
    WINDOW,
    cell,
    metric,
    run,
    store_whole_run,
    verification,
    whole_run,
)
from tests.bench.history.stores import contents, rows


def test_a_run_comes_back_whole(store):
    store_whole_run(store)
    loaded = store.load_run(run().run_id)
    assert replace(loaded, cells=tuple(sorted(loaded.cells, key=lambda c: c.serial))) == whole_run()


def test_each_view_has_its_rows_once_however_often_they_are_stored(store):
    store_whole_run(store)
    store_whole_run(store)
    assert {view: len(rows(store, f"FROM {view}")) for view in VIEWS} == {
        "results": 4,
        "revisions": 5,
        "points": 4,
        "pulses": 2,
        "verifications": 2,
        "load_checks": 4,
        "load_points": 2,
        "runs": 1,
        "metrics": 1,
        "evidence": 0,
        "actions": 0,
        "standings": 4,
    }


def test_a_cell_is_pending_until_it_has_a_result(store):
    store.add_measurement(cell())
    assert rows(store, "SELECT serial, verdict, oven FROM results") == [("0001", "PENDING", "007")]
    store.add_results([cell()])
    assert rows(store, "SELECT serial, verdict, oven FROM results") == [("0001", "PASS", "007")]


def test_a_revision_leaves_the_old_result_in_place(store):
    store.add_results([cell()])
    store.add_results([cell(revision=1, verdict=Verdict.FAIL)])
    assert rows(store, "SELECT verdict FROM results") == [("FAIL",)]
    assert rows(store, "SELECT verdict FROM revisions ORDER BY revision") == [("PASS",), ("FAIL",)]


def test_another_verdict_under_a_stored_key_is_refused(store):
    store.add_results([cell(verdict=Verdict.FAIL)])
    with pytest.raises(StoreError, match="never overwritten"):
        store.add_results([cell()])
    assert rows(store, "SELECT verdict FROM results") == [("FAIL",)]


def test_a_figure_that_is_not_a_number_can_be_stored_again(store):
    odd = cell(sweep=replace(SWEEP, slope_f_per_ohm=math.nan))
    store.add_results([odd])
    store.add_results([odd])
    assert rows(store, "SELECT isnan(slope_f_per_ohm) FROM results") == [(True,)]


def test_plain_pandas_reads_results_and_keeps_leading_zeros(store):
    store.add_results([cell()])
    table = pd.read_parquet(store.path / "v1" / "results")
    assert table[["serial", "slope_f_per_ohm"]].values.tolist() == [["0001", 125.0]]


def test_the_latest_run_of_the_same_inputs_is_found_open_or_closed(store):
    later = run(1).run_id
    for other in (run(1), run(2, rig="rig-b"), run(3, inputs_digest="d2"), run(4, kind="hil")):
        store.add_run(other)
    assert (store.latest_run("rig-a", "d1"), store.is_closed(later)) == (later, False)
    store.close_run(later)
    assert (store.latest_run("rig-a", "d1"), store.is_closed(later)) == (later, True)
    assert store.latest_run("rig-b", "d2") is None


def test_a_time_without_a_zone_is_refused(store):
    with pytest.raises(StoreError, match="no time zone"):
        store.add_results([cell(measured_at=datetime.fromisoformat("2026-01-01"))])


def test_an_unknown_run_is_named(store):
    with pytest.raises(InputError, match="no run nope"):
        store.load_run("nope")


@pytest.mark.parametrize(
    ("record", "columns", "stored_otherwise"),
    [
        (run(), schema.DATASETS["runs"], ""),
        (cell(), schema.DATASETS["measurements"], "station sweep conditions evidence audit grades"),
        (SWEEP, schema.DATASETS["measurements"], "window_s"),
        (SWEEP.points[0], schema.POINT, ""),
        (SWEEP.flags[0], schema.FINDING, ""),
        (cell().limits[0], schema.LIMIT, ""),
        (STATION, schema.STATION, ""),
        (SCALE, schema.SCALE, ""),
        (PULSE, schema.PULSE, ""),
        (PULSE.rest, schema.READING, ""),
        (WINDOW, schema.WINDOW, ""),
        (WINDOW.after, schema.SUMS, ""),
        (verification(), schema.DATASETS["verifications"], "station"),
        (verification().loads[0], schema.LOAD, "pulses"),
        (verification().loads[0].points[0], schema.CHECKED_POINT, ""),
        (metric(), schema.DATASETS["metrics"], "station"),
    ],
)
def test_every_field_of_a_record_has_a_column(record, columns, stored_otherwise):
    assert {f.name for f in fields(record)} - {*columns} == {*stored_otherwise.split()}


def test_plain_duckdb_reads_results(store):
    store.add_results([cell()])
    files = f"{store.path.as_posix()}/v1/results/*/*.parquet"
    sql = "SELECT serial, extra['oven'] FROM read_parquet(?)"
    assert duckdb.connect().execute(sql, [files]).fetchall() == [("0001", "007")]


def test_a_metric_carries_the_commit_of_its_run(store):
    for value in (0.012, 0.013, 0.012):
        store.add_metrics([metric(value=value)])
    assert rows(store, "SELECT name, value, git_commit FROM metrics ORDER BY value") == [
        ("noise_a", 0.012, "abc123"),
        ("noise_a", 0.013, "abc123"),
    ]


@pytest.mark.parametrize("name", ["../../x", "C:\\x", "a'); DROP VIEW results; --", 'a"\0b', "CON"])
def test_names_reach_neither_a_path_nor_sql(tmp_path, name):
    store = Store(tmp_path / "deep" / "history")
    odd = run(run_id=name, rig=name, part=name)
    store.add_run(odd)
    store.add_results([cell(name, odd, batch=name, part=name, extra={name: name})])
    assert store.load_run(name).cells[0].serial == name
    assert rows(store, "FROM results WHERE batch = ?", name)[0][-1] == name
    assert {path.parent.parent.parent for path in contents(tmp_path)} == {store.path / "v1"}


@pytest.mark.parametrize("folder", ["lab's [2026] data", "part=7", "Prüfstand"])
def test_the_folder_may_have_any_name(tmp_path, folder):
    store = Store(tmp_path / folder)
    store.add_results([cell()])
    assert rows(store, "SELECT part FROM results") == [("cell-5f",)]


def test_batch_columns_never_hide_the_views_own(store):
    store.add_results(
        [cell(extra={"Verdict": "mine", "Oven": "1"}), cell("2", extra={"oven": "2"})]
    )
    assert rows(store, "SELECT verdict, extra_verdict, oven FROM results ORDER BY serial") == [
        ("PASS", "mine", "1"),
        ("PASS", None, "2"),
    ]


def test_a_full_disk_is_an_error_that_leaves_nothing_behind(store, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(store.path)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(StoreError, match="No space left"):
            store.add_measurement(cell())
    assert contents(store.path) == before
    store.add_measurement(cell())
    assert rows(store, "SELECT serial FROM results") == [("0001",)]


def test_a_nearly_full_disk_is_noticed_before_measuring(store, monkeypatch):
    usage = shutil.disk_usage(store.path)._replace(free=3_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(StoreError, match="3 MB free"):
        store.check_writable()


def test_a_file_is_on_the_disk_before_it_has_its_name(store, monkeypatch):
    steps = []
    rename = Path.replace
    store.add_measurement(cell("first"))
    monkeypatch.setattr(os, "fsync", lambda _: steps.append("sync"))
    monkeypatch.setattr(Path, "replace", lambda *paths: steps.append("name") or rename(*paths))
    store.add_measurement(cell())
    assert steps == 2 * ["sync", "name", "sync"][: 2 if os.name == "nt" else 3]  # And its receipt.


def test_storing_a_cell_touches_only_its_own_month(store, monkeypatch):
    for day in (40, 80):
        store.add_run(run(day))
        store.add_results([cell(of=run(day))])
    touched = []
    for name in ("names", "read"):
        method = getattr(Folder, name)
        monkeypatch.setattr(Folder, name, lambda *a, m=method: touched.append(a[1]) or m(*a))
    store.add_measurement(cell())
    store.add_results([cell()])
    assert {name.split("/")[2].rpartition(".")[2] for name in touched} == {"2026-03"}


def test_writers_at_once_lose_and_double_nothing(store):
    def write(number):
        Store(store.path).add_results([cell("both")])
        Store(store.path).add_results([cell(str(number))])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, range(3)))
    assert sorted(rows(store, "SELECT serial FROM results")) == [("0",), ("1",), ("2",), ("both",)]


def test_a_newer_format_is_neither_read_nor_written(store):
    (store.path / "v2").mkdir()
    for attempt in (
        lambda: connect(store.path),
        lambda: compact(store.path),
        lambda: store.add_measurement(cell()),
        lambda: store.load_run(run().run_id),
        store.check_writable,
    ):
        with pytest.raises(StoreError, match=r"format 2.*upgrade capbench"):
            attempt()


def test_results_given_as_columns_read_back_as_cells(store):
    columns = {
        "serial": ["01", "02"],
        "batch": "L1",
        "part": "p",
        "measured_at": AT,
        "method": "import",
        "verdict": "PASS",
        "r1_ohm": np.array([0.03, 0.04]),
        "extra": {"oven": ["007", None]},
    }
    store.add_result_columns(run().run_id, columns)
    store.add_result_columns(run().run_id, columns)
    cells = store.load_run(run().run_id).cells
    assert [(c.serial, c.measured_at, c.figures, c.extra) for c in cells] == [
        ("01", AT, {"r1_ohm": 0.03}, {"oven": "007"}),
        ("02", AT, {"r1_ohm": 0.04}, {}),
    ]
    with pytest.raises(StoreError, match="two results"):
        store.add_result_columns(run().run_id, columns | {"verdict": "FAIL"})


def test_whole_runs_go_straight_into_packs_once(tmp_path):
    store = Store(tmp_path)
    records = [RunRecord(run(n), (verification(run(n)),), (cell(of=run(n)),)) for n in range(3)]
    store.add_records(records)
    before = contents(tmp_path)
    store.add_records(records)
    store.add_results(records[0].cells)
    assert contents(tmp_path) == before
    assert len([path for path in before if "receipts" not in path.parts]) == len(
        ["runs", "verifications", "measurements", "points", "results", "endings"]
    )
    assert store.load_runs([r.run.run_id for r in records], pulses=True) == records
