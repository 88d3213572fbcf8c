from dataclasses import replace

import numpy as np
import pytest

from bench.history.views import connect
from bench.reports.trend_page import render_trend
from bench.trends.request import Charting, Selection
from bench.trends.trend import part_trend
from tests.bench.reports import made
from tests.bench.reports.made import Page

GOOD, SHIFTED = 14, 6


@pytest.fixture(scope="module")
def trend(tmp_path_factory):
    """Batches at 120 F/Ω, and then at 110."""
    noise = np.random.default_rng(1)
    runs = [
        made.record(
            [
                made.cell(
                    f"{serial}",
                    batch=f"L{night}",
                    sweep=None,
                    figures={"slope_f_per_ohm": noise.normal(level, 1)},
                )
                for serial in range(5)
            ],
            [],
            night,
            made.SIMULATED,
        )
        for night, level in enumerate([120] * GOOD + [110] * SHIFTED)
    ]
    with connect(made.stored(tmp_path_factory.mktemp("store"), *runs, ended=False)) as history:
        return part_trend(history, Selection("cell-5f"), Charting(baseline=10))


def test_a_shift_is_named_at_the_top_and_marked_on_the_chart(trend):
    page = Page(render_trend(trend))
    top = page.text.partition("Control charts")[0]
    for words in ("Simulated results", "Latest batch OUT OF CONTROL", "Change on 2026-03-16"):
        assert words in top
    [marks] = [t for t in page.charts["Batch means"]["data"] if t.get("name") == "Signal"]
    assert marks["y"] == [None] * GOOD + [pytest.approx(110, abs=2)] * SHIFTED
    assert [row[0] for row in page.rows["Batches"][1:3]] == ["L19", "L18"]


@pytest.mark.parametrize(
    ("count", "badges"),
    [(0, {"NO LIMITS": "plain"}), (1, {"SETTING LIMITS": "plain"}), (12, {"IN CONTROL": "good"})],
)
def test_a_batch_is_in_control_only_by_limits_that_it_did_not_set(trend, count, badges):
    assert Page(render_trend(replace(trend, batches=trend.batches[:count]))).badges == badges


def test_the_page_leads_with_the_cells_since_the_change(trend):
    since = trend.batches[GOOD:]
    mean = np.mean([batch.mean for batch in since])
    squares = sum(4 * batch.sd**2 + 5 * (batch.mean - mean) ** 2 for batch in since)
    ppk = (mean - 100) / (3 * (squares / 29) ** 0.5)
    top = Page(render_trend(trend)).text.partition("Control charts")[0]
    assert f"Recent cells 30 Their mean {mean:.2f} F/Ω" in top
    assert f"Their Ppk {ppk:.2f}" in top
    assert "Cpk" not in top


def test_a_trend_from_a_damaged_store_says_so(trend):
    assert "Incomplete history" in Page(render_trend(replace(trend, complete=False))).text
    assert "Incomplete history" not in Page(render_trend(trend)).text
