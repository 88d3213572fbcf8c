from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from bench.core.results import Metric
from bench.history.store import Store
from bench.reports.site import batch_list, batch_page, write_site
from flows.api import certify, decide
from tests.bench.reports import made
from tests.bench.reports.made import NIGHT, SIMULATED, Page, cell, check, page_of, record, stored


@pytest.fixture
def out(tmp_path):
    return tmp_path / "site"


@pytest.fixture
def site_of(tmp_path, out):
    """Add runs to a store, write its site the next morning, and return the overview."""

    def write(*records, ended=True, now=NIGHT + timedelta(days=1), **choices):
        write_site(stored(tmp_path / "store", *records, ended=ended), out, now=now, **choices)
        return page_of(out, "index.html")

    return write


def night(number, verdict="PASS", **changes):
    return record([cell(verdict=verdict, batch=f"L{number}")], night=number, **changes)


def pages(folder):
    return {path.name: Page(path.read_text(encoding="utf-8")) for path in folder.glob("*.html")}


def assert_links_lead_somewhere(folder):
    links = {link.removeprefix("./") for page in pages(folder).values() for link in page.links}
    assert links - {"data:,"} | {"search.html"} == {
        path.name for path in folder.iterdir() if path.is_file()
    }


def test_last_night_leaves_out_the_night_before(site_of, out):
    overview = site_of(night(-1), record(made.mixed_cells()))
    assert "4 NOT PASSED Cells 5 PASS 1 MARGINAL 1 FAIL 1 ERROR 1 PENDING 1" in overview.text
    assert ["0003", "FAIL", "L1", "3", "slope is below 100"] in overview.rows["Latest runs"]
    assert "Cells of L1 are PENDING" in overview.text
    assert "No recent run" not in overview.text
    assert_links_lead_somewhere(out)


def test_no_capability_is_claimed_from_a_few_cells(site_of, out):
    cells = [cell(f"{n}", sweep=None, figures={"slope_f_per_ohm": 120.0 + n}) for n in range(4)]
    assert site_of(record(cells)).rows["Parts"][1][-1] == "too few cells"
    assert "too few cells: a capability index needs 30" in page_of(out, "part-*").text


def test_a_rig_is_green_only_if_it_is_calibrated(site_of):
    overview = site_of(night(0))
    assert overview.badges["CHECK PASSED"] == "good"
    assert "Needs attention" not in overview.text
    overview = site_of(night(0.5, station=replace(made.REAL, calibration_id=None)))
    assert overview.badges["NOT CALIBRATED"] == "warn"
    assert "CHECK PASSED" not in overview.badges
    assert "never calibrated" in overview.text.partition("Latest runs")[0]


def test_a_part_is_named_first_while_its_latest_batch_signals(site_of):
    def lot(number, level):
        figures = ({"slope_f_per_ohm": level + n} for n in (0.0, 1.0, 2.0))
        cells = [cell(f"{f}", batch=f"L{number}", sweep=None, figures=f) for f in figures]
        return record(cells, [], number - 9)

    top = site_of(*map(lot, range(6), [120] * 5 + [126])).text.partition("Latest runs")[0]
    assert "Part cell-5f is out of control. Batch L5 of" in top
    assert "Needs attention" not in site_of(lot(6, 121)).text


def test_a_signal_is_named_until_its_setup_has_been_given_up(site_of):
    def lot(number, level, **conditions):
        figures = ({"slope_f_per_ohm": level + n, **conditions} for n in (0.0, 1.0, 2.0))
        cells = [cell(f"{f}", batch=f"L{number}", sweep=None, figures=f) for f in figures]
        return record(cells, [], number - 30)

    usual = map(lot, range(6), [120] * 5 + [126])
    assert (
        "Batch L5 of" in site_of(*usual, lot(6, 90, rated_v=3.0)).text.partition("Latest runs")[0]
    )
    assert "Needs attention" not in site_of(lot(29, 90, rated_v=3.0)).text


def test_a_bench_that_has_stopped_does_not_look_like_a_good_night(site_of):
    assert "The latest was on 2026-02-21, 9 days ago" in site_of(night(-9)).text


def test_a_run_cut_short_is_not_a_good_night(site_of, out):
    assert "Outcome UNFINISHED" in site_of(night(0), ended=False).text
    assert "Unfinished run" in page_of(out, "batch-*").text


def test_a_rig_that_measured_nothing_is_not_hidden_by_one_that_passed(site_of):
    refused = record([], [check(gain=1.04)], night=0.1)
    overview = site_of(night(0), refused)
    assert "Outcome UNFINISHED" in overview.text
    assert ["the current channel reads high"] in overview.rows["Latest runs"]
    assert overview.badges["CHECK FAILED"] == "bad"


def test_a_simulated_pass_never_stands_for_a_real_cell(site_of, out):
    overview = site_of(
        record([cell(verdict="FAIL")]), record([cell()], night=0.2, station=SIMULATED)
    )
    assert "Outcome ALL FAIL Cells 1" in overview.text
    listed = [row[:3] for row in overview.rows["Latest batches"][1:]]
    assert listed == [["L1", "ALL PASS", "SIMULATED"], ["L1", "ALL FAIL", "–"]]
    texts = [page.text for name, page in pages(out).items() if name.startswith("certificate")]
    assert sorted(("Not for release" in t, "No cell is certified" in t) for t in texts) == [
        (False, True),
        (True, False),
    ]


def test_every_page_of_a_simulated_history_says_so(site_of, out):
    site_of(night(0, station=SIMULATED))
    assert ["Simulated results" in page.text for page in pages(out).values()] == [True] * 8


def test_the_list_and_the_batch_agree_on_which_result_stands(site_of, out):
    first = [cell("1", "FAIL"), cell("2"), cell("3", "FAIL"), cell("4")]
    imported = [cell("3", "UNJUDGED", station=None, sweep=None, method="import")]
    overview = site_of(
        record(first),
        record([cell("1"), cell("2", "ERROR")], night=1),
        record(imported, [], night=2, kind="import"),
    )
    row = dict(zip(*overview.rows["Latest batches"], strict=True))
    assert [row[name] for name in ("Cells", "PASS", "FAIL", "ERROR")] == ["4", "2", "1", "1"]
    batch = page_of(out, "batch-*")
    assert "Cells 4 PASS 2 FAIL 1 ERROR 1" in batch.text
    assert len(batch.rows["Runs"]) == 1 + 3


def test_old_batches_are_listed_and_get_a_page_on_request(site_of, out, monkeypatch):
    monkeypatch.setattr(batch_list, "ROWS_A_PAGE", 3)
    site_of(*map(night, range(4)), latest=1, batches=["L0"])
    assert sorted(path.name[:16] for path in out.glob("batch-*")) == [
        "batch-cell-5f-l0",
        "batch-cell-5f-l3",
    ]
    assert [row[0] for row in page_of(out, "batches.html").rows[""][1:]] == ["L3", "L2", "L1"]
    assert [row[0] for row in page_of(out, "batches-2.html").rows[""][1:]] == ["L0"]
    assert_links_lead_somewhere(out)


def test_imported_batches_have_pages_but_no_certificate(site_of, out, monkeypatch):
    monkeypatch.setattr(batch_page, "MOST_CELLS", 2)
    bare = {"station": None, "sweep": None, "limits": (), "slot": None, "method": "import"}
    cells = [
        cell(f"{n}", "UNJUDGED", batch=f"L{n // 3}", figures={"slope_f_per_ohm": 120 + n}, **bare)
        for n in range(4)
    ]
    site_of(record(cells, [], kind="import", rig=None))
    assert page_of(out, "batch-*l1-*").rows["Verdicts"][1:] == [["3", "UNJUDGED", "123.0"]]
    assert "Only 2 cells are shown" in page_of(out, "batch-*l0-*").text
    assert not list(out.glob("certificate*"))


def test_a_failure_stands_even_if_the_file_of_its_run_is_lost(site_of, tmp_path, out):
    Store(tmp_path / "store").add_results(record([cell(verdict="FAIL")], night=1).cells)
    site_of(record([cell()]))
    assert "No cell is certified" in page_of(out, "certificate*").text


@pytest.mark.parametrize("dataset", ["results", "points"])
def test_a_damaged_file_marks_every_page(tmp_path, out, dataset):
    store = stored(tmp_path / "store", night(-1))
    [victim] = [path for path in store.rglob("*.parquet") if dataset in path.parts]
    stored(store, night(0))
    victim.write_bytes(b"cut short")
    assert [Path(name) for name in write_site(store, out).damaged] == [victim]
    assert {"Incomplete history" in page.text for page in pages(out).values()} == {True}
    assert not any("Signature" in page.text for page in pages(out).values())


@pytest.mark.parametrize("name", [made.HOSTILE, "../../escaped"])
def test_names_stay_text_and_pages_stay_in_their_folder(site_of, tmp_path, out, name):
    stored(tmp_path / "store", made.hostile_record(name))
    texts = {"issuer": name, "customer": name, "order": name}
    certify(name, tmp_path / "store", **texts)
    decide("hold", [name], tmp_path / "store", reason=name, operator=name)
    site_of()
    folders = {path.parent for path in tmp_path.parent.glob(f"{tmp_path.name}/**/*.html")}
    assert folders == {out, tmp_path / "store/records"}
    written = pages(out)
    assert "img" not in written.pop("search.html").tags  # Its script writes the names.
    assert [name in page.text and "img" not in page.tags for page in written.values()] == [True] * 8
    assert_links_lead_somewhere(out)


def test_an_empty_store_gives_a_site_that_says_so(tmp_path, out):
    Store(tmp_path / "store").check_writable()
    assert write_site(tmp_path / "store", out).batches == 0
    assert "No QA run is stored yet" in page_of(out, "index.html").text


def test_a_hil_metric_that_has_moved_calls_for_attention(site_of, tmp_path, out):
    store = Store(tmp_path / "store")
    for number, value in enumerate([1.50, 1.52, 1.49, 1.51, 1.48] * 2 + [2.5]):
        run = record([], [], number - 20, kind="hil", git_commit=f"c{number}").run
        store.add_run(run)
        store.add_metrics(
            [Metric(run.run_id, run.started_at, made.REAL, "t", "noise", value, True)]
        )
    overview = site_of(night(0))
    assert overview.rows["Rigs"][1][:2] == ["bench-1", "ATTENTION"]
    assert page_of(out, "rig-*").charts["noise"]["data"][1]["y"] == [None] * 10 + [2.5]


def test_a_rigs_page_shows_its_change_of_firmware(site_of, out):
    site_of(night(-1), night(0, station=replace(made.REAL, firmware="1.1.0")))
    changes = page_of(out, "rig-*").rows["Firmware and calibration"]
    assert [row[1:] for row in changes[1:]] == [["Firmware", "1.0.0", "1.1.0"]]
