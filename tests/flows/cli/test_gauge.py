"""The crossed study of the AIAG Measurement Systems Analysis manual: 10 parts, 3 appraisers."""

import numpy as np
import pytest
from scipy.stats import f_oneway

from bench.trends.spc.gauge import gauge_study
from tests.bench.trends.stores import add, day

AIAG = np.array(
    [
        [0.29, -0.56, 1.34, 0.47, -0.80, 0.02, 0.59, -0.31, 2.26, -1.36],
        [0.41, -0.68, 1.17, 0.50, -0.92, -0.11, 0.75, -0.20, 1.99, -1.25],
        [0.64, -0.58, 1.27, 0.64, -0.84, -0.21, 0.66, -0.17, 2.01, -1.31],
        [0.08, -0.47, 1.19, 0.01, -0.56, -0.20, 0.47, -0.63, 1.80, -1.68],
        [0.25, -1.22, 0.94, 1.03, -1.20, 0.22, 0.55, 0.08, 2.12, -1.62],
        [0.07, -0.68, 1.34, 0.20, -1.28, 0.06, 0.83, -0.34, 2.19, -1.50],
        [0.04, -1.38, 0.88, 0.14, -1.46, -0.29, 0.02, -0.46, 1.77, -1.49],
        [-0.11, -1.13, 1.09, 0.20, -1.07, -0.67, 0.01, -0.56, 1.45, -1.77],
        [-0.15, -0.96, 0.67, 0.11, -1.45, -0.49, 0.21, -0.49, 1.87, -2.16],
    ]
)
READINGS = [(f"P{p}", row // 3, row, value) for (row, p), value in np.ndenumerate(AIAG)]


def table(tmp_path, readings=READINGS, headings="Part,Operator,Measurement"):
    path = tmp_path / "study.csv"
    lines = [f"{part},{'ABC'[who]},{value}" for part, who, _, value in readings]
    path.write_text("\n".join([headings, *lines]))
    return path


def assert_published(study):
    squares = [source["sum_of_squares"] for source in study["anova"]]
    assert squares == pytest.approx([88.3619, 3.1673, 0.3590, 2.7589], abs=1e-4)
    variances = {c["source"]: c["variance"] for c in study["components"]}
    found = [variances[name] for name in ("repeatability", "appraisers", "gauge", "cells")]
    assert found == pytest.approx([0.039973, 0.051455, 0.09143, 1.08645], abs=5e-6)
    assert study["percent_study_variation"] == pytest.approx(27.86, abs=0.005)
    assert (study["distinct_categories"], study["interaction_pooled"]) == (4, True)


def test_a_table_gives_the_published_study(capbench, tmp_path):
    outcome = capbench("gauge", table(tmp_path), "--json")
    assert_published(outcome.json)
    assert (outcome.code, outcome.json["verdict"]) == (0, "marginal")
    tight = capbench("gauge", table(tmp_path), "--lsl", -2, "--usl", 2)
    assert tight.code == 1
    assert f"{600 * 0.09143**0.5 / 4:.1f} % of the tolerance of 4: unacceptable" in tight.out


@pytest.mark.parametrize("by", ["rig", "slot"])
def test_stored_results_give_it_too_whatever_else_is_stored(capbench, tmp_path, by):
    limits = [{"figure": "slope_f_per_ohm", "min": -10, "max": 10}]
    usual = {"rig": "r", "slot": 3, "verdict": "PASS", "limits": limits, "rig_kind": "sim"}
    extra = [("P0", 0, 20, 9.0), ("lone", 0, 0, 9.0), ("few", 0, 0, 9.0), ("few", 1, 1, 9.0)]
    rows = [
        usual
        | {"serial": part, "measured_at": day(turn), "slope_f_per_ohm": value}
        | {by: "ABC"[who] if by == "rig" else 3 + who}
        for part, who, turn, value in READINGS + extra
    ]
    rows.append(rows[0] | {"verdict": "ERROR", "measured_at": day(-1), "slope_f_per_ohm": 9.0})
    outcome = capbench("gauge", "--store", add(tmp_path, rows), "--part", "p", "--by", by, "--json")
    study = outcome.json
    assert_published(study)
    assert (study["tolerance"], study["verdict"], study["simulated"]) == (20, "acceptable", True)
    assert list(study["bias"].values()) == pytest.approx(
        AIAG.reshape(3, -1).mean(axis=1) - AIAG.mean()
    )
    assert len(study["notes"]) == 4
    assert "few in B0" in outcome.err


def test_an_interaction_is_kept_and_the_components_are_recovered():
    rng, shape = np.random.default_rng(0), (1200, 1000, 2)
    sigmas = {"cells": 5, "appraisers": 2, "interaction": 1, "repeatability": 0.5}
    shapes = [(1200, 1, 1), (1, 1000, 1), (1200, 1000, 1), shape]
    study = gauge_study(sum(map(rng.normal, [0] * 4, sigmas.values(), shapes)))
    assert {c.source: c.sigma for c in study.components if c.source in sigmas} == pytest.approx(
        sigmas, 0.1
    )
    assert not study.interaction_pooled


@pytest.mark.parametrize(
    ("readings", "options", "message"),
    [
        (READINGS[:10], [], "0 of 10 are, by A"),
        (READINGS[:40], [], "0 of 10 are, by A, B"),
        ([(*reading[:3], 1) for reading in READINGS], [], "every reading is the same"),
        ([*READINGS, ("P1", 0, 0, "")], [], "line 92: the value is empty"),
        ([*READINGS, ("P1", 0, 0, "nan")], [], "line 92"),
        (READINGS, ["--lsl", 1], "both --lsl and --usl"),
        (READINGS, ["--part", "p"], "either a file"),
    ],
)
def test_a_study_that_cannot_be_made_says_why(capbench, tmp_path, readings, options, message):
    outcome = capbench("gauge", table(tmp_path, readings), *options)
    assert outcome.code == 2
    assert message in outcome.err


def rewritten(path, old, new):
    path.write_text(path.read_text().replace(old, new))
    return path


def test_of_two_columns_that_name_an_appraiser_the_one_that_varies_is_taken(capbench, tmp_path):
    headings = "Part,Operator,Measurement,Rig"
    path = table(tmp_path, [(*r[:3], f"{r[3]},r1") for r in READINGS], headings)
    assert_published(capbench("gauge", path, "--json").json)
    path = table(tmp_path, [(*r[:3], f"{r[3]},r{r[2] % 3}") for r in READINGS], headings)
    assert "choose with --by rig or --by operator" in capbench("gauge", path).err
    assert_published(capbench("gauge", path, "--by", "operator", "--json").json)


def test_one_appraiser_gives_repeatability_by_a_one_way_analysis(capbench, tmp_path):
    outcome = capbench("gauge", table(tmp_path, READINGS[:30]), "--json")
    own = AIAG[:3]
    repeatability = own.var(axis=0, ddof=1).mean()
    variances = {c["source"]: c["variance"] for c in outcome.json["components"]}
    assert variances["gauge"] == pytest.approx(repeatability)
    assert variances["cells"] == pytest.approx(own.mean(axis=0).var(ddof=1) - repeatability / 3)
    assert [row["f"] for row in outcome.json["anova"]] == [pytest.approx(f_oneway(*own.T)[0]), None]
    assert "only one operator" in outcome.err


def test_one_rigs_results_are_a_study_only_in_a_named_batch(capbench, tmp_path):
    rows = [
        {"serial": part, "rig": "r", "measured_at": day(turn), "slope_f_per_ohm": value}
        for part, _, turn, value in READINGS[:30]
    ]
    command = ("gauge", "--store", add(tmp_path, rows), "--part", "p")
    assert "name the study's batch" in capbench(*command).err
    assert "10 cells, 1 appraiser, 3 trials" in capbench(*command, "--batch", "B0").out
    assert "is for a table" in capbench(*command, "--by", "operator").err


def test_letter_case_is_ignored_and_any_other_slip_is_named_by_its_line(capbench, tmp_path):
    def study(last_row):
        return capbench("gauge", rewritten(table(tmp_path), "P9,C,-2.16", last_row), "--json")

    assert_published(study("p9,c,-2.16").json)
    assert "line 91: operator 'CC' has no other reading" in study("P9,CC,-2.16").err
    assert "'P99' on line 91" in study("P99,C,-2.16").err


@pytest.mark.parametrize(("spread", "warned"), [(0.0, True), (3.0, False)])
def test_a_gauge_that_suits_the_tolerance_but_not_the_cells_is_warned_of(
    capbench, tmp_path, spread, warned
):
    noise = np.random.default_rng(0)
    readings = [(*r[:3], spread * int(r[0][1]) + noise.normal()) for r in READINGS]
    outcome = capbench("gauge", table(tmp_path, readings), "--lsl", -100, "--usl", 100)
    assert ": acceptable" in outcome.out
    assert ("WARNING" in outcome.out, "this study has 1." in outcome.err) == (warned, warned)
