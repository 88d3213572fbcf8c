import csv
import io
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from bench.history.store import Store
from tests.bench.history import records
from tests.bench.trends.stores import add, batches, damage, normal_lots


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    rows = batches(normal_lots(60, seed=5), rig="a", rig_kind="sim")
    last = batches(normal_lots(1) - 9, 60, rig="a", rig_kind="sim", batch="=1+1")
    return add(tmp_path_factory.mktemp("store"), rows + last)


def test_the_table_lists_the_latest_batches_and_a_signal_exits_1(store, capbench):
    outcome = capbench("trend", "--store", store, "--lsl", 100)
    assert outcome.code == 1
    for text in ("p: slope_f_per_ohm in F/Ω, SIMULATED", "11 earlier batches", "Cpk 3."):
        assert text in outcome.out
    assert "limits" in next(line for line in outcome.out.splitlines() if line.startswith("=1+1"))


def test_until_takes_in_its_whole_day_and_quiet_batches_exit_0(store, capbench):
    days = ("--since", "2026-01-02", "--until", "2026-01-03")
    outcome = capbench("trend", "--store", store, "--part", "p", *days, "--json")
    assert [batch["batch"] for batch in outcome.json["batches"]] == ["B1", "B2"]
    assert outcome.code == 0


def test_an_empty_span_of_days_is_said_to_be_empty(store, capbench):
    outcome = capbench("trend", "--store", store, "--since", "2030-01-01")
    assert (outcome.code, "no batch" in outcome.err) == (0, True)


def test_csv_is_safe_for_a_spreadsheet_and_files_leave_json_alone(store, capbench, tmp_path):
    printed = capbench("trend", "--store", store, "--csv", "-").out
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert (len(rows), rows[-1]["batch"], rows[-1]["simulated"]) == (61, "'=1+1", "True")
    files = ("--csv", tmp_path / "t.csv", "--html", tmp_path / "t.html")
    trend = capbench("trend", "--store", store, *files, "--json").json
    assert float(rows[3]["ewma_ucl"]) == trend["batches"][3]["ewma"]["ucl"]
    assert (tmp_path / "t.csv").read_text(encoding="utf-8-sig") == printed
    assert "Simulated results" in (tmp_path / "t.html").read_text(encoding="utf-8")


def test_rows_written_to_an_xlsx_name_are_a_workbook(store, capbench, tmp_path):
    capbench("trend", "--store", store, "--csv", tmp_path / "t.xlsx")
    last = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A62"]
    assert (last.value, last.data_type) == ("=1+1", "s")


def test_many_small_files_bring_a_hint_to_compact(store, capbench, monkeypatch):
    assert "compact" not in capbench("trend", "--store", store, "--json").err
    monkeypatch.setattr("flows.cli.commands.trend.part._MANY_LOOSE_FILES", 0)
    assert "`capbench compact`" in capbench("trend", "--store", store, "--json").err


def test_freeze_keeps_the_baseline_for_the_next_trend(capbench, tmp_path):
    add(tmp_path, batches(normal_lots()))
    first = capbench("trend", "--store", tmp_path, "--baseline", 7, "--freeze", "--json").json
    later = capbench("trend", "--store", tmp_path, "--json").json
    assert later["baseline"] == first["baseline"]
    assert len(later["baseline"]["batches"]) == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--part", "q"], "no results of part q; it has p"),
        (["--baseline", "0"], "1 or more"),
        (["--lsl", "5", "--usl", "4"], "must be below"),
        (["--usl", "nan"], "finite"),
        (["--since", "03/04/2026"], "write it as 2026-03-31"),
        (["--baseline-from", "2030-01-01"], "after the latest batch"),
        (["--where", "oven"], "COLUMN=TEXT"),
        (["--where", "a=1", "--where", "a=2"], "twice"),
        (["--rules", "quiet,loud"], "--rules loud"),
        (["--json", "--csv", "-"], "both print"),
        (["--hil", "--lsl", "0"], "--lsl does not apply to --hil"),
        (["--hil"], "run the HIL suite"),
    ],
)
def test_bad_options_exit_2_with_one_message(store, capbench, arguments, message):
    outcome = capbench("trend", "--store", store, *arguments)
    assert outcome.code == 2
    assert message in outcome.err


@pytest.mark.parametrize("command", [["trend"], ["health"], ["cell", "S1"]])
def test_a_damaged_file_is_named_and_the_answer_is_incomplete(capbench, tmp_path, command):
    for first in (0, 5):
        add(tmp_path, batches(normal_lots(5), first, rig="a", rig_kind="sim"))
    path = damage(tmp_path)
    outcome = capbench(*command, "--store", tmp_path, "--json")
    assert (outcome.code, outcome.json["complete"]) == (3, False)
    assert path.name in outcome.err


@pytest.mark.slow
def test_a_cells_results_are_compared_only_with_valid_like_ones(capbench, tmp_path):
    values = [
        (1, "ERROR", "eis"),
        (100, "PASS", "eis"),
        (50, "PASS", "single"),
        (90, "FAIL", "eis"),
    ]
    rows = [
        batches([[slope]], 10 * k, serial="007", batch="L", verdict=verdict, method=method)[0]
        for k, (slope, verdict, method) in enumerate(values)
    ]
    add(tmp_path, rows + batches([[5]], serial="007", batch="M"))
    cell, namesake = capbench("cell", "007", "--store", tmp_path, "--json").json["cells"]
    changes = [(r["age_days"], r["change_percent"].get("slope_f_per_ohm")) for r in cell["results"]]
    assert changes == [(0, None), (10, 0), (20, 0), (30, -10)]
    assert namesake["batch"] == "M"
    out = capbench("cell", "007", "--store", tmp_path, "--batch", "L").out
    assert "90 (-10.0 %)" in out.partition("Result 4")[2]
    assert max(map(len, out.splitlines())) <= 100
    assert capbench("cell", "7", "--store", tmp_path).code == 2


def hil_runs(store, values, first=0, passed=True, **station):
    """One run for each commit, with firmware 2 from the twelfth on."""
    for number, value in enumerate(values, first):
        name = f"{number}{station}"
        run = records.run(number, run_id=name, kind="hil", git_commit=f"commit{number:02}")
        metric = records.metric(run, value=float(value))
        own = replace(metric.station, firmware="2" if number >= 12 else "1", **station)
        Store(store).add_run(run)
        Store(store).add_metrics([replace(metric, station=own, passed=passed)])


@pytest.mark.slow
def test_a_firmware_change_that_shifts_a_metric_shows_with_its_commit(capbench, tmp_path):
    noise = np.random.default_rng(0).normal(0.012, 1e-4, 16)
    hil_runs(tmp_path, noise + 0.003 * (np.arange(16) >= 12))
    hil_runs(tmp_path, [0.5], rig_kind="hardware")
    hil = ("trend", "--hil", "--store", tmp_path)
    outcome = capbench(*hil, "--json", "--html", tmp_path / "h.html", "--csv", tmp_path / "h.csv")
    real, simulated = outcome.json["metrics"]
    assert (outcome.code, real["center"], real["ucl"]) == (1, 0.5, None)
    assert [bool(commit["signals"]) for commit in simulated["commits"]] == [False] * 12 + [True] * 4
    sentence = "since commit commit12; firmware 1 became 2"
    assert sentence in capbench(*hil).out
    assert sentence in capbench(*hil, "--figure", "noise_a", "--rig", "rig-a").out
    assert sentence in (tmp_path / "h.html").read_text(encoding="utf-8")
    assert len((tmp_path / "h.csv").read_text(encoding="utf-8").splitlines()) == 18
    assert capbench(*hil, "--baseline-from", "2026-03-16").code == 0


@pytest.mark.parametrize(
    ("value", "passed", "code"),
    [(0.1, True, 0), (0.1001, True, 1), (0.1, False, 1), (np.nan, True, 1)],
)
def test_the_latest_commit_is_judged_by_the_earlier_ones(capbench, tmp_path, value, passed, code):
    hil_runs(tmp_path, [0.1] * 3)
    hil_runs(tmp_path, [value], 3, passed)
    assert capbench("trend", "--hil", "--store", tmp_path).code == code


def test_the_summary_starts_with_today_and_gives_no_index_from_a_few_cells(capbench, tmp_path):
    outcome = capbench(
        "trend", "--store", add(tmp_path, batches([[1, 2, 4, 5]])), "--lsl", 1.5, "--usl", 9
    )
    assert "Now        mean 3.00, yield 75.0 % in batch B0\n" in outcome.out
    assert "the baseline has too few cells" in outcome.out
    assert "pk" not in outcome.out
