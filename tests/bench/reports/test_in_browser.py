"""The pages as Chromium shows them, from local files."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from bench.reports.batch import render_batch
from bench.reports.page import Section, Verbatim, render_page, write_page
from bench.reports.site import write_site
from bench.reports.wording import moment
from tests.bench.reports import made
from tests.browser import open_tab

DRAWN = "[...document.querySelectorAll('.plot')].map(plot => !!plot.querySelector('.trace path'))"
OVERFLOW = "document.documentElement.scrollWidth - innerWidth"
LINKS = 'img, svg a, a:not([href^="./"], .modebar-btn)'  # Plotly 6.0's buttons are `a` elements.
STRAYS = f"document.querySelectorAll('{LINKS}').length + (window.hit ?? 0)"


@pytest.fixture(scope="module")
def tab(tool, tmp_path_factory):
    with open_tab(tool("chromium"), tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a site #1")
    store = made.stored(folder / "store", made.hostile_record())
    write_site(store, folder / "site", now=made.NIGHT + timedelta(days=1))
    return folder / "site"


def test_a_batch_report_draws_every_chart_from_its_one_file(tab, tmp_path):
    path = tmp_path / "report.html"
    write_page(path, render_batch(made.record(made.mixed_cells())))
    tab.open(path)
    assert tab.run(DRAWN) == [True] * 7
    assert (tab.requests, tab.complaints) == ([path.as_uri()], [])
    colours = tab.run(
        "[...document.querySelectorAll('section:nth-of-type(2) .badge')]"
        ".map(badge => getComputedStyle(badge).color)"
    )
    assert len(set(colours)) == len(colours) == 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["index", "batches", "batch-", "certificate", "part", "rig"])
def test_on_a_phone_each_page_fits_stays_offline_and_shows_names_as_typed(tab, site, kind):
    tab.open(next(site.glob(f"{kind}*.html")), width=390)
    assert all(tab.run(DRAWN))
    assert tab.run(OVERFLOW) == tab.run(STRAYS) == 0
    assert made.HOSTILE in tab.texts("main")[0]
    assert all(url.startswith(site.as_uri()) for url in tab.requests)
    assert tab.complaints == []


@pytest.mark.slow
def test_a_name_in_a_chart_is_shown_as_typed(tab, site):
    tab.open(next(site.glob("rig*.html")))
    assert f"{made.HOSTILE} (slot 2, range 0)" in tab.texts(".legendtext")


@pytest.mark.slow
def test_links_lead_from_the_overview_to_a_certificate_that_prints_on_one_sheet(tab, tmp_path):
    store = made.stored(tmp_path / "store", made.record(made.mixed_cells()))
    tab.open(write_site(store, tmp_path / "site").index)
    tab.follow("L1")
    tab.follow("Certificate")
    assert tab.texts("h1") == ["Test certificate: batch L1"]
    assert len(re.findall(rb"/Type /Page\b", tab.pdf())) == 1


@pytest.mark.slow
def test_a_scanned_serial_is_found_with_its_status_from_any_page(tab, tmp_path):
    store = made.stored(tmp_path / "store", made.record(made.mixed_cells()))
    tab.open(write_site(store, tmp_path / "site").index)
    tab.click("nav input")
    tab.events.clear()
    tab.type("0003")
    tab._await_load()
    assert tab.texts("#cells td") == [
        *("0003", "FAIL", "L1", "cell-5f"),
        *(f"{made.NIGHT:%Y-%m-%d}", "slope is below 100"),
    ]
    tab.type("000")
    assert tab.texts("#found") == ["No cell here has this serial. Serials that contain it: 5."]
    assert tab.complaints == []
    tab.follow("L1")
    assert tab.texts("h1") == ["Batch L1"]


@pytest.mark.slow
def test_the_search_shows_names_as_typed(tab, site):
    tab.open(f"{(site / 'search.html').as_uri()}#%3C")
    assert made.HOSTILE in tab.texts("#cells")[0]
    assert tab.run(STRAYS) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("zone", "shown"),
    [
        ("UTC", "2026-07-01 22:30 UTC"),
        ("Asia/Kolkata", "2026-07-02 04:00 UTC+05:30"),
        ("America/New_York", "2026-07-01 18:30 UTC−04:00"),
    ],
)
def test_a_time_is_shown_in_the_readers_zone(tab, tmp_path, zone, shown):
    at = moment(datetime(2026, 7, 1, 22, 30, tzinfo=UTC))
    write_page(tmp_path / "page.html", render_page("Time", [Section("", [at, Verbatim(at)])]))
    tab.call("Emulation.setTimezoneOverride", timezoneId=zone)
    tab.open(tmp_path / "page.html")
    assert tab.texts("section p, section pre") == [shown, "2026-07-01 22:30 UTC"]
