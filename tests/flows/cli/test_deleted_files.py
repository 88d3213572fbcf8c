"""What a history says after its files were deleted."""

import shutil

import pytest

from bench.history.compaction import compact
from bench.history.store import Store
from flows import api
from tests.flows.cli.audited import HEAD, Desk


@pytest.mark.slow
def test_a_loss_supersedes_the_certificates_before_it(desk):
    desk.add("A PASS 1")
    number, before = api.certify("L1", desk.store).number, set(desk.store.glob("v1/results/*/*"))
    desk.add("A FAIL 2")
    (set(desk.store.glob("v1/results/*/*")) - before).pop().unlink()
    assert desk("certificate", number).code == 3
    desk.do("accept-loss")
    assert desk("certificate", number).code == 1


@pytest.mark.slow
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("gone", ["v1/results/2026-04/*", "v1/*/2026-04/*"])
def test_a_deleted_failure_gives_no_clean_certificate(desk, capbench, packed, shared, gone):
    desk.case("deleted_file")
    desk.store.with_name("r.csv").write_text(f"{HEAD}\nB1,L1,p,2026-04-20,9,PASS")
    desk("import", "r.csv")
    if shared:
        desk.store.with_name("shared").mkdir()
        desk("upload", "--to", "shared")
        desk = Desk(capbench, desk.store.with_name("shared"))
    if packed:
        desk("compact")
    for path in list(desk.store.glob(gone)):
        path.unlink()
    for _ in range(2):
        page = desk.page(code=3)
        assert ("INCOMPLETE" in page.text, "Signature" in page.text) == (True, False)
        for command in (("query", "FROM results"), ("cell", "A1"), ("certify", "L1"), ("compact",)):
            outcome = desk(*command)
            assert (outcome.code, "2026-04" in outcome.err) == (3, True), command


@pytest.mark.slow
def test_any_one_file_that_is_deleted_is_missed(lab, desk):
    lab.with_batch(3).qa()
    desk.add("A1 PASS 1")
    desk("certify", "L1", "--part", "p")
    paths = [*desk.store.glob("v1/*/2*/*"), *desk.store.glob("records/*")]
    assert len({path.parent.parent.name for path in paths}) == 9
    for path in paths:
        hidden = path.rename(lab.folder / "hidden")
        assert len(Store(desk.store).damaged) == 1, path
        hidden.rename(path)
    assert Store(desk.store).damaged == ()


def test_a_result_that_a_bench_lost_before_its_upload_is_missed_in_the_shared_store(desk):
    desk.case("deleted_file")
    next(desk.store.glob("v1/results/2026-04/*")).unlink()
    desk.store.with_name("shared").mkdir()
    assert desk("upload", "--to", "shared").code == 3
    assert Store("shared").damaged


@pytest.mark.parametrize(
    "first",
    [
        compact,
        lambda store: Store(store).check_writable(),
        lambda store: api.decide("hold", "31", store, reason="r"),
    ],
)
def test_a_store_of_the_first_release_gets_its_receipts(desk, data, first):
    first(shutil.copytree(data / "stores/format1", desk.store))
    shutil.rmtree(desk.store / "v1/results/2025-01")
    assert desk("query", "FROM results").code == 3


@pytest.mark.slow
def test_a_loss_that_was_accepted_stays_on_the_certificates_that_it_may_touch(desk):
    desk.case("deleted_file")
    assert desk("accept-loss", "--reason", "none").code == 2
    lost = next(desk.store.glob("v1/results/2026-04/*")).rename("lost")
    desk.do("accept-loss")
    assert "history was accepted" in desk("cell", "A1").out
    assert "history was accepted on 20" in desk.page().text
    lost.rename(desk.store / "v1/results/2026-04/back.parquet")
    assert "was lost" not in desk.page().text
