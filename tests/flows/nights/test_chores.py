import threading

import pytest

from bench.errors import StoreError
from bench.specs.rig import read_rig
from drivers.state.out_of_service import why_out_of_service
from flows.nights import chores
from tests.nights import drop, night, settings_of, verdicts
from tests.processes import rows_on_disk


@pytest.mark.slow
def test_a_scheduled_check_takes_a_rig_out_of_service_and_puts_it_back(lab, hook):
    settings = settings_of(lab.with_faults(current_gain_error=0.03), notify={"webhook": True})

    def check():
        return chores.attempt(settings, "check", lambda: chores.check_rig(settings, "bench-1"))[0]

    assert check() == 3
    assert (
        why_out_of_service(read_rig(lab.rig)).message.split(": ")[1][:20]
        in hook.received[0]["text"]
    )
    lab.rig_with(sim={"faults": None})
    assert (check(), why_out_of_service(read_rig(lab.rig))) == (0, None)
    assert [notice["event"] for notice in hook.received] == ["rig_fault"]
    assert rows_on_disk(lab.store, "verifications", "passed") == [(False,), (True,)]


@pytest.mark.slow
def test_results_wait_on_the_bench_for_a_shared_store_that_is_away(lab, hook):
    settings = settings_of(lab, shared_store="share", site="site", notify={"webhook": True})

    def upload():
        return chores.attempt(settings, "upload", lambda: chores.upload_history(settings))[0]

    drop(lab)
    [result] = night(settings)
    assert verdicts(result) == [("a", "PASS"), ("b", "PASS")]
    assert "the trend was not checked" in result["notes"][-1]
    assert (upload(), upload(), len(hook.of("job_failed"))) == (3, 3, 1)
    (lab.folder / "share").mkdir()
    assert upload() == 0
    chores.compact_history(settings)
    chores.write_report(settings)
    assert rows_on_disk(lab.folder / "share", "results", "serial") == [("a",), ("b",)]
    assert "lot" in (lab.folder / "site" / "index.html").read_text(encoding="utf-8")


def test_a_share_that_hangs_is_given_up(lab):
    never = threading.Event()
    with pytest.raises(StoreError, match="no answer"):
        chores.in_time(settings_of(lab, patience_minutes=0.001), never.wait)
    never.set()
