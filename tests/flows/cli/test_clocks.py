"""Which result stands when clocks are wrong or disagree."""

from datetime import UTC, datetime, timedelta

import pytest

from bench.history.upload import upload
from flows import api
from tests.bench.history.stores import rows
from tests.flows.cli.audited import HEAD, Desk, batch_of
from tests.made_logs import CLOGGED, write_log, write_part

HOURS_2 = timedelta(hours=2)


def test_a_date_in_the_future_is_refused_before_anything_is_stored(desk):
    refused = desk.case("future")
    assert (refused.code, "line 2: measured_at 01 March 2062" in refused.err) == (2, True)
    assert not desk.store.exists()


@pytest.mark.slow
@pytest.mark.parametrize(("first", "second"), [(timedelta(), -HOURS_2), (HOURS_2, timedelta())])
def test_a_retest_stands_whichever_run_had_the_wrong_clock(lab, desk, clock, first, second):
    clock(first)
    batch_of(lab, "a,3,L1").qa()
    clock(second)
    assert "check the clock" in str(batch_of(lab, "A,5,L1").qa().warnings)
    clock(timedelta(days=1))
    assert desk.statuses() == {"A": "FAIL"}
    assert rows(desk.store, "SELECT verdict FROM results ORDER BY measured_at") == [
        ("PASS",),
        ("FAIL",),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("alone", [True, False])
def test_so_does_a_retest_from_a_record(lab, desk, clock, alone):
    write_part(lab.part)
    for name, options, off in (("good", {}, timedelta()), ("bad", {"ohms": CLOGGED}, -HOURS_2)):
        clock(off)
        log = write_log(lab.folder / f"{name}.csv", **options)
        lab.batch.write_text(f"serial,batch,file,current_a\na,L1,{log.name},0.5\n")
        if alone:
            desk(
                "discharge",
                log,
                "--part",
                lab.part,
                "--current",
                0.5,
                "--serial",
                "a",
                "--batch",
                "L1",
            )
        else:
            api.qa(lab.batch, None, lab.part, lab.store, from_files=True)
    clock(timedelta(days=1))
    assert desk.statuses() == {"a": "FAIL"}


@pytest.mark.slow
def test_a_pass_that_is_dated_ahead_does_not_outlast_an_imported_failure(desk, clock):
    clock(timedelta(days=2))
    for verdict, at in (
        ("PASS", datetime.now(UTC) + timedelta(days=1)),
        ("FAIL", datetime.now(UTC)),
    ):
        desk.store.with_name("r.csv").write_text(f"{HEAD}\nA1,L1,p,{at.isoformat()},9,{verdict}")
        desk("import", "r.csv")
        clock(timedelta())
        assert desk.statuses() == {"A1": "WITHDRAWN" if verdict == "PASS" else "HELD"}
    clock(timedelta(days=2))
    assert desk.certified() == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slots", "off", "status"), [((3, 5), -HOURS_2, "HELD"), ((5, 3), timedelta(), "PASS")]
)
def test_a_bench_with_a_slow_clock_cannot_hide_its_failure_in_a_shared_store(
    lab, capbench, clock, slots, off, status
):
    shared = Desk(capbench, lab.folder / "shared")
    shared.store.mkdir()
    for slot in slots:
        api.qa(batch_of(lab, f"a,{slot},L1").batch, lab.rig, lab.part, lab.folder / f"pc{slot}")
        upload(lab.folder / f"pc{slot}", shared.store)
        clock(off)
    clock(timedelta())
    assert shared.statuses() == {"a": status}


def test_a_failure_with_only_a_date_holds_a_pass_of_that_day(desk):
    desk.add("A PASS 1", "B PASS 2")
    desk.store.with_name("r.csv").write_text(
        f"{HEAD}\nA,L1,p,2026-03-01,9,FAIL\nB,L1,p,2026-03-01,9,FAIL"
    )
    assert "cell A of batch L1 is put on hold" in desk("import", "r.csv").err
    assert desk.statuses() == {"A": "HELD", "B": "PASS"}


@pytest.mark.slow
def test_an_old_failure_that_is_recomputed_holds_nothing_when_it_is_uploaded(lab, desk):
    run_id = batch_of(lab, "a,5,L1").qa().record.run.run_id
    batch_of(lab, "a,3,L1").qa()
    (shared := lab.folder / "shared").mkdir()
    upload(lab.store, shared)
    api.recompute(run_id, lab.store, part=lab.part_with(limits={"r1_ohm": {"max": 0.05}}).part)
    assert upload(lab.store, shared).warnings == ()
