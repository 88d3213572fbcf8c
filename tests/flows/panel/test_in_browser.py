"""The panel in Chromium, on the simulated rig. A scanner is keys and Enter, and nothing else.

With CAPBENCH_SCREENSHOTS set to a folder, a picture of each screen is left there.
"""

import io
import os
import time
from pathlib import Path

import pytest
import zxingcpp
from PIL import Image

from flows import events
from flows.panel.guard import Access
from tests.browser import open_tab
from tests.flows.panel.bench import held_at, panel_of, results_in, rows
from tests.lab import Lab
from tests.nights import write_settings
from tests.processes import until

SIZES = {"desktop": (1366, 930), "tablet": (768, 1024)}
STOP_IS_ON_TOP = """(stop => {
    const box = stop.getBoundingClientRect();
    return stop.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2));
})(document.querySelector('[data-scan=STOP]'))"""
OVERFLOW = "document.documentElement.scrollWidth - innerWidth"


@pytest.fixture(scope="module")
def browser(tool, tmp_path_factory):
    with open_tab(tool("chromium"), tmp_path_factory.mktemp("profile")) as opened:
        opened.call("Emulation.setFocusEmulationEnabled", enabled=True)
        yield opened


@pytest.fixture
def tab(browser):
    yield browser
    browser.open("about:blank")  # Or it would go on asking a port that is no longer the test's.


def shows(tab, selector, words):
    until(lambda: words in " ".join(tab.texts(selector)), lambda: tab.texts("main"))


def visit(tab, server, size):
    tab.open(server.address, *SIZES[size])
    be_patient(tab)


def be_patient(tab):
    """On a loaded machine the page would take a slow answer for a lost link, and refuse scans."""
    tab.run("showLost = () => {}; clearTimeout(lostTimer)")
    until(lambda: is_linked(tab))


def is_linked(tab):
    return tab.run("document.getElementById('lost').hidden")


def codes_on(tab):
    """What a scanner can read off the screen."""
    return {code.text for code in zxingcpp.read_barcodes(Image.open(io.BytesIO(tab.screenshot())))}


def scan_code(tab, text):
    until(lambda: text in codes_on(tab), lambda: codes_on(tab))
    tab.type(text)


def look(tab, name):
    """Stop is in view, also at the foot of the page, and nothing sticks out at the side."""
    for top in (9999, 0):
        tab.run(f"scrollTo(0, {top})")
        assert (tab.run(STOP_IS_ON_TOP), tab.run(OVERFLOW)) == (True, 0)
    if folder := os.environ.get("CAPBENCH_SCREENSHOTS"):
        Path(folder, f"{name}-{tab.run('innerWidth')}.png").write_bytes(tab.screenshot())


def fourth_cell_is_pulsed(event):
    return isinstance(event, events.PhaseStarted) and (event.slot, event.phase) == (6, "storage")


def closing_check_is_done(event):
    return isinstance(event, events.RigChecked) and event.check.stage == "closing"


@pytest.mark.parametrize("size", ["desktop", pytest.param("tablet", marks=pytest.mark.slow)])
def test_six_cells_go_from_the_first_scan_to_sorted_verdicts_as_with_qa(
    tab, tmp_path, capbench, size
):
    lab, serials = Lab.starter_in(tmp_path), [f"000{k}" for k in range(1, 7)]
    with (
        panel_of(lab) as server,
        held_at(fourth_cell_is_pulsed, closing_check_is_done) as (midway, checked),
    ):
        visit(tab, server, size)
        shows(tab, "#prompt", "Scan your badge")
        shows(tab, "#notices", "Simulated rig")
        look(tab, "badge")
        for text in ("B-0412", "L2612-A", *serials[:4]):
            tab.type(text)
        shows(tab, "#prompt", "put it in slot 7")
        look(tab, "loading")
        for text in serials[4:]:
            tab.type(text, ending="Tab")
        shows(tab, "#prompt", "then start")
        scan_code(tab, "START")

        midway.wait()
        shows(tab, "#slot-6 .word", "Measuring")
        assert tab.texts(".slot:has(polyline) .word") == ["Measured"] * 3
        assert tab.texts("#left") != [""]
        assert "STOP" in codes_on(tab)
        look(tab, "running")
        visit(tab, server, size)
        shows(tab, "#slot-6 .word", "Measuring")
        midway.open()

        checked.wait()
        shows(tab, "#prompt", "before any verdict")
        assert tab.texts(".listed .word") == ["Measured"] * 6
        assert not tab.texts(".verdict, .grade, #bins li")
        look(tab, "closing")
        checked.open()

        shows(tab, "#prompt", "Sort the cells")
        assert tab.texts(".verdict .word") == ["PASS", "PASS", "FAIL", "FAIL", "PASS", "PASS"]
        assert tab.texts(".verdict .sign") == ["✓", "✓", "✗", "✗", "✓", "✓"]
        assert tab.texts("#bins li") == [
            "PASS, Grade A Slots 4, 7",
            "PASS, Grade B Slots 3, 8",
            "FAIL Slots 5, 6",
        ]
        shows(tab, "#slot-5 .why", "is below the minimum of 175")
        tab.type("0005")
        shows(tab, "#answer", "0005 is in slot 7: PASS, Grade A")
        look(tab, "verdicts")
        assert tab.complaints == []
        assert all(url.startswith(server.address) for url in tab.requests)
        scan_code(tab, "NEXT")
        shows(tab, "#prompt", "put it in slot 3")
        assert not tab.texts(".verdict")

    listed = "".join(f"{serial},{slot},L2612-A\n" for slot, serial in enumerate(serials, 3))
    lab.batch.write_text(f"serial,slot,batch\n{listed}", encoding="utf-8")
    by_qa = tmp_path / "by-qa"
    assert capbench(*lab.qa_arguments, "--store", by_qa, "--operator", "B-0412").code == 1
    assert results_in(lab.store) == results_in(by_qa)


def test_a_scan_does_not_press_the_button_that_was_clicked_before_it(tab, viewer):
    viewer.scan("Ana", "L1")
    visit(tab, viewer, "tablet")
    shows(tab, "#prompt", "slot 2")
    tab.click("[data-scan=SKIP]")
    shows(tab, "#prompt", "slot 3")
    tab.type("")
    tab.type("a")
    shows(tab, "#slot-3 .serial", "a")
    tab.click("#slot-5")
    shows(tab, "#prompt", "slot 5")
    tab.type("b")
    shows(tab, "#slot-5 .serial", "b")
    assert viewer.slots == {3: "a Listed", 5: "b Listed"}


@pytest.mark.slow
@pytest.mark.parametrize("how", ["button", "key"])
def test_stop_ends_a_run_and_the_page_offers_to_resume_it(tab, lab, how):
    with panel_of(lab) as server, held_at(lambda e: e == events.PhaseStarted(4, "pulse")) as [gate]:
        server.scan("Ana", "L1", "SKIP", "a", "b", "START")
        visit(tab, server, "tablet" if how == "button" else "desktop")
        gate.wait()
        tab.click("[data-scan=STOP]") if how == "button" else tab.press("Escape")
        shows(tab, "#prompt", "Stopping")
        gate.open()
        shows(tab, "#prompt", "The run was stopped")
        assert tab.texts(".listed .word") == ["Measured", "Not finished"]
        look(tab, "stopped")
        scan_code(tab, "RESUME")
        shows(tab, "#prompt", "Sort the cells")
        assert tab.texts(".verdict .word") == ["PASS", "PASS"]


@pytest.mark.slow
def test_scanned_markup_is_text_on_every_screen_and_in_the_report(tab, lab, viewer):
    hostile = "<img src=x onerror=window.hit=1>\"'{{7*7}}"
    visit(tab, viewer, "desktop")
    shows(tab, "#prompt", "badge")
    for text in (f"{hostile}o", f"{hostile}l", "SLOT 5", hostile, hostile):
        tab.type(text)
    shows(tab, "#answer", f"{hostile} is already listed")
    tab.type("START")
    shows(tab, "#prompt", "Sort the cells")
    tab.click("#slot-5 [data-scan=HOLD]")
    shows(tab, "#slot-5 .word", "HELD")
    look(tab, "held")
    assert tab.texts("#slot-5 .serial") == [hostile]
    assert rows(lab.store, "SELECT serial, operator FROM actions") == [(hostile, f"{hostile}o")]
    strays = "document.images.length + (window.hit ?? 0)"
    assert (tab.run(strays), tab.complaints) == (0, [])
    tab.open(tab.run("document.querySelector('[href^=\"/report\"]').href"))
    shows(tab, "table", hostile)
    assert tab.run("document.querySelectorAll('.plot .trace').length") > 0
    assert tab.run(strays) == 0


@pytest.mark.slow
def test_a_lost_link_covers_the_page_and_a_scan_that_it_cost_has_to_be_repeated(tab, lab):
    with panel_of(lab) as server:
        server.scan("Ana", "L1", "a")
        tab.open(server.address, *SIZES["desktop"])
        shows(tab, "#slot-2 .serial", "a")
        assert tab.run("LOST_AFTER_MS") < 3000
        tab.call("Network.setBlockedURLs", urls=["*"])
        try:
            until(lambda: not is_linked(tab))
            tab.type("b")
            shows(tab, "#not-sent", "did not arrive")
            look(tab, "lost")
            assert tab.run("!!document.elementFromPoint(300, 400).closest('#lost')")
        finally:
            tab.call("Network.setBlockedURLs", urls=[])
        be_patient(tab)
        tab.type("c")
        shows(tab, "#not-sent", "scan this again: b")
        for text in "bc":
            tab.type(text)
        shows(tab, "#slot-4 .serial", "c")
        assert tab.texts(".listed .serial") == ["a", "b", "c"]


def test_a_stray_key_does_not_become_part_of_the_next_serial(tab, viewer):
    def keys(text, from_s, apart_s):
        for k, key in enumerate(text):
            tab.press(key, key, timestamp=from_s + k * apart_s)

    viewer.scan("Ana", "L1")
    visit(tab, viewer, "desktop")
    shows(tab, "#prompt", "slot 2")
    now_s = time.time()
    for at_s, apart_s in ((now_s + 10, 0.2), (now_s + 30, 0.01)):  # By hand, and by a scanner.
        keys("x", at_s, 0)
        keys("0004", at_s + 3, apart_s)
        tab.type("")
        shows(tab, "#slot-2 .serial", "x0004")
    shows(tab, "#not-sent", "scan this again: 0004")
    assert viewer.slots == {2: "x0004 Listed"}


def test_a_batch_file_is_loaded_from_the_page(tab, lab, viewer):
    viewer.scan("Ana")
    visit(tab, viewer, "tablet")
    shows(tab, "#commands", "Load a batch file")
    tab.choose_file(lab.batch)
    shows(tab, "#answer", "Put the cells of batch.csv")
    assert tab.texts(".listed .serial") == ["c3", "c4"]


def test_a_token_is_given_once_and_leaves_the_address_bar(tab, lab):
    with panel_of(lab, access=Access(token="t0ken-for-this-test")) as server:
        tab.open(f"{server.address}/?token=t0ken-for-this-test")
        assert tab.run("location.search") == ""
        visit(tab, server, "tablet")
        tab.type("Ana")
        shows(tab, "#answer", "Signed in as Ana")


@pytest.mark.slow
def test_each_code_on_the_sheet_reads_as_its_text(tab, viewer):
    tab.open(f"{viewer.address}/codes", 1400, 1100)
    picture = Image.open(io.BytesIO(tab.screenshot()))
    read = {code.text for code in zxingcpp.read_barcodes(picture)}
    assert read == set(tab.texts("small")) > {"START", "STOP", "PART 1", "SLOT 6"}


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES)
def test_the_other_screens_of_a_rig_with_32_slots(tab, lab, size):
    lab.with_cell(6, "R1 p a 0.03\nC1 a n 0.09\nR2 a b 0.05\nC2 b n 0.09").rig_with(slots=32)
    other = lab.folder / "other.toml"
    other.write_text(lab.part.read_text("utf-8").replace('name = "', 'name = "other-'), "utf-8")
    write_settings(lab, schedule={"qa": "0 22 * * *"})
    with panel_of(lab, lab.part, other) as server:
        visit(tab, server, size)
        shows(tab, "#prompt", "badge")
        tab.type("Ana")
        shows(tab, "#prompt", "Choose the part")
        look(tab, "part")
        scan_code(tab, "PART 1")
        server.waits_for("Scan the lot", "prompt")
        server.scan("L1", "SLOT 3", *(f"2612A-00000{k}" for k in range(3, 8)))
        scan_code(tab, "NIGHT")
        shows(tab, "#prompt", "at 22:00")
        look(tab, "tonight")
        scan_code(tab, "CANCEL")
        scan_code(tab, "START")
        shows(tab, "#prompt", "Sort the cells")
        assert tab.texts(".verdict .word") == ["PASS", "PASS", "FAIL", "MARGINAL", "ERROR"]
        assert len(set(tab.texts(".sign"))) == 4
        look(tab, "all-verdicts")
        scan_code(tab, "RETEST")
        shows(tab, "#prompt", "cells to retest")
        look(tab, "retest")
        lab.with_faults(current_gain_error=0.08)
        scan_code(tab, "START")
        shows(tab, "#notices", "out of service")
        shows(tab, "#prompt", "Sort the cells")
        look(tab, "out-of-service")
        assert "VERIFY" in codes_on(tab)
