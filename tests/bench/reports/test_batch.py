from dataclasses import replace
from datetime import timedelta

import pytest

from bench.core.results import Limit, Verdict
from bench.reports.batch import render_batch
from tests.bench.reports import made
from tests.bench.reports.made import Page, cell, check, record


def report(*arguments, **changes):
    return Page(render_batch(record(*arguments, **changes)))


def test_each_cell_has_its_verdict_its_figures_and_its_reason():
    rows = report(made.mixed_cells()).rows["Verdicts"]
    assert rows[0][:4] == ["Serial", "Verdict", "Slot", "Slope (F/Ω)"]
    assert rows[1][:4] == ["0001", "PASS", "3", "121.56 ± 0.80"]  # The slope is ngspice's.
    assert [row[:2] for row in rows[2:]] == [
        *(["0002", "MARGINAL"], ["slope is near its limit"]),
        *(["0003", "FAIL"], ["slope is below 100"]),
        *(["0004", "ERROR"], ["Note: the slot is empty"]),
        ["0005", "PENDING"],
    ]


@pytest.mark.parametrize("verdict", [v for v in Verdict if v != Verdict.PASS])
def test_one_cell_without_a_pass_leaves_only_the_passing_cell_green(verdict):
    page = report([cell("1"), cell("2", verdict)], [])
    assert [word for word, tone in page.badges.items() if tone == "good"] == ["PASS"]
    assert f"Outcome 1 {verdict} Cells 2" in page.text
    passing, other = page.charts["Slope of each cell"]["data"][:2]
    assert passing["marker"]["color"] != other["marker"]["color"]


def test_a_run_passes_as_a_whole_only_if_it_has_cells():
    assert report([cell()]).badges["ALL PASS"] == "good"
    assert "good" not in report([], []).badges.values()


def test_a_run_without_its_closing_check_is_unfinished():
    page = report([cell(verdict="PENDING")], [check("opening")])
    assert "Reference checks UNFINISHED" in page.text
    assert "closing reference check is still to come for 1 cell" in page.text


def test_a_failed_check_is_named_above_the_verdicts_and_its_points_are_ringed():
    page = report([cell(verdict="ERROR")], [check("opening"), check("closing", gain=1.04)])
    assert "The current channel reads high" in page.text.partition("Verdicts")[0]
    outside = page.charts["ref_ladder (slot 2, range 0): C"]["data"][-1]
    assert (outside["name"], outside["y"]) == ("Outside", pytest.approx([4] * 13))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rig_kind": "sim"}, "Simulated results"),
        ({"rig_kind": "emu"}, "Emulated results"),
        ({"calibration_id": None}, "Uncalibrated rig"),
        ({"calibration_expires_at": made.NIGHT - timedelta(days=1)}, "Calibration expired"),
    ],
)
def test_a_rig_that_is_not_real_and_calibrated_is_labelled(changes, words):
    assert words in report([cell()], station=replace(made.REAL, **changes)).text
    assert words not in report([cell()]).text


def test_among_the_checks_of_many_trays_the_failed_one_stands_out():
    page = report([cell()], [check(), *[check("closing")] * 8, check("closing", gain=1.04)])
    assert "9 of 10 checks passed. Closing check 9 failed." in page.text
    traces = page.charts["ref_ladder (slot 2, range 0): C"]["data"]
    assert [t["name"] for t in traces if t["showlegend"]] == ["Twin's band", "Checks", "Outside"]


def test_only_the_figure_beyond_its_limit_is_marked():
    html = render_batch(record([cell(), cell("2", "FAIL", sweep=made.sweep("bad_weld"))]))
    assert html.count('class="outside"') == 1
    assert 'limit">55.00 ± 0.10</b>' in html


def test_limits_are_listed_and_drawn_in_the_unit_of_their_column():
    page = report([cell(limits=(Limit("r1_ohm", 0, 0.045),))])
    assert "0 to 45 mΩ" in page.text
    chart = page.charts["R1 of each cell"]
    assert [shape["y0"] for shape in chart["layout"]["shapes"]] == [0, 45]
    assert chart["data"][0]["y"] == pytest.approx([30])


def test_a_full_rig_is_drawn_with_a_trace_for_each_verdict():
    page = report([cell(f"{n}", "FAIL" if n == 7 else "PASS") for n in range(30)])
    assert [trace["name"] for trace in page.charts["C(τ)"]["data"]] == ["PASS", "FAIL"]


def test_figures_that_are_not_finite_show_as_a_dash():
    broken = replace(made.sweep(), slope_f_per_ohm=float("nan"), c_total_f=float("inf"))
    assert report([cell(verdict="FAIL", sweep=broken)]).rows["Verdicts"][1][3:5] == ["–", "–"]


def test_users_text_adds_no_element_and_no_address():
    page = Page(render_batch(made.hostile_record()))
    assert page.text.count(made.HOSTILE) > 15
    assert not page.tags & {"img", "a"}
    assert page.links == ["data:,"]
