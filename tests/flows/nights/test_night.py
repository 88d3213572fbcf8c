import csv
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from bench.core.results import RunRecord
from bench.core.runs import new_id
from bench.history.store import Store
from bench.specs.rig import read_rig
from drivers.state.lock import rig_lock
from drivers.state.trial_builds import begin_trial
from flows.nights.night import FleetUnreachable, run_night, sole_night
from flows.nights.tickets import Ticket, open_tickets
from tests.nights import (
    FleetAtHand,
    Killed,
    add_rig,
    drop,
    killed_at,
    night,
    results_in,
    settings_of,
    verdicts,
)
from tests.processes import rows_on_disk

BOTH_PASS = [("a", "PASS"), ("b", "PASS")]
NEITHER = [("a", None), ("b", None)]


@pytest.fixture
def settings(lab, hook, monkeypatch):
    monkeypatch.setattr("flows.nights.night._POLL_S", 0.03)
    return settings_of(lab, notify={"webhook": True})


@pytest.fixture
def impatient(lab, hook):
    """Only for what never answers, since on a busy machine real work outlasts it too."""
    return settings_of(lab, notify={"webhook": True}, patience_minutes=0.005)


def measured(lab):
    return [serial for (serial,) in rows_on_disk(lab.store, "measurements", "serial")]


def interrupted(lab, settings):
    """A fleet whose night was killed, along with its run, after cell a."""

    class Dies(FleetAtHand):
        def attempt(self, order, number, delay):
            if number == 2 and not self.died:
                self.died = True
                raise Killed
            return super().attempt(order, number, delay)

    drop(lab)
    fleet = Dies(settings, progresses=[killed_at("cell b")])
    fleet.died = False
    with pytest.raises(Killed):
        night(settings, fleet)
    assert measured(lab) == ["a"]
    return fleet


def test_a_batch_fans_out_and_comes_back_as_one_result(lab, hook):
    lab.with_cell(4, "R1 p a 0.06\nC1 a n 0.1\nR2 a b 0.05\nC2 b n 0.1")
    rigs = ["rig.toml", add_rig(lab, "bench-2")]
    settings = settings_of(lab, rigs=rigs, notify={"webhook": True})
    drop(lab, "serial,slot,rig\n01,3,bench-2\n02,3,bench-1\n03,4,bench-2\n")
    night(settings)
    [result] = results_in(lab)
    assert verdicts(result) == [("01", "PASS"), ("02", "PASS"), ("03", "FAIL")]
    assert (result["exit_code"], result["summary"]) == (1, "2 PASS, 1 FAIL")
    stored = rows_on_disk(lab.store, "results", "serial", "rig", "batch")
    assert stored == [("01", "bench-2", "lot"), ("02", "bench-1", "lot"), ("03", "bench-2", "lot")]
    [table] = lab.folder.glob("inbox/done/*/lot.verdicts.csv")
    rows = list(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))
    assert float(rows[2]["r1_ohm"]) == pytest.approx(0.06, rel=0.02)
    [notice] = hook.received
    assert (notice["event"], notice["subject"]) == ("batch_failed", "Batch lot.csv: 2 PASS, 1 FAIL")
    assert "03 (bench-2, slot 4) FAIL: R1" in notice["text"]


@pytest.mark.slow
def test_a_rig_that_is_down_holds_up_neither_its_batch_nor_another(lab, impatient, hook):
    drop(lab, "serial,slot,rig\na,3,far\nb,3,bench-1\n", "first.csv")
    drop(lab, "serial,slot\nc,4\n", "second.csv")
    fleet = FleetAtHand(impatient, down=["far"])
    second, first = night(impatient, fleet)
    assert (verdicts(second), verdicts(first)) == ([("c", "PASS")], [("a", None), ("b", "PASS")])
    assert (second["exit_code"], first["exit_code"], fleet.cancelled) == (0, 3, ["far"])
    assert "has not answered" in hook.of("rig_fault")[0]["text"]
    assert [notice["event"] for notice in hook.received] == ["batch_failed", "rig_fault"]


@pytest.mark.slow
def test_a_run_that_dies_is_resumed(lab, settings):
    drop(lab)
    fleet = FleetAtHand(settings, progresses=[killed_at("cell b"), killed_at("closing")])
    assert verdicts(night(settings, fleet)[0]) == BOTH_PASS
    assert (measured(lab), len(fleet.attempts)) == (["a", "b"], 3)


@pytest.mark.slow
def test_a_run_that_keeps_dying_is_given_up(lab, settings):
    drop(lab)
    [result] = night(settings, FleetAtHand(settings, progresses=[killed_at("")] * 9))
    assert verdicts(result) == NEITHER
    assert "died 5 times" in result["cells"][0]["reasons"][0]


@pytest.mark.slow
def test_a_night_that_is_killed_is_taken_up_without_taking_new_files(lab, settings):
    fleet = interrupted(lab, settings)
    waiting = drop(lab, "serial,slot\nz,5\n", "tomorrow.csv")
    [result] = night(settings, fleet, hours=None)
    assert (verdicts(result), measured(lab), waiting.exists()) == (BOTH_PASS, ["a", "b"], True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("meanwhile", "words"),
    [
        ("morning", "the night was over"),
        ("new file", "new.csv now names its slots"),
        ("other cells", "slot 4 has held cell c4"),
        ("cancel", "cancelled in Prefect"),
    ],
)
def test_no_batch_is_resumed_on_cells_that_may_have_been_changed(lab, settings, meanwhile, words):
    fleet = interrupted(lab, settings)
    if meanwhile == "morning":
        open_tickets(settings.inboxes)[0].update(not_after=datetime.now(UTC))
    elif meanwhile == "new file":
        drop(lab, "serial,slot\nz,4\n", "new.csv")
    elif meanwhile == "other cells":
        lab.with_batch(4).qa()
    else:
        fleet.cancelled_nights.add("tonight")
    [result] = night(settings, fleet, hours=None)
    assert (verdicts(result), result["exit_code"]) == (NEITHER, 3)
    assert words in result["rigs"][0]["problem"]
    assert "b" not in measured(lab)


@pytest.mark.slow
def test_a_file_dropped_again_finishes_its_run_and_never_measures_a_cell_twice(lab, settings, hook):
    fleet = interrupted(lab, settings)
    fleet.cancelled_nights.add("tonight")
    night(settings, fleet, hours=None)
    for _ in range(2):
        drop(lab)
        [result] = night(settings)
        assert (verdicts(result), measured(lab)) == (BOTH_PASS, ["a", "b"])
    assert "judged these same cells" in result["notes"][-1]
    [notice] = hook.of("batch_refused")
    assert notice["subject"] == "Batch lot.csv: 2 PASS in an earlier run; nothing was measured"


@pytest.mark.slow
def test_simulated_verdicts_never_stand_in_for_a_rig_that_has_become_real(lab, settings):
    drop(lab)
    assert verdicts(night(settings)[0]) == BOTH_PASS
    drop(lab.rig_with(port=str(lab.folder / "no-port"), sim=None))
    assert verdicts(night(settings)[0]) == NEITHER


@pytest.mark.slow
def test_a_faulty_rig_is_told_of_and_gets_another_go_only_when_asked(lab, settings, hook):
    drop(lab.with_faults(current_gain_error=0.03))
    fleet = FleetAtHand(settings)
    assert verdicts(night(settings, fleet)[0]) == [("a", "ERROR"), ("b", "ERROR")]
    assert len(fleet.attempts) == 1
    assert "failed its reference check" in hook.of("rig_fault")[0]["text"]
    drop(lab.rig_with(sim={"faults": None}))
    assert verdicts(night(settings)[0]) == BOTH_PASS


@pytest.mark.slow
def test_a_rig_that_cannot_be_reached_is_tried_again(lab, settings, hook):
    class Replugged(FleetAtHand):
        def attempt(self, order, number, delay):
            lab.rig_with(port="sim://" if number == 3 else str(lab.folder / "no-port"))
            return super().attempt(order, number, delay)

    drop(lab)
    assert verdicts(night(settings, Replugged(settings))[0]) == BOTH_PASS
    assert hook.received == []


def test_a_busy_rig_is_waited_for_until_morning_and_its_holder_named(lab, settings):
    drop(lab)
    with rig_lock(read_rig(lab.rig), "the HIL suite"):
        [result] = night(settings, hours=1 / 3600)
    assert "in use by the HIL suite" in result["rigs"][0]["problem"]


def test_no_cell_is_measured_by_a_test_build_of_the_firmware(lab, settings):
    begin_trial(read_rig(lab.rig), "0.2-dev")
    drop(lab)
    assert "capbench rig restore" in night(settings)[0]["rigs"][0]["problem"]
    assert measured(lab) == []


@pytest.mark.slow
def test_a_server_that_is_away_is_not_taken_for_a_rig_that_is_down(lab, impatient):
    class Away(FleetAtHand):
        def attempt(self, order, number, delay):
            raise FleetUnreachable("away")

    drop(lab)
    with pytest.raises(FleetUnreachable):
        night(impatient, Away(impatient))
    assert verdicts(night(impatient, hours=None)[0]) == BOTH_PASS


@pytest.mark.slow
def test_a_kill_while_a_batch_is_closed_tells_nobody_twice(lab, hook, monkeypatch):
    def killed(_):
        raise Killed

    settings = settings_of(lab, notify={"webhook": True, "passed_batches": True})
    drop(lab)
    with monkeypatch.context() as patch, pytest.raises(Killed):  # noqa: PT012
        patch.setattr(Ticket, "close", killed)
        night(settings)
    assert list(run_night(settings, FleetAtHand(settings, down=["bench-1"]), "later", None))
    assert verdicts(results_in(lab)[0]) == BOTH_PASS
    assert [notice["event"] for notice in hook.received] == ["batch_passed"]


def test_one_night_runs_at_a_time_and_one_that_never_gets_its_turn_is_told_of(settings, hook):
    soon = datetime.now(UTC) + timedelta(seconds=0.2)
    with sole_night(settings, None) as first, sole_night(settings, soon) as second:
        assert (first, second) == (True, False)
    assert len(hook.of("night_missed")) == 1


@pytest.mark.slow
def test_a_batch_that_breaks_the_trend_is_told_of(lab, settings, hook):
    record, earlier = lab.qa().record, []
    for day in range(1, 26):
        at = datetime.now(UTC) - timedelta(days=day)
        run = replace(record.run, run_id=new_id(at), started_at=at)
        cells = []
        for k, cell in enumerate(record.cells):
            slope = cell.sweep.slope_f_per_ohm * (1.3 + 0.01 * ((day + 2 * k) % 3))
            sweep = replace(cell.sweep, slope_f_per_ohm=slope, slope_ref_f_per_ohm=slope)
            old = {"run_id": run.run_id, "batch": f"L{day}", "serial": f"{day}-{k}"}
            cells.append(replace(cell, measured_at=at, sweep=sweep, pulses=(), **old))
        earlier.append(RunRecord(run, (), tuple(cells)))
    Store(lab.store).add_records(earlier)
    drop(lab)
    assert verdicts(night(settings)[0]) == BOTH_PASS
    [notice] = hook.received
    assert notice["event"] == "trend_signal"
    assert "cell-5f batch lot (simulated)" in notice["text"]
