from datetime import datetime

import openpyxl
import pytest

from bench.history.store import Store
from tests.bench.history.records import cell
from tests.bench.history.stores import Killed, before_step, contents, files_of, flip, kill, rows

HEAD = "serial,batch,part,measured_at,slope_f_per_ohm"
FIRST, SECOND = "0001,L1,p,2025-03-14 10:00,121.5", "0002,L2,p,2025-04-02 09:00,119.75"


@pytest.fixture
def history(tmp_path):
    return tmp_path / "history"


@pytest.fixture
def bring(capbench, tmp_path, history):
    """Import these lines below a row of headings."""

    def run(*lines, head=HEAD, options="", store=history):
        (tmp_path / "old.csv").write_text("\n".join([head, *lines]), encoding="utf-8")
        return capbench(
            "import", tmp_path / "old.csv", "--store", store, "--json", *options.split()
        )

    return run


def slopes(history, view="results"):
    return rows(history, f"SELECT serial, slope_f_per_ohm FROM {view} ORDER BY ALL")


def test_rows_without_a_verdict_are_unjudged(bring, history):
    head = f"{HEAD},Verdict,r1_ohm,rig,slot,oven"
    done = bring(f"{FIRST},,0.03,old,3.0,007", f"{SECOND},failed,,,,008", head=head).json
    assert (done["added"], done["extra"]) == (2, ["oven"])
    sql = (
        "SELECT serial, verdict, r1_ohm, rig, slot, oven, method, rig_kind FROM results ORDER BY 1"
    )
    assert rows(history, sql) == [
        ("0001", "UNJUDGED", 0.03, "old", 3, "007", "import", "none"),
        ("0002", "FAIL", None, None, None, "008", "import", "none"),
    ]


def test_an_overload_code_is_refused(bring):
    refused = bring(FIRST, "0002,L2,p,2025-04-02,9.9E+37")
    assert (refused.code, "line 3: slope_f_per_ohm 9.9e+37 is an" in refused.err) == (2, True)


def test_importing_twice_adds_nothing(bring, history):
    bring(FIRST, SECOND)
    before = contents(history)
    done = bring(SECOND, FIRST, FIRST).json
    assert (done["added"], done["known"]) == (0, 3)
    assert contents(history) == before


def test_a_table_that_has_grown_adds_its_new_rows(bring, history):
    bring(FIRST)
    assert bring(FIRST, SECOND).json["added"] == 1
    assert slopes(history) == [("0001", 121.5), ("0002", 119.75)]


@pytest.mark.slow
def test_retests_of_one_day_are_all_kept(bring, history):
    tests = [f"0001,L1,p,2025-03-14,{slope}" for slope in (120, 121, 122)]
    bring(*tests[:2])
    assert bring(*tests).json["added"] == 1
    assert slopes(history) == [("0001", 120), ("0001", 121), ("0001", 122)]


@pytest.mark.slow
def test_a_changed_value_needs_revise_and_leaves_the_old_one(bring, history):
    bring(FIRST)
    changed = FIRST.replace("121.5", "112.5")
    refused = bring(SECOND, changed)
    assert refused.code == 2
    assert "old.csv line 3: serial 0001" in refused.err
    assert slopes(history) == [("0001", 121.5)]
    assert [bring(changed, options="--revise").json["revised"] for _ in range(2)] == [1, 0]
    assert bring(FIRST).json["known"] == 1
    assert slopes(history) == [("0001", 112.5)]
    assert slopes(history, "revisions") == [("0001", 112.5), ("0001", 121.5)]


def test_an_import_cannot_change_a_measured_result(bring, history):
    Store(history).add_results([cell()])
    refused = bring(f"0001,L1,cell-5f,{cell().measured_at.isoformat()},99", options="--revise")
    assert refused.code == 2
    assert "measured here" in refused.err


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_an_export_adds_nothing_to_its_own_store_and_all_to_another(capbench, tmp_path, suffix):
    own, other, file = tmp_path / "own", tmp_path / "other", tmp_path / f"all.{suffix}"
    Store(own).add_results([cell(), cell("=1+1")])
    capbench("query", "FROM results", "--store", own, "--out", file)
    assert capbench("import", file, "--store", own, "--json").json["added"] == 0
    assert capbench("import", file, "--store", other).code == 0
    sql = "SELECT serial, verdict, rig_kind, r1_ohm, oven FROM results ORDER BY 1"
    assert rows(other, sql) == [(name, "PASS", "sim", 0.03, "007") for name in ("0001", "=1+1")]


def test_an_ambiguous_day_and_month_is_asked_about(bring, history):
    row = "0001,L1,p,03/04/2025 10:00,121.5"
    asked = bring(row)
    assert asked.code == 2
    assert "--date-order" in asked.err
    assert not history.exists()
    bring(row, options="--date-order dmy --timezone Europe/Berlin")
    assert rows(history, "SELECT measured_at::VARCHAR FROM results") == [
        ("2025-04-03 08:00:00+00",)
    ]


def test_a_german_table_and_a_workbook_give_the_same_rows(bring, capbench, tmp_path, history):
    bring("0001;L1;p;14.03.2025 10:00;121,5", head="Serial No;Lot;Part;Date;Slope (F/Ω)")
    book = openpyxl.Workbook()
    book.active.append(HEAD.split(","))
    book.active.append(["0001", "L1", "p", datetime.fromisoformat("2025-03-14T10:00"), 121.5])
    book.save(tmp_path / "old.xlsx")
    assert (
        capbench("import", tmp_path / "old.xlsx", "--store", history, "--json").json["known"] == 1
    )
    assert slopes(history) == [("0001", 121.5)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0003,L1,p,2025-03-14,,PASS,1", "slope_f_per_ohm is empty"),
        ("0003,L1,p,2025-03-14,nan,,1", "is not a number"),
        ("0003,L1,p,2025-03-14,120,PENDING,1", "verdict 'PENDING'"),
        ("0003,L1,p,2025-03-14,120,,1.5", "slot 1.5"),
        ("0003,L1,,2025-03-14,120,,1", "the part is empty"),
        ("0003,L1,p,soon,120,,1", "is not a date"),
    ],
)
def test_one_bad_row_stops_the_whole_import(bring, history, row, cause):
    refused = bring(f"{FIRST},,1", row, head=f"{HEAD},verdict,slot")
    assert refused.code == 2
    assert "old.csv line 3" in refused.err
    assert cause in refused.err
    assert not history.exists()


def test_an_unknown_time_zone_is_refused(bring):
    assert "no time zone '../x'" in bring(FIRST, options="--timezone ../x").err


def test_a_dry_run_stores_nothing(bring, history):
    assert bring(FIRST, options="--dry-run").json["added"] == 1
    assert not history.exists()


@pytest.mark.parametrize("step", [2, 3, 5])
def test_an_import_that_was_cut_is_finished_by_the_next(bring, history, step):
    with pytest.MonkeyPatch.context() as patch:
        before_step(patch, step, ["put"], kill)
        with pytest.raises(Killed):
            bring(FIRST, SECOND)
    bring(FIRST, SECOND)
    assert slopes(history) == [("0001", 121.5), ("0002", 119.75)]


def test_two_benches_that_import_one_file_share_its_rows_once(bring, capbench, tmp_path, history):
    history.mkdir()
    for bench in (tmp_path / "a", tmp_path / "b"):
        bring(FIRST, store=bench)
        assert capbench("upload", "--store", bench, "--to", history).code == 0
    assert slopes(history) == [("0001", 121.5)]


def test_nothing_is_imported_past_a_damaged_file(bring, history):
    bring(FIRST)
    flip(*files_of(Store(history), "results"))
    assert bring(FIRST, SECOND).code == 3
    assert slopes(history) == []
