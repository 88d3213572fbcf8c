import contextlib
import itertools
import multiprocessing
import random
import shutil
import time

import pytest

from bench.errors import StoreError
from bench.history import compaction
from bench.history.compaction import compact
from bench.history.folder import Folder
from bench.history.store import Store
from bench.history.views import connect
from tests.bench.history.records import cell, run, store_whole_run
from tests.bench.history.stores import (
    Killed,
    add_night,
    before_step,
    contents,
    everything,
    files_of,
    kill,
    passed,
    verdicts,
)

EXPECTED = [*passed(0, 1), ("waiting", "PENDING")]


@pytest.fixture
def at_each_step(store, tmp_path):
    """Copies of a store, each with `action` set to happen at one step later than the last."""
    for night in range(2):
        add_night(store, night)
    store.add_measurement(cell("waiting"))

    def copies(methods, action):
        for step in itertools.count():
            copy = Store(shutil.copytree(store.path, tmp_path / str(step)))
            with pytest.MonkeyPatch.context() as patch:
                done = before_step(patch, step, methods, lambda copy=copy: action(copy))
                yield copy
            if not done:
                assert step > 3
                return

    return copies


@pytest.mark.slow
def test_compaction_changes_no_answer(store):
    store_whole_run(store)
    for night in (1, 2, 40):
        add_night(store, night)
    before, record = everything(store), store.load_run(run().run_id)
    done = compact(store.path)
    assert [path.parent.name for path in files_of(store, "results")] == ["2026-03", "2026-04"]
    assert done.files_before > done.files_after == len(list(store.path.glob("v1/*/[2u]*/*")))
    assert everything(store) == before
    assert store.load_run(run().run_id) == record

    packed = contents(store.path)
    store_whole_run(store)
    compact(store.path)
    assert contents(store.path) == packed


def test_a_cell_that_was_pending_at_compaction_gets_its_verdict(store):
    for serial in "01":
        store.add_measurement(cell(serial))
    compact(store.path)
    assert verdicts(store) == [("0", "PENDING"), ("1", "PENDING")]
    store.add_results([cell("0"), cell("1")])
    compact(store.path)
    assert verdicts(store) == passed(0, 1)
    assert len(files_of(store, "measurements")) == 1


def test_a_crash_at_any_step_loses_and_doubles_nothing(at_each_step):
    for store in at_each_step(["put", "remove"], lambda _: kill()):
        with contextlib.suppress(Killed):
            compact(store.path)
        assert verdicts(store) == EXPECTED


def test_compaction_finishes_what_a_crash_left(store, monkeypatch):
    for night in range(2):
        add_night(store, night)
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "remove", lambda *_: None)
        compact(store.path)
    add_night(store, 2)
    compact(store.path)
    assert len(files_of(store, "results")) == 1
    assert verdicts(store) == passed(0, 1, 2)


def test_a_reader_is_right_whenever_compaction_happens(at_each_step):
    for store in at_each_step(["names", "read"], lambda store: compact(store.path)):
        assert verdicts(store) == EXPECTED


def test_an_open_connection_follows_files_into_their_pack(store):
    for night in range(2):
        add_night(store, night)
    with connect(store.path) as history:
        history.query("FROM results")
        compact(store.path)
        assert history.query("SELECT serial, verdict FROM results ORDER BY 1").rows == passed(0, 1)
        assert history.damaged == ()


@pytest.mark.slow
def test_a_writer_and_another_compaction_may_come_at_any_step(at_each_step):
    def meanwhile(store):
        store.add_results([cell("waiting")])
        compact(store.path)

    for store in at_each_step(["put", "remove"], meanwhile):
        compact(store.path)
        store.add_results([cell("waiting")])
        assert verdicts(store) == passed(0, 1, "waiting")


def test_packs_stop_growing_at_their_size(store, monkeypatch):
    for night in range(4):
        add_night(store, night)
    monkeypatch.setattr(compaction, "PACK_BYTES", files_of(store, "results")[0].stat().st_size + 99)
    compact(store.path)
    assert len(files_of(store, "results")) == 4
    assert len(files_of(store, "runs")) == 1


def test_nothing_is_deleted_for_a_pack_that_the_disk_spoiled(store, monkeypatch):
    add_night(store, 1)
    before = contents(store.path)
    monkeypatch.setattr(
        "bench.history.folder.write_whole", lambda path, data: path.write_bytes(b"x" + data[1:])
    )
    with pytest.raises(StoreError, match="does not read back"):
        compact(store.path)
    assert before.items() <= contents(store.path).items()


def write_forever(path, first, stored):
    for number in itertools.count(first):
        Store(path).add_results([cell(str(number))])
        stored.value = number + 1


def compact_forever(path):
    while True:
        compact(path)


@pytest.mark.slow
def test_processes_killed_at_random_moments_lose_and_double_nothing(store):
    context, chance = multiprocessing.get_context("spawn"), random.Random(1)
    counts = [context.RawValue("i", first) for first in (0, 10_000)]
    for _ in range(5):
        work = [(write_forever, (store.path, count.value, count)) for count in counts]
        work += [(compact_forever, (store.path,))] * 2
        processes = [context.Process(target=job, args=given) for job, given in work]
        goals = [count.value + chance.randint(5, 15) for count in counts]
        deadline = time.monotonic() + 120
        try:
            for process in processes:
                process.start()
            while any(count.value < goal for count, goal in zip(counts, goals, strict=True)):
                promised = {*range(counts[0].value), *range(10_000, counts[1].value)}
                found = [int(serial) for serial, _ in verdicts(store)]
                assert len(found) == len({*found})
                assert promised <= {*found}
                assert all(process.is_alive() for process in processes)
                assert time.monotonic() < deadline
        finally:
            for process in processes:
                process.kill()
                process.join()
    assert compact(store.path).damaged == ()
    assert len(store.load_run(run().run_id).cells) >= counts[0].value + counts[1].value - 10_000
