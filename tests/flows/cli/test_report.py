from pathlib import Path

import pytest

from tests.bench.reports.made import cell, page_of, record, stored


@pytest.fixture(autouse=True)
def history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = record([cell(verdict="FAIL")]), record([cell(batch="L2")], night=1)
    return stored(tmp_path / "history", *runs)


@pytest.mark.slow
def test_the_site_is_written_whatever_the_verdicts(capbench):
    outcome = capbench("report", "--latest", 1, "--json")
    assert outcome.code == 0
    assert outcome.json == {
        "report": str(Path("site", "index.html")),
        "batches": 2,
        "batches_without_page": 1,
        "complete": True,
        "damaged": [],
    }
    assert "1 of 2 batches" in outcome.err
    assert "Bench overview" in page_of(Path("site"), "index.html").text


def test_one_run_is_written_as_a_single_file(capbench):
    assert capbench("report", "--run", "run-1").out == "report.html\n"
    page = page_of(Path(), "*.html")
    assert "ALL FAIL" in page.text
    assert page.links == ["data:,"]
    assert "Unfinished run" not in page.text


def test_a_run_cut_short_between_two_trays_says_so(capbench, history):
    stored(history, record([cell()], night=2), ended=False)
    capbench("report", "--run", "run-3")
    assert "Unfinished run" in page_of(Path(), "*.html").text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--store", "histroy"], "there is no history here"),
        (["--batch", "L9"], "no batch 'L9'"),
        (["--out", "history"], "holds other files"),
        (["--run", "run-9"], "no run run-9"),
        (["--run", "run-1", "--out", "batch.csv"], "ends in .html"),
        (["--run", "run-1", "--latest", "0"], "leave out --batch and --latest"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(capbench, tmp_path, arguments, words):
    before = set(tmp_path.rglob("*"))
    outcome = capbench("report", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("arguments", [["--out", "."], ["--run", "run-1", "--out", "index.html"]])
def test_a_damaged_store_is_reported_on_the_page_and_by_the_exit_code(
    capbench, history, tmp_path, monkeypatch, arguments
):
    for path in history.rglob("points/**/*.parquet"):
        path.write_bytes(b"cut short")
    (tmp_path / "out").mkdir()
    monkeypatch.chdir("out")
    outcome = capbench("report", "--store", history, *arguments, "--json")
    assert (outcome.code, outcome.json["complete"]) == (3, False)
    assert Path(outcome.json["damaged"][0]).name in outcome.err
    assert "Incomplete history" in page_of(Path(), "index.html").text
