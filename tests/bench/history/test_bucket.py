"""S3, against moto on loopback. Endpoint, region and credentials are always given."""

import os
import random
import secrets
import socket

import pytest
from pyarrow import fs

from bench.errors import InputError, StoreError
from bench.history import bucket
from bench.history.compaction import compact
from bench.history.format.soundness import unwrapped
from bench.history.places import open_files
from bench.history.store import Store
from bench.history.upload import upload
from bench.history.views import connect
from tests.bench.history.records import cell, run
from tests.bench.history.s3_server import CHECKSUMS, serving
from tests.bench.history.stores import (
    add_night,
    contents,
    everything,
    files_of,
    flip,
    passed,
    verdicts,
)


@pytest.fixture(scope="module")
def _server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("aws")) as server:
        yield server


@pytest.fixture(autouse=True)
def server(_server, monkeypatch):
    monkeypatch.delenv(CHECKSUMS, raising=False)
    _server.reset()
    return _server


def client(server, **options):
    return fs.S3FileSystem(
        endpoint_override=server.address,
        region="us-east-1",
        access_key="dummy",
        secret_key="dummy",
        allow_delayed_open=True,
        **options,
    )


@pytest.fixture
def shared(server):
    name = f"lab-{secrets.token_hex(4)}"
    client(server, allow_bucket_creation=True).create_dir(name)
    return f"s3://{name}/history"


@pytest.fixture
def put_wrapped(server, shared, monkeypatch):
    """Put an object as pyarrow does by default, on a server that keeps the trailer."""
    server.keeps_trailer = True
    with monkeypatch.context() as patch:
        patch.setenv(CHECKSUMS, "when_supported")
        s3 = client(server)

    def put(name, content):
        with s3.open_output_stream(f"{shared.removeprefix('s3://')}/{name}") as file:
            file.write(content)
        if open_files(shared).read(name) == content:
            pytest.skip("this pyarrow sends no trailer")

    return put


def named_contents(store):
    return {p.relative_to(store.path).as_posix(): data for p, data in contents(store.path).items()}


@pytest.mark.slow
def test_a_bucket_is_uploaded_to_read_and_compacted(store, shared):
    add_night(store, 0)
    store.add_measurement(cell("1"))
    upload(store.path, shared)
    assert verdicts(shared) == [("0", "PASS"), ("1", "PENDING")]
    store.add_results([cell("1")])
    upload(store.path, shared)
    done = compact(shared)
    assert (done.files_before, done.files_after) == (7, 4)
    assert upload(store.path, shared).files == 0
    assert verdicts(shared) == passed(0, 1)
    assert Store(shared).load_run(run().run_id) == store.load_run(run().run_id)


@pytest.mark.slow
def test_trend_and_report_read_a_bucket(store, shared, capbench, tmp_path):
    add_night(store, 0)
    upload(store.path, shared)
    trend = capbench("trend", "--store", shared, "--part", "cell-5f", "--json").json
    assert [(batch["batch"], batch["mean"]) for batch in trend["batches"]] == [("L1", 124.0)]
    assert capbench("report", "--store", shared, "--out", tmp_path / "site").code == 0
    assert "L1" in (tmp_path / "site" / "index.html").read_text(encoding="utf-8")


def test_only_the_files_that_a_query_needs_are_fetched_and_kept_sound(store, shared):
    add_night(store, 0)
    upload(store.path, shared)
    verdicts(shared)
    [copy] = contents(Store(shared).path)
    before = copy.stat()
    flip(copy)
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert verdicts(shared) == passed(0)


@pytest.mark.slow
def test_a_damaged_object_is_named_by_its_address(store, shared):
    store.add_results([cell(pulses=())])
    upload(store.path, shared)
    name = files_of(store, "results")[0].relative_to(store.path).as_posix()
    open_files(shared).put(name, b"")
    with connect(shared) as history:
        assert history.query("FROM results").rows == []
        assert history.damaged == (f"{shared}/{name}",)
    assert compact(shared).damaged == (f"{shared}/damaged/{name}",)


def test_a_server_that_keeps_trailers_is_sent_none(store, shared, server):
    server.keeps_trailer = True
    add_night(store, 0)
    upload(store.path, shared)
    assert verdicts(shared) == passed(0)
    assert Store(shared).damaged == ()


def test_a_user_who_asked_for_trailers_is_told_to_stop(store, shared, put_wrapped, monkeypatch):
    put_wrapped("try", b"1")
    monkeypatch.setenv(CHECKSUMS, "when_supported")
    with pytest.raises(StoreError, match=f"does not read back.*{CHECKSUMS}=when_required"):
        upload(store.path, shared)


@pytest.mark.slow
def test_no_write_to_a_server_that_spoils_it_counts_or_stays(store, shared, server, capbench):
    store.add_results([cell(pulses=())])
    upload(store.path, shared)
    add_night(store, 1)
    before = everything(shared)
    server.spoil = lambda body: body[:20] + body[21:]
    for command in (
        ("upload", "--store", store.path, "--to", shared),
        ("hold", "--store", shared, "--batch", "L1", "--reason", "a doubt"),
    ):
        failed = capbench(*command)
        assert (failed.code, "does not read back" in failed.err) == (3, True), failed.err
    assert everything(shared) == before
    assert Store(shared).damaged == ()


@pytest.mark.slow
@pytest.mark.parametrize("may_delete", [True, False])
def test_an_upload_repairs_what_an_earlier_one_damaged(
    store, shared, server, put_wrapped, may_delete, tmp_path
):
    """The bench has been compacted since, so it has no file of the same name."""
    add_night(store, 0)
    compact(store.path)
    add_night(store, 1)
    store.keep_text(tmp_path / "log.csv", "t,u\r\n\r\n")
    open_files(store.path).put("baselines/one.json", b"{}")
    sent = named_contents(store)
    for name, content in sent.items():
        put_wrapped(name, content)
    assert verdicts(shared) == []
    compact(store.path)
    server.may_delete = may_delete
    done = upload(store.path, shared)
    assert (done.files, done.damaged) == (0, ())
    assert done.warnings == (f"damaged files in {shared} that were repaired: {len(sent)}",)
    assert {name: open_files(shared).read(name) for name in sent} == sent
    assert (verdicts(shared), Store(shared).damaged) == (passed(0, 1), ())


@pytest.mark.slow
def test_compaction_repairs_what_no_bench_has_a_copy_of(store, shared, put_wrapped, tmp_path):
    store.add_results([cell("0", pulses=())])
    [record] = store.keep_text(tmp_path / "certificate.html", "<p>").values()
    for name, content in named_contents(store).items():
        put_wrapped(name, content)
    assert compact(shared).damaged == ()
    assert verdicts(shared) == passed(0)
    assert Store(shared).record(record).read_text() == "<p>"


@pytest.mark.slow
def test_an_object_that_was_sent_in_parts_is_unwrapped(shared, put_wrapped):
    content = random.Random(0).randbytes(11_000_000)
    put_wrapped("long", content)
    assert unwrapped(open_files(shared).read("long")) == content


def test_a_repair_that_fails_leaves_the_only_copy_as_it_was(store, shared, server, put_wrapped):
    name, content = min(named_contents(store).items())
    put_wrapped(name, content)
    server.spoil = lambda body: body[:-1]
    with pytest.raises(StoreError, match="does not read back"):
        compact(shared)
    assert unwrapped(open_files(shared).read(name)) == content


def test_a_file_that_was_found_sound_is_not_fetched_again(store, shared, server):
    for _ in range(3):
        server.fetched.clear()
        upload(store.path, shared)
    assert server.fetched == []


@pytest.mark.slow
def test_rights_that_end_at_the_stores_prefix_are_enough(store, shared, server, capbench):
    server.prefix = "history/"
    for night in range(2):
        add_night(store, night)
        upload(store.path, shared)
    assert capbench("hold", "--store", shared, "--batch", "L1", "--reason", "a doubt").code == 0
    assert compact(shared).damaged == ()
    assert verdicts(shared) == passed(0, 1)
    with pytest.raises(FileNotFoundError):
        open_files(shared).read("v1/results/2026-01/packed-meanwhile.parquet")
    with pytest.raises(StoreError, match="ACCESS_DENIED"):
        upload(store.path, shared.replace("history", "elsewhere"))


def test_a_whole_bucket_can_be_the_store(store, shared):
    assert upload(store.path, shared.removesuffix("/history")).files == 1
    with pytest.raises(StoreError, match="is not there"):
        upload(store.path, "s3://absent")


def test_an_unreachable_bucket_is_an_error_and_never_an_old_answer(store, shared, monkeypatch):
    monkeypatch.setattr(bucket, "_ATTEMPTS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        away = f"{shared}?endpoint_override=127.0.0.1:{closed.getsockname()[1]}&scheme=http"
        with pytest.raises(StoreError, match="results stay on this PC"):
            upload(store.path, away)
        with pytest.raises(StoreError, match="cannot read"):
            connect(away)
    assert upload(store.path, shared).files == 1


def test_a_mistyped_bucket_is_refused(store):
    with pytest.raises(StoreError, match="is not there"):
        upload(store.path, "s3://absent/history")
    with pytest.raises(InputError, match="no history here"):
        connect("s3://absent/history")


def test_results_are_not_written_straight_to_a_bucket(shared):
    with pytest.raises(InputError, match="capbench upload"):
        Store(shared).check_writable()


@pytest.mark.parametrize(
    "address",
    ["s3://key:hidden@lab/h", "s3://lab/h?secret_key=hidden", "s3://lab/../hidden", "s3://"],
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError) as refusal:
        open_files(address)
    assert "hidden" not in str(refusal.value)
