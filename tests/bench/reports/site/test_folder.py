import re

import pytest
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

from bench.errors import InputError, StoreError
from bench.reports.site import folder
from bench.reports.site.folder import page_name, publish

OLD, NEW = page_name("batch", "old"), page_name("batch", "new")


def contents(path):
    return {file.name: file.read_text() for file in path.iterdir() if file.is_file()}


@pytest.mark.slow
@given(st.text() | st.sampled_from(["../../x", "C:\\x", "NUL", "a" * 999, "\ud800"]))
def test_any_name_gives_a_short_plain_file_name(name):
    assert re.fullmatch(r"batch-[a-z0-9-]{1,62}\.html", page_name("batch", name, name))


def test_names_that_a_file_system_would_confuse_have_pages_of_their_own():
    keys = [("a", "b"), ("A", "b"), ("a-b", ""), ("a", "/b"), ("a", "ж"), ("a", "щ")]
    assert len({page_name("batch", *key).lower() for key in keys}) == len(keys)


def test_old_pages_go_and_what_people_saved_stays(tmp_path):
    publish(tmp_path, [("index.html", "1"), (OLD, "1"), ("batches-2.html", "1")])
    (tmp_path / "certificate-signed.pdf").write_text("signed")
    publish(tmp_path, [("index.html", "2"), (NEW, "2")])
    assert contents(tmp_path) == {"index.html": "2", NEW: "2", "certificate-signed.pdf": "signed"}


def test_a_failure_half_way_leaves_the_old_site(tmp_path):
    def files():
        yield "index.html", "2"
        raise OSError(28, "No space left on device")

    publish(tmp_path, [("index.html", "1")])
    with pytest.raises(StoreError, match="No space left"):
        publish(tmp_path, files())
    assert contents(tmp_path) == {"index.html": "1"}


def test_at_each_step_of_a_rewrite_every_link_has_its_page(tmp_path, monkeypatch):
    listing, move, steps = page_name("part", "p"), folder.replace_file, []
    publish(tmp_path, [("index.html", OLD), (listing, OLD), (OLD, "index.html")])

    def watched(source, target):
        move(source, target)
        pages = contents(tmp_path)
        steps.append(set(pages.values()) <= pages.keys())

    monkeypatch.setattr(folder, "replace_file", watched)
    publish(tmp_path, [("index.html", NEW), (listing, NEW), (NEW, "index.html")])
    assert steps == [True] * 4


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "index.html").write_text("theirs")
    for place in (tmp_path, tmp_path / "index.html"):
        with pytest.raises(InputError, match="new or empty folder"):
            publish(place, [("index.html", "ours")])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_two_writers_do_not_mix_their_pages(tmp_path, monkeypatch):
    publish(tmp_path, [("index.html", "1")])
    monkeypatch.setattr(folder, "_WAIT_S", 0)
    with FileLock(tmp_path / ".capbench-site" / "lock"), pytest.raises(StoreError, match="another"):
        publish(tmp_path, [("index.html", "2")])
    assert contents(tmp_path) == {"index.html": "1"}
