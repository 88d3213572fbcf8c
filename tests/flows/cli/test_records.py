"""Ordinary slips with records, and which result stands after them."""

import shutil

import pytest

from flows import api
from tests.bench.history.stores import rows
from tests.flows.cli.audited import batch_of, serials
from tests.lab import DATA
from tests.made_logs import CLOGGED, write_log, write_part


@pytest.mark.slow
def test_a_retest_under_another_batch_name_withdraws_the_pass(lab, desk):
    batch_of(lab.part_with(serials="unique"), "0001,3,L1\n0002,4,L1").qa()
    retest = desk("qa", DATA / "records/retest.csv", *lab.qa_arguments[2:])
    assert "batch L1 already has cell 0001" in retest.err
    page = desk.page("certificate-*l1*")
    assert serials(page, "Cells that passed") == ["0002"]
    assert "WITHDRAWN Serial 0001 was tested again in batch retest" in page.text


@pytest.mark.slow
def test_serials_that_repeat_between_lots_are_different_cells(lab, desk):
    batch_of(lab.part_with(serials="per_lot", max_retests=0), "1,3,L1").qa()
    assert "already has" not in str(batch_of(lab, "1,5,L2").qa().warnings)
    desk.do("scrap", "1", "--batch", "L2")
    assert batch_of(lab, "1,4,L3").qa().exit_code == 0
    assert desk.certified("certificate-*l1*") == ["1"]


@pytest.mark.slow
def test_a_pass_in_another_lot_lifts_neither_a_failure_nor_a_hold(lab, desk):
    batch_of(lab.part_with(serials="unique"), "a,5,L1\nb,4,L1").qa()
    desk.do("hold", "--batch", "L1")
    assert batch_of(lab, "a,3,other\nb,4,other").qa().exit_code == 1
    desk.do("release", "--batch", "L1")
    assert desk.certified("certificate-*l1*") == ["b"]
    assert "Serial a was tested before in batch L1" in desk.page("certificate-*other*").text


@pytest.mark.slow
def test_where_a_part_does_not_say_a_later_failure_in_another_lot_is_a_doubt(desk):
    desk.add("A1 PASS 1")
    number = api.certify("L1", desk.store).number
    desk.add("A1 FAIL 2", batch="L01")
    text = desk.page("certificate-p-l1-*").text
    assert "Check these serials" in text
    assert "tested again in batch L01 on 2026-03-02: FAIL" in text
    assert (desk("certificate", number).code, desk("certify", "L1").code) == (1, 2)
    assert desk("certify", "L1", "--serials-repeat", "--json").json["state"] == "VALID"


@pytest.mark.slow
def test_a_later_part_file_brings_no_withdrawn_cell_back_unseen(lab, desk):
    def first():
        return rows(desk.store, "SELECT status, why IS NULL FROM standings WHERE batch = 'L1'")

    batch_of(lab.part_with(serials="unique"), "a,3,L1").qa()
    batch_of(lab, "a,5,retest").qa()
    batch_of(lab.part_with(serials=None), "b,3,L2").qa()
    assert first() == [("WITHDRAWN", False)]
    run_id = batch_of(lab.part_with(serials="per_lot"), "c,3,L3").qa().record.run.run_id
    assert first() == [("PASS", False)]
    desk.do("void", run_id)
    assert first() == [("WITHDRAWN", False)]


@pytest.mark.slow
def test_a_cell_stays_scrapped_when_the_run_that_misnamed_its_lot_is_voided(lab, desk):
    run_id = batch_of(lab.part_with(serials="unique"), "a,3,typo").qa().record.run.run_id
    desk.do("scrap", "a")
    desk.do("void", run_id)
    assert batch_of(lab, "a,3,L1").qa().record.cells[0].status == "SCRAPPED"


@pytest.mark.slow
def test_a_single_file_serves_one_cell_and_keeps_its_first_time(lab, desk):
    def store(log, serial):
        options = ("--part", write_part(lab.part), "--current", 0.5, "--batch", "L1", "--json")
        return desk("discharge", log, *options, "--serial", serial).json["verdict"]

    good = write_log(lab.folder / "good.csv")
    assert [store(good, "a"), store(good, "b")] == ["PASS", "ERROR"]
    lab.batch.write_text("serial,batch,file,current_a\nc,L1,good.csv,0.5\n")
    api.qa(lab.batch, None, lab.part, lab.store, from_files=True)
    store(write_log(lab.folder / "bad.csv", ohms=CLOGGED), "a")
    store(shutil.copy(good, "copy.csv"), "a")
    assert desk.statuses() == {"a": "FAIL", "b": "ERROR", "c": "ERROR"}


@pytest.mark.slow
@pytest.mark.parametrize(("case", "cells"), [("retest_case", 2), ("unjudged_retest", 1)])
def test_a_retest_in_another_letter_case_or_with_no_verdict_is_not_passed_over(desk, case, cells):
    desk.case(case)
    page = desk.page()
    assert ("No cell is certified" in page.text, len(serials(page, "Not covered"))) == (True, cells)
    assert "PASS" not in desk.page("batches.html").text


def test_a_retest_with_no_verdict_hides_no_failure(desk):
    desk.add("A1 FAIL 1", "A1 UNJUDGED 2")
    assert desk.statuses() == {"A1": "FAIL"}


@pytest.mark.slow
def test_a_revised_import_says_who_when_why_and_with_which_file(desk):
    desk.case("revise_1", "--operator", "first")
    desk.case("revise_2", "--revise", "--operator", "second", "--reason", "a typing slip")
    assert rows(desk.store, "SELECT operator FROM revisions ORDER BY revision") == [
        ("first",),
        ("second",),
    ]
    for text in (desk.page().text, desk.page("batch-*").text, desk("cell", "a1").out):
        assert "FAIL revised to PASS on 20" in text
        assert "by second, with revise_2.csv (" in text
        assert "a typing slip" in text


def test_a_revision_that_no_action_explains_still_shows(desk, data):
    shutil.copytree(data / "stores/format1", desk.store)
    said = desk("cell", "0001", "--batch", "L1").out
    assert "PASS revised to FAIL on 20" in said
    assert "by someone unknown" in said


@pytest.mark.slow
def test_an_outlier_shows_its_trail_on_the_trend_page(desk):
    desk.add(*(f"A{k} PASS {10 + k % 3}" for k in range(12)), "odd PASS 31")
    desk.do("hold", "odd")
    assert "Cell put on hold" in desk.page("part-*").text
