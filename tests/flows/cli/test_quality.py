"""Holds, scrap, concessions, voiding, the cap on retests, and issued certificates."""

from datetime import timedelta
from pathlib import Path

import pytest

from flows import api
from tests.bench.history.stores import contents, rows
from tests.bench.reports.made import Page
from tests.flows.cli.audited import serials
from tests.made_logs import CLOGGED, write_log, write_part


@pytest.fixture
def lot(desk):
    desk.add("A PASS 1", "B PASS 1", "C FAIL 1", "D ERROR 1")
    return desk


@pytest.mark.slow
def test_a_held_lot_is_not_certified_until_it_is_released_cell_by_cell_or_whole(lot):
    lot.do("hold", "--batch", "l1")
    lot.add("E PASS 2")
    assert (lot.certified(), set(lot.statuses().values())) == ([], {"HELD"})
    lot.do("release", "a", "C")
    assert lot.certified() == ["A"]
    lot.do("hold", "B")
    lot.do("release", "--batch", "L1")
    assert lot.statuses() == {"A": "PASS", "B": "HELD", "C": "FAIL", "D": "ERROR", "E": "PASS"}
    assert "Batch L1 put on hold on 20" in lot.page("batch-*").text


@pytest.mark.slow
def test_a_second_hold_is_not_lifted_by_an_earlier_release_whatever_the_clock_says(lot, clock):
    lot.do("hold", "A")
    lot.do("release", "A")
    clock(-timedelta(days=1))
    lot.do("hold", "A")
    assert lot.statuses()["A"] == "HELD"


@pytest.mark.slow
def test_nothing_but_voiding_the_decision_brings_a_scrapped_cell_back(lot):
    scrapped = lot.do("scrap", "A")
    lot.add("A PASS 9")
    assert (lot("release", "A", "--reason", "x").code, lot.certified()) == (2, ["B"])
    lot.do("void", scrapped)
    assert lot.certified() == ["A", "B"]
    assert "“Cell scrapped” voided" in lot("cell", "A").out


@pytest.mark.slow
def test_a_concession_is_never_a_pass_and_ends_with_its_result(lot):
    lot.do("concede", "--batch", "L1")
    page = lot.page()
    listed = [
        serials(page, name)
        for name in ("Cells that passed", "Accepted on concession", "Not covered")
    ]
    assert listed == [["A", "B"], ["C"], ["D"]]
    assert page.rows["Accepted on concession"][1][:3] == ["C", "CONCESSION", "FAIL"]
    assert "by QE: why concede" in page.text
    assert lot("trend", "--json").json["yield_fraction"] == pytest.approx(2 / 3)
    lot.add("C MARGINAL 2")
    assert lot.statuses()["C"] == "MARGINAL"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("concede A", "is PASS"),
        ("concede D", "is ERROR"),
        ("hold nobody", "no valid result of cell nobody"),
        ("hold --batch L9", "batch L9"),
        ("hold B", "several lots"),
        ("scrap", "name the cells"),
        ("release A", "no hold"),
        ("void 20260101T000000Z-00000000", "there is no run"),
    ],
)
def test_a_decision_that_fits_nothing_is_refused_and_leaves_no_trace(lot, arguments, words):
    lot.add("B PASS 2", batch="L2")
    before = contents(lot.store)
    refused = lot(*arguments.split(), "--reason", "x")
    assert (refused.code, words in refused.err) == (2, True), refused.err
    assert (lot("hold", "A", "--reason", " ").code, contents(lot.store)) == (2, before)


@pytest.mark.slow
def test_every_step_only_adds_files(lot):
    for step in ("hold A", "release A", "scrap B", "concede C", f"void {lot.add('F PASS 3')}"):
        before = contents(lot.store)
        lot.do(*step.split())
        assert before.items() < contents(lot.store).items()


@pytest.mark.slow
def test_an_incomplete_history_lets_cells_be_stopped_but_not_freed(lot):
    lot.do("hold", "A")
    next(lot.store.glob("v1/runs/*/*")).unlink()
    lot.do("hold", "B")
    assert [lot(*step, "--reason", "x").code for step in (("release", "A"), ("concede", "C"))] == [
        3,
        3,
    ]


@pytest.mark.slow
def test_a_voided_run_counts_nowhere_but_stays_on_record(lab, desk):
    run_id = lab.with_batch(3).qa().record.run.run_id
    desk.do("void", run_id)
    assert rows(
        desk.store, "SELECT (FROM results SELECT count(*)), (FROM points SELECT count(*))"
    ) == [(0, 0)]
    assert desk("cell", "c3", "--json").json["cells"][0]["status"] == "VOID"
    assert desk.page("batch-*").rows["Voided"][1][:3] == ["c3", "VOID", "PASS"]
    desk("report", "--run", run_id)
    assert "ALL VOID" in Page(Path("report.html").read_text(encoding="utf-8")).text
    assert desk("recompute", run_id).code == 2
    assert lab.qa(resume=True).record.run.run_id != run_id


@pytest.mark.slow
def test_two_cells_that_were_swapped_are_voided_alone(lab, desk):
    run_id = lab.with_batch(3, 4, 5).qa().record.run.run_id
    desk.do("void", run_id, "--serial", "c3", "--serial", "C5")
    assert desk.statuses() == {"c4": "PASS"}
    again = lab.qa(resume=True)
    assert [cell.status for cell in again.record.cells] == ["VOID", "PASS", "VOID"]


@pytest.mark.slow
def test_a_voided_row_stays_void_when_its_file_is_imported_again(lot):
    lot.do("void", rows(lot.store, "SELECT action_id FROM actions")[0][0], "--serial", "A")
    lot.add("A PASS 1", "B PASS 1", "G PASS 4")
    assert lot.certified() == ["B", "G"]


def test_a_held_cell_that_passes_is_not_all_good(lab, desk):
    lab.with_batch(3).qa()
    desk.do("hold", "c3")
    retest = desk(*lab.qa_arguments)
    assert (retest.code, "HELD (tested as PASS)" in retest.out) == (1, True)


@pytest.mark.slow
def test_retests_stop_at_the_parts_cap(lab, desk):
    lab.part_with(max_retests=1, serials="unique")
    for slot, code in ((5, 1), (7, 1), (5, 1), (3, 2)):  # An empty slot's ERROR is no test.
        lab.batch.write_text(f"serial,slot,batch\na,{slot},lot{slot}\n")
        outcome = desk(*lab.qa_arguments)
        assert outcome.code == code
    assert "line 2: cell a has had 2 results" in outcome.err
    assert rows(desk.store, "SELECT count(*) FROM runs") == [(3,)]


@pytest.mark.slow
def test_the_cap_holds_for_records_and_for_a_pass_that_is_imported(lab, desk):
    lab.part.write_text(
        'serials = "unique"\nmax_retests = 0\n' + write_part(lab.part, name="p").read_text()
    )
    write_log(lab.folder / "log.csv", ohms=CLOGGED)
    lab.batch.write_text("serial,batch,file,current_a,measured_at\nA,L1,log.csv,0.5,2026-03-01\n")
    qa = ("qa", lab.batch, "--from-files", "--part", lab.part, "--direct")
    assert [desk(*qa).code, desk(*qa, "--resume").code, desk(*qa).code] == [1, 1, 2]
    desk.add("A PASS 2")
    assert desk.statuses() == {"A": "WITHDRAWN"}


# Issued certificates

OF_A = "SELECT run_id FROM results WHERE serial = 'A'"


def issue(desk, *options):
    done = desk("certify", "L1", "--json", *options)
    assert done.code == 0, done.err
    return done.json["number"], Path(done.json["page"])


@pytest.mark.slow
def test_a_certificate_has_a_number_an_issuer_a_customer_and_an_order(lot):
    number, path = issue(lot, "--issuer", "QE", "--customer", "Example Ltd", "--order", "4711")
    page = Page(path.read_text(encoding="utf-8"))
    for words in (
        f"Certificate number {number}",
        "Issued by QE",
        "Customer Example Ltd",
        "Order 4711",
    ):
        assert words in page.text
    assert (serials(page, "Cells that passed"), page.links) == (["A", "B"], ["data:,"])
    second, path = issue(lot, "--serial", "b")
    assert (number[:7], second[:7]) == ("C00001-", "C00002-")
    assert serials(Page(path.read_text(encoding="utf-8")), "Cells that passed") == ["B"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "words"),
    [
        (lambda lot: lot.add("a FAIL 2"), "cell A has another result: FAIL"),
        (lambda lot: lot.add("A PASS 2"), "cell A has another result: PASS"),
        (lambda lot: lot.do("hold", "A"), "cell A is HELD"),
        (
            lambda lot: lot.do("void", *rows(lot.store, OF_A)[0]),
            "no valid result",
        ),
    ],
)
def test_what_comes_later_supersedes_a_certificate_and_never_changes_it(lot, later, words):
    number, path = issue(lot)
    lot.add("C PASS 5")  # Of a cell that it does not name.
    lot("report")
    assert next(lot.site.glob("issued-*")).read_bytes() == path.read_bytes()
    assert lot("certificate", number).code == 0

    later(lot)
    lot("compact")
    checked = lot("certificate", number, "--out", "copy.html")
    assert (checked.code, "SUPERSEDED" in checked.out, words in checked.out) == (1, True, True)
    assert Path("copy.html").read_bytes() == path.read_bytes()
    for pattern in ("issued-*", "batch-*", "audit.html"):
        text = lot.page(pattern).text
        assert ("SUPERSEDED" in text, words.lower() in text.lower()) == (True, True)


@pytest.mark.slow
def test_a_run_says_which_certificate_it_supersedes(lab, desk):
    lab.with_batch(3).qa()
    issued = api.certify("L1", lab.store)
    assert "Specimen" in api.Store(lab.store).record(issued.kept_as).read_text(encoding="utf-8")
    assert f"supersedes certificate {issued.number}" in str(lab.qa().warnings)


@pytest.mark.slow
def test_a_certificate_that_was_edited_in_the_store_is_not_handed_out(lot):
    number, _ = issue(lot)
    [kept] = lot.store.glob("records/*.html")
    kept.write_bytes(kept.read_bytes().replace(b"FAIL", b"PASS"))
    assert (lot("certificate", number, "--out", "copy.html").code, lot("report").code) == (3, 3)


@pytest.mark.parametrize("options", [("--serial", "C"), ("--out", "results.csv"), ("--part", "q")])
def test_no_number_is_used_up_by_a_certificate_that_cannot_be_issued(lot, options):
    assert lot("certify", "L1", *options).code == 2
    assert lot("certificate", "--json").json["certificates"] == []
