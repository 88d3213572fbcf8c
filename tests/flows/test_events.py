import threading

import pytest

import capbench as api
from bench.errors import RigBusy
from capbench import events
from drivers.state.lock import rig_lock
from tests.made_logs import write_log, write_part


def qa(lab, rig=None, **options):
    return api.qa(lab.batch, rig or lab.rig, lab.part, lab.store, **options)


def stored(lab):
    rows = api.query("SELECT serial, verdict FROM results ORDER BY serial", lab.store)
    return rows.to_numpy().tolist()


@pytest.mark.slow
def test_a_run_tells_its_steps_in_order_and_no_verdict_before_the_closing_check(lab):
    seen = []
    qa(lab.with_batch(3), progress=seen.append)
    kinds = [type(event).__name__ for event in seen if not isinstance(event, events.LoadChecked)]
    check = ["CheckStarted", "RigChecked", "StepEnded"]
    cell = [
        *["PhaseStarted"] * 2,
        "CellStarted",
        *["PhaseStarted"] * 2,
        "CellMeasured",
        "StepEnded",
    ]
    assert kinds == [*check, "TrayStarted", *cell, *check, "CellsJudged"]
    [started] = [event for event in seen if isinstance(event, events.CellStarted)]
    assert (started.serial, started.slot, started.number, started.count) == ("c3", 3, 1, 1)
    [measured] = [event.cell for event in seen if isinstance(event, events.CellMeasured)]
    assert (measured.verdict, seen[-1].cells[0].verdict) == ("PENDING", "PASS")


@pytest.mark.slow
def test_what_an_event_tells_of_is_on_disk_by_then(lab):
    def look(event):
        if isinstance(event, events.CellMeasured | events.CellsJudged):
            seen.append(stored(lab))

    seen = []
    qa(lab.with_batch(3), progress=look)
    assert seen == [[["c3", "PENDING"]], [["c3", "PASS"]]]


@pytest.mark.parametrize("switch", ["charge", "short"])
def test_a_stop_opens_the_switches_at_once_and_the_run_can_be_resumed(lab, monkeypatch, switch):
    lab.with_batch(3, 4).part_with(sweep={"settle": {"hold_s": 30}})
    stop, seen, stopped_at_s = threading.Event(), [], []
    with api.open_rig(lab.rig) as rig:
        wait = rig.board.wait

        def stop_while_closed(seconds):
            status = wait(seconds)
            pulsing_c4 = seen and seen[-1] == events.PhaseStarted(4, "pulse")
            if pulsing_c4 and getattr(status, switch) and not stop.is_set():
                stop.set()
                stopped_at_s.append(rig.clock.now_s())
            return status

        monkeypatch.setattr(rig.board, "wait", stop_while_closed)
        with pytest.raises(api.Stopped, match="--resume"):
            qa(lab, rig, progress=seen.append, stop=stop)
        assert rig.board.status().all_open
        assert rig.clock.now_s() - stopped_at_s[0] < 0.5  # In the simulated rig's own time.
        assert isinstance(seen[-1].error, api.Stopped)
        assert stored(lab) == [["c3", "PENDING"]]
        qa(lab, rig, resume=True)
    assert stored(lab) == [["c3", "PASS"], ["c4", "PASS"]]


@pytest.mark.parametrize(
    "work",
    [
        lambda lab, **options: api.sweep(lab.rig, lab.part, 3, **options),
        lambda lab, **options: api.verify(lab.rig, **options),
        lambda lab, **options: api.calibrate(lab.rig, **options),
        qa,
    ],
    ids=["sweep", "verify", "calibrate", "qa"],
)
def test_all_work_obeys_a_stop_even_while_it_waits_for_the_rig(lab, work):
    stop, seen = threading.Event(), []

    def stop_at_once(event):
        seen.append(type(event))
        stop.set()

    with rig_lock(api.read_rig(lab.rig), "a test"):
        with pytest.raises(RigBusy):
            work(lab)
        with pytest.raises(api.Stopped):
            work(lab, wait=True, progress=stop_at_once, stop=stop)
    assert seen == [events.WaitingForRig]
    with pytest.raises(api.Stopped):
        work(lab, stop=stop)
    assert api.sweep(lab.rig, lab.part, 3).points  # A stop takes no rig out of service.


def test_a_batch_of_records_obeys_a_stop_and_stores_no_half(tmp_path):
    write_log(tmp_path / "a.csv"), write_part(part := tmp_path / "part.toml")
    (batch := tmp_path / "logs.csv").write_text("serial,file,current_a\na,a.csv,0.5\n")
    store, stop = tmp_path / "history", threading.Event()
    with pytest.raises(api.Stopped):
        api.qa(batch, None, part, store, from_files=True, stop=stop, progress=lambda _: stop.set())
    assert api.query("FROM results", store).empty


@pytest.mark.slow
def test_a_subscriber_that_raises_ends_the_run_with_nothing_lost_or_closed(lab):
    def faulty(event):
        if event == events.PhaseStarted(4, "pulse"):
            raise ZeroDivisionError

    with api.open_rig(lab.with_batch(3, 4).rig) as rig:
        with pytest.raises(ZeroDivisionError):
            qa(lab, rig, progress=faulty)
        assert rig.board.status().all_open
    assert stored(lab) == [["c3", "PENDING"]]


@pytest.mark.slow
def test_a_check_that_is_stopped_as_it_fails_still_voids_the_cells_before_it(lab):
    lab.with_batch(5).with_faults(current_gain_error=0.08, after_s=22)
    stop, measured = threading.Event(), []

    def stop_at_a_failed_load(event):
        if isinstance(event, events.CellMeasured):
            measured.append(event.cell)
        if isinstance(event, events.LoadChecked) and not event.load.passed:
            stop.set()

    with pytest.raises(api.Stopped):
        qa(lab, progress=stop_at_a_failed_load, stop=stop)
    assert measured[0].sweep.slope_f_per_ohm > 100  # The clogged cell reads as a sound one.
    qa(lab.rig_with(sim={"faults": None}), resume=True)
    assert stored(lab) == [["c5", "ERROR"]]
