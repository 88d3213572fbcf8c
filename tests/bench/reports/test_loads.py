from dataclasses import replace

import pytest

from bench.core.results import LoadCheck
from bench.reports.loads import render_load_check
from tests.bench.reports.made import Page, load


def test_a_gain_error_is_drawn_outside_the_band_of_c_alone():
    page = Page(render_load_check(load(gain=1.04), "emu"))
    band, measured, outside = page.charts["ref_ladder (slot 2, range 0): C"]["data"]
    assert sorted(set(band["y"])) == pytest.approx([-1, 1])
    assert measured["y"] == outside["y"] == pytest.approx([4] * 13)
    assert len(page.charts["ref_ladder (slot 2, range 0): R"]["data"]) == 2
    assert page.badges == {"FAILED": "bad", "OUTSIDE": "bad"}
    assert "Emulated results" in page.text


def test_a_point_that_is_not_a_number_is_outside():
    sound = load()
    points = (replace(sound.points[0], c_f=float("nan")), *sound.points[1:])
    page = Page(render_load_check(replace(sound, points=points, passed=False)))
    assert [row[1] for row in page.rows["Points"][1:3]] == ["OUTSIDE", "INSIDE"]


def test_a_load_that_could_not_be_swept_still_has_a_page():
    page = Page(render_load_check(LoadCheck(1, "ref_single", False), failure="<no> contact"))
    assert "Failure <no> contact" in page.text
    assert "Result FAILED Points in band not swept" in page.text
