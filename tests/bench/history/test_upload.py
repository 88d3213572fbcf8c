import errno
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pyarrow.parquet as pq
import pytest

from bench.core.disk import write_whole
from bench.errors import InputError, StoreError
from bench.history import folder
from bench.history.compaction import compact
from bench.history.folder import Folder
from bench.history.store import Store
from bench.history.upload import upload
from tests.bench.history.records import cell, run, store_whole_run
from tests.bench.history.stores import (
    Killed,
    add_night,
    before_step,
    contents,
    everything,
    files_of,
    flip,
    kill,
    passed,
    rows,
    verdicts,
)


@pytest.fixture
def shared(tmp_path):
    (tmp_path / "shared").mkdir()
    return Store(tmp_path / "shared")


def test_the_shared_store_answers_as_the_bench_does(store, shared):
    store_whole_run(store)
    Folder(store.path).put("baselines/one.json", b"{}")
    local = contents(store.path)
    sent = upload(store.path, shared.path)
    sizes = [len(content) for path, content in local.items() if "receipts" not in path.parts]
    assert (sent.files, sent.bytes) == (len(sizes), sum(sizes))
    assert everything(shared) == everything(store)
    assert (shared.path / "baselines" / "one.json").read_bytes() == b"{}"
    assert contents(store.path) == local


def test_only_what_is_lacking_is_sent_however_each_side_is_compacted(store, shared):
    for night in range(2):
        add_night(store, night)
    upload(store.path, shared.path)
    compact(shared.path)
    assert upload(store.path, shared.path).files == 0
    add_night(store, 2)
    compact(store.path)
    upload(store.path, shared.path)
    assert upload(store.path, shared.path).files == 0
    assert verdicts(shared) == passed(0, 1, 2)
    assert sum(pq.read_metadata(file).num_rows for file in files_of(shared, "results")) == 3


def test_benches_upload_at_once(tmp_path, shared):
    benches = [Store(tmp_path / f"bench{number}") for number in range(2)]
    for number, bench in enumerate(benches):
        add_night(bench, number)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda bench: upload(bench.path, shared.path), benches * 2))
    assert verdicts(shared) == passed(0, 1)


@pytest.mark.slow
def test_an_upload_that_is_cut_shows_no_half_result_and_is_finished_by_the_next(store, tmp_path):
    add_night(store, 0)
    for step in range(len(contents(store.path))):
        shared = tmp_path / str(step)
        shared.mkdir()
        with pytest.MonkeyPatch.context() as patch:
            before_step(patch, step, ["put"], kill)
            with pytest.raises(Killed):
                upload(store.path, shared)
        counts = rows(shared, "SELECT (SELECT count(*) FROM points), count(*) FROM results")
        assert counts in ([(0, 0)], [(2, 1)])
        upload(store.path, shared)
        assert Store(shared).load_run(run().run_id).cells == (cell("0"),)


def test_a_share_that_is_not_mounted_is_not_made_anew(store, tmp_path):
    with pytest.raises(StoreError, match="results stay on this PC"):
        upload(store.path, tmp_path / "mount" / "history")
    assert not (tmp_path / "mount").exists()


def test_a_damaged_file_is_not_passed_on(store, shared):
    for night in range(2):
        add_night(store, night)
    broken = files_of(store, "results")[0]
    flip(broken)
    assert upload(store.path, shared.path).damaged == (str(broken),)
    assert verdicts(shared) == [("0", "PENDING"), ("1", "PASS")]


def test_an_upload_mends_the_shared_store(store, shared):
    for night in range(2):
        add_night(store, night)
    upload(store.path, shared.path)
    compact(shared.path)
    flip(*files_of(shared, "results"))
    assert compact(shared.path).damaged
    upload(store.path, shared.path)
    assert verdicts(shared) == passed(0, 1)
    assert shared.damaged == ()


@pytest.mark.parametrize("packed", [None, "bench", "shared"])
def test_a_file_that_was_damaged_in_the_shared_store_is_sent_again(store, shared, packed):
    for night in range(2):
        add_night(store, night)
        upload(store.path, shared.path)
    if packed:
        compact((store if packed == "bench" else shared).path)
    flip(files_of(shared, "results")[0])
    done = upload(store.path, shared.path)
    assert (done.damaged, done.warnings[0].endswith("were repaired: 1")) == ((), True)
    assert (verdicts(shared), shared.damaged) == (passed(0, 1), ())


def test_a_damaged_pack_with_another_benchs_rows_is_named(store, shared, tmp_path):
    other = Store(tmp_path / "other")
    for night, bench in enumerate((store, other)):
        add_night(bench, night)
        upload(bench.path, shared.path)
    compact(shared.path)
    [pack] = files_of(shared, "results")
    flip(pack)
    aside = shared.path / "damaged" / pack.relative_to(shared.path)
    assert upload(store.path, shared.path).damaged == (str(aside),)
    upload(other.path, shared.path)
    assert (verdicts(shared), shared.damaged) == (passed(0, 1), ())


@pytest.mark.parametrize("keeps", [lambda content: content[:-1], lambda content: None])
def test_a_share_that_does_not_keep_what_it_is_sent_fails_the_upload(
    store, shared, monkeypatch, keeps
):
    def write(path, content):
        if kept := keeps(content):
            write_whole(path, kept)

    monkeypatch.setattr(folder, "write_whole", write)
    with pytest.raises(StoreError, match="does not read back"):
        upload(store.path, shared.path)
    assert not contents(shared.path)


def test_a_file_that_is_packed_before_it_is_read_back_is_no_failure(store, shared, monkeypatch):
    add_night(store, 0)
    upload(store.path, shared.path)
    add_night(store, 1)
    packed = []

    def write(path, content):
        write_whole(path, content)
        if path.parent.parent.name == "results" and not packed:
            packed.append(path)
            compact(shared.path)
            assert not path.exists()

    monkeypatch.setattr(folder, "write_whole", write)
    assert upload(store.path, shared.path).damaged == ()
    assert (len(packed), verdicts(shared)) == (1, passed(0, 1))


def test_a_damaged_baseline_is_not_passed_on(store, shared):
    Folder(store.path).put("baselines/one.json", b'{"format"')
    assert upload(store.path, shared.path).damaged == (str(store.path / "baselines" / "one.json"),)


def test_a_newer_shared_store_is_left_alone(store, shared):
    (shared.path / "v2").mkdir()
    with pytest.raises(StoreError, match="upgrade capbench"):
        upload(store.path, shared.path)
    assert not contents(shared.path)


def test_a_store_is_not_its_own_shared_copy(store):
    with pytest.raises(InputError, match="the store itself"):
        upload(store.path, store.path / "v1" / "..")


def test_a_share_that_spoils_writes_does_not_lose_a_file_that_it_held(
    shared, tmp_path, monkeypatch
):
    [name] = shared.keep_text(tmp_path / "part.toml", "the part").values()
    held = contents(shared.path)
    monkeypatch.setattr(folder, "write_whole", lambda path, data: write_whole(path, data[:-1]))
    with suppress(StoreError):
        shared.keep_text(tmp_path / "part.toml", "the part")
    assert shared.record(name).read_text() == "the part"
    assert contents(shared.path) == held


def test_a_file_that_could_not_be_read_back_is_not_deleted(tmp_path, monkeypatch):
    def stale(*_):
        raise OSError(errno.ESTALE, "Stale file handle")

    monkeypatch.setattr(Folder, "read", stale)
    with pytest.raises(OSError, match="does not read back"):
        Folder(tmp_path).put("pack", b"another PC has relied on it")
    assert (tmp_path / "pack").read_bytes() == b"another PC has relied on it"


def test_a_damaged_pack_does_not_hold_up_a_bench_that_may_not_delete(store, shared, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    for night in range(2):
        add_night(store, night)
    upload(store.path, shared.path)
    compact(shared.path)
    [pack] = files_of(shared, "results")
    flip(pack)
    add_night(store, 2)
    with monkeypatch.context() as rights:
        rights.setattr(Folder, "remove", refuse)
        done = upload(store.path, shared.path)
    assert (done.damaged, done.warnings) == ((str(pack),), ())
    assert verdicts(shared) == passed(2)
    compact(shared.path)
    assert upload(store.path, shared.path).damaged == ()
    assert verdicts(shared) == passed(0, 1, 2)
