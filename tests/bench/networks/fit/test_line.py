import contextlib
import math
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.core.points import Curve, Point
from bench.errors import InputError
from bench.instruments.spectrum import read_spectrum
from bench.networks.fit.line import fit_spectrum, fit_sweep
from bench.networks.impedance import impedance
from bench.networks.models.finite import line, tree
from bench.networks.twin import short_circuit
from tests.bench.networks.circuits import (
    TAUS_S,
    column,
    nudged,
    nudged_curve,
    sized_as_a_cell,
    with_noise,
)

LOADS = {1: ([0.1], [1]), 2: ([0.05, 0.2], [0.2, 1]), 3: ([0.05, 0.1, 0.3], [0.1, 0.22, 0.47])}
HERTZ = np.geomspace(0.01, 1e4, 43)


def sweep_of(order):
    return short_circuit(line(*LOADS[order]), TAUS_S / 3, 0.02, 2.5)


def spectrum_of(order, inductance_h=0.0, noise=0.0, seed=0):
    s, y = 2j * math.pi * HERTZ, 0
    for r_ohm, c_f in list(zip(*LOADS[order], strict=True))[::-1]:
        y = 1 / (r_ohm + 1 / (y + s * c_f))
    errors = np.random.RandomState(seed).normal(0, noise, (HERTZ.size, 2)) @ [1, 1j]
    return (1 / y + s * inductance_h) * (1 + errors)


def assert_is_load(fit, order, rel):
    assert [e.r_ohm for e in fit.elements] == pytest.approx(LOADS[order][0], rel=rel)
    assert [e.c_f for e in fit.elements] == pytest.approx(LOADS[order][1], rel=rel)
    assert not fit.flags


def assert_same(fit, other):
    assert len(fit.elements) == len(other.elements)
    assert [flag.cause for flag in fit.flags] == [flag.cause for flag in other.flags]
    for ours, theirs in zip(fit.elements, other.elements, strict=True):
        assert astuple(ours) == pytest.approx(astuple(theirs), rel=1e-3, abs=0)


@pytest.mark.parametrize("order", LOADS)
def test_a_sweep_gives_back_its_load_and_its_order(order):
    assert_is_load(fit_sweep(sweep_of(order)), order, 1e-3)
    assert_is_load(fit_sweep(replace(sweep_of(order), r1_ohm=math.nan)), order, 1e-3)


@pytest.mark.parametrize("order", LOADS)
def test_a_spectrum_gives_back_its_load_and_its_leads(order):
    fit = fit_spectrum(HERTZ, spectrum_of(order, 2e-7))
    assert_is_load(fit, order, 1e-3)
    assert fit.inductance_h == pytest.approx(2e-7, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sweep", "spectrum"])
def test_with_noise_the_order_holds_and_the_uncertainties_fit_the_errors(kind):
    fits = [
        fit_sweep(with_noise(sweep_of(3), 2e-3, seed))
        if kind == "sweep"
        else fit_spectrum(HERTZ, spectrum_of(3, noise=2e-3, seed=seed))
        for seed in range(45)
    ]
    right = [fit for fit in fits if len(fit.elements) == 3]
    assert len(right) >= 13 / 15 * len(fits)
    scores = [
        ((e.r_ohm - r_ohm) / e.u_r_ohm, (e.c_f - c_f) / e.u_c_f)
        for fit in right
        for e, r_ohm, c_f in zip(fit.elements, *LOADS[3], strict=True)
    ]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_stated_order_is_not_left_in_a_false_minimum():
    """The load is itself a line of that order, so the best such line is at least as near."""
    for seed in range(30):
        z_ohm = spectrum_of(3, noise=2e-3, seed=seed)
        of_the_load = np.sqrt(np.mean(np.abs(spectrum_of(3) / z_ohm - 1) ** 2) / 2)
        assert fit_spectrum(HERTZ, z_ohm, order=3).misfit < 1.001 * of_the_load


@pytest.mark.parametrize("seed", range(15))
def test_a_change_of_1e_12_in_a_noisy_load_changes_no_choice(seed):
    z_ohm, curve = spectrum_of(3, noise=2e-3, seed=seed), with_noise(sweep_of(3), 2e-3, seed)
    assert_same(fit_spectrum(HERTZ, z_ohm), fit_spectrum(HERTZ, nudged(z_ohm, seed)))
    assert_same(fit_sweep(curve), fit_sweep(nudged_curve(curve, seed)))


def test_a_change_of_1e_12_changes_no_choice_where_no_order_is_the_true_one():
    cell = sized_as_a_cell(tree(6, sigma=1, beta_r=1.8, beta_c=1.5, seed=2))
    z_ohm, curve = impedance(cell, 2 * math.pi * HERTZ), short_circuit(cell, TAUS_S, 0.02, 2.5)
    assert_same(fit_spectrum(HERTZ, z_ohm), fit_spectrum(HERTZ, nudged(z_ohm, 0)))
    assert_same(fit_sweep(curve), fit_sweep(nudged_curve(curve, 0)))


@pytest.mark.parametrize("name", ["fmt_gamry.DTA", "sc_lab_1V_after_aging_eclab.txt"])
def test_a_change_of_1e_12_in_a_measured_spectrum_changes_no_choice(samples, name):
    spectrum = read_spectrum(samples / "eis" / name)
    hertz, z_ohm = spectrum.frequency_hz, np.array(spectrum.z_ohm)
    assert_same(fit_spectrum(hertz, z_ohm), fit_spectrum(hertz, nudged(z_ohm, 0)))


def test_the_line_fitted_to_a_tree_predicts_what_was_not_measured():
    cell = sized_as_a_cell(tree(6, sigma=1, beta_r=1.8, beta_c=1.5, seed=2))
    twin = fit_spectrum(HERTZ, impedance(cell, 2 * math.pi * HERTZ)).circuit()
    ours, true = (short_circuit(c, TAUS_S, 0.02, 2.5) for c in (twin, cell))
    for key in ("c_f", "r_ohm"):
        assert column(ours, key) == pytest.approx(column(true, key), rel=2e-3)


def test_four_points_are_enough_for_three_elements():
    curve = short_circuit(line(*LOADS[3]), [0.01, 0.05, 0.25, 1.25], 0.02, 2.5)
    assert_is_load(fit_sweep(curve), 3, 0.01)


def test_too_low_an_order_is_flagged_and_shows_in_the_residuals():
    curve = sweep_of(3)
    fit = fit_sweep(curve, order=1)
    assert "poor_fit" in [flag.cause for flag in fit.flags]
    expected = column(curve, "c_f") / fit.elements[0].c_f - 1
    assert column(fit, "residual_c") == pytest.approx(expected)


def test_a_sweep_that_ends_before_the_plateau_is_flagged():
    fit = fit_sweep(short_circuit(line(*LOADS[2]), TAUS_S / 100, 0.02, 2.5))
    assert [flag.cause for flag in fit.flags] == ["extrapolated"]


def test_what_no_rc_network_gives_is_refused():
    with pytest.raises(InputError, match="sign of Im Z"):
        fit_spectrum(HERTZ, spectrum_of(2).conj())
    with pytest.raises(InputError, match="above zero"):
        fit_spectrum([0, 1], [1 - 1j, 1 - 1j])
    with pytest.raises(InputError, match="order must be from 1 to 12"):
        fit_sweep(sweep_of(2), order=13)
    with pytest.raises(InputError, match="2,000 points"):
        fit_spectrum(np.ones(2001), np.ones(2001))


@pytest.mark.parametrize(
    ("name", "r0_ohm", "r1_ohm", "c_f"),
    [
        ("dummy_circuit1_zplot.z", 29.1, 46.7, 1.04e-5),
        ("dummy_circuit2_zplot.z", 150, 502, 3.12e-8),
    ],
)
def test_a_measured_test_circuit_gets_its_published_fit(samples, name, r0_ohm, r1_ohm, c_f):
    """R0, then R1 across C1: a line whose second capacitor is too large to charge."""
    spectrum = read_spectrum(samples / "eis" / name)
    first, second = fit_spectrum(spectrum.frequency_hz, spectrum.z_ohm, order=2).elements
    assert (first.r_ohm, second.r_ohm, first.c_f) == pytest.approx((r0_ohm, r1_ohm, c_f), rel=0.02)
    chosen = fit_spectrum(spectrum.frequency_hz, spectrum.z_ohm)
    assert chosen.elements[0].r_ohm == pytest.approx(r0_ohm, rel=0.05)
    assert "extrapolated" in [flag.cause for flag in chosen.flags]


@settings(max_examples=15)
@given(st.lists(st.tuples(*[st.floats(1e-9, 1e9)] * 3), min_size=1, max_size=8), st.booleans())
def test_any_points_give_a_line_of_positive_elements_or_a_message(rows, is_sweep):
    x, y, z = np.array(sorted(rows)).T
    points = tuple(Point(*row, 0, 0, 0, 0, 0.01) for row in sorted(rows))
    with contextlib.suppress(InputError):
        fit = fit_sweep(Curve(points, math.nan, 0.01)) if is_sweep else fit_spectrum(x, y - 1j * z)
        assert all(element.value > 0 for element in fit.circuit().elements)
        assert fit.misfit <= 0.01 or fit.flags[0].cause == "poor_fit"
