import numpy as np
import pytest

from bench.estimators.spectrum import Spectrum, figures_of
from bench.instruments.spectrum import read_spectrum
from tests import made_spectra as made
from tests.made_files import impedance

F_HZ = made.frequencies()
S = 2j * np.pi * F_HZ
CELL = made.wired(impedance)


def drifts(spectrum):
    return any(flag.cause == "drifting" for flag in figures_of(spectrum, None, made.GRID_S).flags)


@pytest.mark.parametrize(
    "z_ohm",
    [
        pytest.param(CELL(F_HZ), id="ladder"),
        pytest.param(0.1 + 1 / S**0.9, id="constant phase"),
        pytest.param(0.1 + 1 / (S + 1 / 30), id="leak"),
        pytest.param(29 + 1 / (1 / 47 + S * 1e-3), id="arc"),
    ],
)
def test_a_steady_cell_is_not_drifting_at_any_noise(z_ohm):
    spectra = [made.noisy(F_HZ, z_ohm, noise, 0) for noise in (0, 1e-4, 1e-3, 1e-2)]
    spectra += [made.rounded(F_HZ, z_ohm, digits) for digits in (3, 4, 6)]
    assert not any(map(drifts, spectra))


def test_noise_in_a_dense_spectrum_is_not_taken_for_drift():
    f_hz = made.frequencies(50)
    assert not any(drifts(made.noisy(f_hz, CELL(f_hz), 0.02, seed)) for seed in range(5))


@pytest.mark.parametrize("by", ["time", "number"])
@pytest.mark.parametrize("drift", [{"r": 0.2}, {"r": -0.2}, {"c": 0.05}, {"c": -0.05}])
def test_drift_is_flagged(drift, by):
    assert drifts(made.noisy(F_HZ, made.drifted(CELL, F_HZ, by=by, **drift), 3e-4, 0))


def test_drift_is_flagged_although_the_residual_is_far_under_one_per_cent():
    spectrum = made.noisy(F_HZ, made.drifted(CELL, F_HZ, r=0.2), 3e-4, 0)
    assert drifts(spectrum)
    assert figures_of(spectrum).kk_residual < 0.003


def test_a_contact_that_moves_is_flagged():
    assert drifts(made.noisy(F_HZ, CELL(F_HZ) + 0.005 * (F_HZ < 0.95), 1e-3, 0))


def test_a_drift_too_small_to_matter_is_not_flagged_even_without_noise():
    assert not drifts(Spectrum(F_HZ, made.drifted(CELL, F_HZ, c=0.002)))


def test_an_artefact_of_the_leads_far_above_the_window_is_not_drift():
    z_ohm = CELL(F_HZ) + 0.006 * (F_HZ / 1e4) ** 1.5
    assert not drifts(made.noisy(F_HZ, z_ohm, 3e-4, 0))


def test_the_noise_is_found_and_a_drift_is_not_counted_in_it():
    steady, drifting = (
        figures_of(made.noisy(F_HZ, made.drifted(CELL, F_HZ, c=c), 1e-3, 0)) for c in (0, 0.1)
    )
    assert (steady.kk_noise, drifting.kk_noise) == pytest.approx((1e-3, 1e-3), rel=0.35)
    assert steady.kk_residual < 1.2e-3 < drifting.kk_residual


def test_the_noise_is_followed_along_the_spectrum():
    f_hz = made.frequencies(40)
    figures = figures_of(made.noisy(f_hz, CELL(f_hz), np.where(f_hz < 10, 3e-3, 3e-4), 0))
    high, low = figures.residuals[40], figures.residuals[-40]
    assert (high.noise, low.noise) == pytest.approx((3e-4, 3e-3), rel=0.35)


def test_errors_in_the_last_bit_do_not_show_in_the_results():
    first, second = (
        figures_of(made.noisy(F_HZ, made.drifted(CELL, F_HZ, r=0.01), 1e-15, seed))
        for seed in (0, 1)
    )
    for name in ("kk_residual", "kk_noise", "u_slope_f_per_ohm", "u_c_total_f", "u_r1_ohm"):
        assert getattr(first, name) == pytest.approx(getattr(second, name), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "drifting"),
    [
        ("dummy_circuit1_zplot.z", False),
        ("dummy_circuit2_zplot.z", False),
        ("fmt_parstat.txt", False),
        ("sc_maxwell_coincell_ornl.csv", False),
        ("fmt_gamry.DTA", True),
    ],
)
def test_real_spectra(samples, name, drifting):
    assert drifts(read_spectrum(samples / "eis" / name)) == drifting
