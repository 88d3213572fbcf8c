from dataclasses import replace

import pytest

from bench.core.points import Finding
from bench.reports.sweep import render_sweep
from tests.bench.reports.made import Page, sweep


def test_the_drawn_line_has_the_slope_that_ngspice_gives():
    page = Page(render_sweep(sweep(), "Slot 3", "sim"))
    line = page.charts["C against R"]["data"][1]
    slope = (line["y"][1] - line["y"][0]) / (line["x"][1] - line["x"][0]) * 1e3
    assert slope == pytest.approx(121.56, abs=0.02)
    assert list(page.charts) == ["C against R", "C(τ)", "R(τ)"]
    assert len(page.rows["Points"]) == 1 + 13
    assert "Simulated results" in page.text


def test_the_line_spans_only_the_window_of_the_fit():
    page = Page(render_sweep(replace(sweep(), window_s=(0.1, 1.0)), "Slot 3"))
    points, line = page.charts["C against R"]["data"]
    assert line["x"][:2] == [points["x"][4], points["x"][8]]


def test_a_sweep_without_a_slope_says_so_and_shows_its_flags():
    flag = Finding("one_rc", "one RC is a point")
    page = Page(render_sweep(replace(sweep(), slope_f_per_ohm=None, flags=(flag,)), "One RC"))
    assert "There is no slope" in page.text
    assert "one RC is a point" in page.text
    assert page.charts["C against R"]["data"][1]["x"] == []
