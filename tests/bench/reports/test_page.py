from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.errors import InputError, StoreError
from bench.reports import wording
from bench.reports.charts import Axis, Chart, Series
from bench.reports.page import Badge, Facts, Notice, Section, Table, render_page, write_page
from tests.bench.reports.made import Page

PIECES = ["<", ">", "</script>", "</style>", "<!--", "<i>", '"', "&lt;", "\\", "{{", "\0", "é"]


def page_with(text):
    chart = Chart(text, Axis(text), Axis(text), [Series(text, [1], [2], labels=text)])
    blocks = [text, chart, Table([text], [[Badge(text)]], text, [text]), Facts([(text, text)])]
    sections = [Section(text, blocks)]
    return Page(render_page(text, sections, notices=[Notice(text, text)], menu=[], stamp=text))


@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=6).map("".join))
def test_any_text_stays_text(text):
    page = page_with(text)
    assert page.tags == page_with("plain").tags
    assert page.text.count(text.replace("\0", "\\x00")) == 14


def test_a_character_that_would_reverse_a_line_is_spelled_out():
    assert "LIAF\\u202e" in page_with("LIAF\u202e").text


def test_a_page_without_charts_leaves_plotly_out():
    assert len(render_page("Small", [Section("", ["Text."])])) < 20_000


def test_a_chart_takes_arrays_gaps_and_times_in_any_zone():
    noon = datetime(2026, 3, 2, 12, tzinfo=timezone(timedelta(hours=2)))
    series = Series("", [noon, noon.astimezone(UTC)], np.array([1.5, np.inf]))
    [trace] = Chart("", Axis("", "date"), Axis(""), [series]).figure()["data"]
    assert (trace["x"], trace["y"]) == (["2026-03-02 10:00:00"] * 2, [1.5, None])


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (121.5612, 1.26, "121.6 ± 1.3"),
        (5.0, 0.0996, "5.00 ± 0.10"),
        (12345.0, 234.0, "12340 ± 230"),
        (-0.0004, 0.12, "0.00 ± 0.12"),
        (2.12865, 0.0, "2.129"),
        (1.0, float("nan"), "1.000"),
        (None, 1.0, "–"),
    ],
)
def test_a_value_is_rounded_to_its_uncertainty(value, uncertainty, text):
    assert wording.measured(value, uncertainty) == text


def test_a_yield_is_never_rounded_up_to_100():
    assert [wording.yield_percent(y) for y in (0.99999, 1.0, 0.29)] == ["99.9", "100.0", "29.0"]


def test_a_page_is_written_as_utf_8_into_a_new_folder(tmp_path):
    write_page(tmp_path / "new" / "a.html", "τ")
    assert [path.read_bytes() for path in (tmp_path / "new").iterdir()] == [b"\xcf\x84"]


@pytest.mark.parametrize("name", [".", "file/a.html"])
def test_a_place_that_cannot_hold_a_page_is_bad_input(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="folder"):
        write_page(tmp_path / name, "")


@pytest.mark.parametrize("refusals", [2, 1000])
def test_a_page_that_a_reader_holds_open_is_waited_for_and_never_cut(
    tmp_path, monkeypatch, refusals
):
    path, replace, left = tmp_path / "a.html", Path.replace, iter(range(refusals))
    write_page(path, "old")

    def as_windows_does(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(Path, "replace", as_windows_does)
    monkeypatch.setattr("time.sleep", lambda _: None)
    if refusals == 2:
        write_page(path, "new")
    else:
        with pytest.raises(StoreError, match="Access is denied"):
            write_page(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]
