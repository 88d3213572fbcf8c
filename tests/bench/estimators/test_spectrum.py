import numpy as np
import pytest

from bench.estimators.spectrum import Spectrum, figures_of
from bench.instruments.spectrum import read_spectrum
from tests import made_spectra as made
from tests.made_files import impedance

F_HZ = np.geomspace(0.001, 1e4, 71)
S = 2j * np.pi * F_HZ


def test_the_infinite_line_has_a_slope_of_twice_c_over_r():
    r_ohm, c_f = 0.5, 3.0
    figures = figures_of(Spectrum(F_HZ, r_ohm / 2 + np.sqrt(r_ohm**2 / 4 + r_ohm / (S * c_f))))
    assert (figures.slope_f_per_ohm, figures.intercept_f) == pytest.approx((2 * c_f / r_ohm, -c_f))


def test_one_rc_is_a_point_and_has_no_slope_despite_noise():
    noise = 1 + np.random.default_rng(0).normal(0, 0.001, (2, len(S)))
    figures = figures_of(Spectrum(F_HZ, 0.05 * noise[0] + noise[1] / (S * 2.0)))
    assert [point.c_f for point in figures.points] == pytest.approx([2.0] * 71, rel=0.005)
    assert (figures.slope_f_per_ohm, figures.flags[0].cause) == (None, "no_slope")


def test_inductive_points_have_no_c_and_do_not_move_the_slope():
    plain = figures_of(Spectrum(F_HZ, impedance(F_HZ)))
    wired = figures_of(Spectrum(F_HZ, impedance(F_HZ) + S * 100e-9))
    resonance_hz = 1 / (2 * np.pi * np.sqrt(100e-9 * 1.0))
    assert all((p.c_f is None) == (p.frequency_hz > resonance_hz) for p in wired.points)
    assert wired.slope_f_per_ohm == pytest.approx(plain.slope_f_per_ohm, rel=0.03)
    assert (wired.r1_ohm, wired.c_total_f) == pytest.approx((0.03, 5), rel=0.001)


def least_squares(taus_s):
    z_ohm = impedance(1 / (2 * np.pi * taus_s))
    return np.polyfit(z_ohm.real, -taus_s / z_ohm.imag, 1)[0]


def test_a_window_takes_the_measured_points_inside_it():
    taus_s = 1 / S.imag
    expected = least_squares(taus_s[(taus_s >= 0.01) & (taus_s <= 10)])
    figures = figures_of(Spectrum(F_HZ, impedance(F_HZ)), (0.01, 10))
    assert figures.slope_f_per_ohm == pytest.approx(expected)


def test_a_parts_grid_makes_the_slope_independent_of_the_frequencies_measured():
    grid_s = np.geomspace(0.01, 10, 13)
    figures = figures_of(Spectrum(F_HZ, impedance(F_HZ)), None, grid_s.tolist())
    assert figures.slope_f_per_ohm == pytest.approx(least_squares(grid_s), rel=0.002)
    short = figures_of(Spectrum(F_HZ[20:], impedance(F_HZ[20:])), None, grid_s.tolist())
    assert short.flags[0].cause == "grid_not_covered"


@pytest.mark.parametrize(
    ("age", "r_ohm", "c_f"), [("before", 12.73, 0.1207), ("after", 39.61, 0.05935)]
)
def test_a_real_supercapacitor(samples, age, r_ohm, c_f):
    spectrum = read_spectrum(samples / "eis" / f"sc_lab_1V_{age}_aging_eclab.txt")
    slowest = figures_of(spectrum).points[-1]
    assert (slowest.r_ohm, slowest.c_f) == pytest.approx((r_ohm, c_f), rel=5e-4)


def test_a_spectrum_that_ends_as_a_resistor_says_that_its_c_is_not_the_total():
    figures = figures_of(Spectrum(F_HZ, 29 + 1 / (1 / 47 + S * 1e-5)))
    assert "not_capacitive" in {flag.cause for flag in figures.flags}


def test_a_window_that_reaches_towards_resonance_is_flagged():
    wired = Spectrum(F_HZ, impedance(F_HZ) + S * 100e-9)
    assert not figures_of(wired, (0.01, 10)).flags
    assert "near_resonance" in {flag.cause for flag in figures_of(wired, (1e-4, 10)).flags}


def causes(figures):
    return {flag.cause for flag in figures.flags}


def one_arc(f_hz):
    """50 mΩ, an arc of 30 mΩ, and 10 F."""
    s = 2j * np.pi * f_hz
    return 0.05 + 0.03 / (1 + 0.06 * s) + 1 / (10 * s)


@pytest.mark.parametrize("cell", [impedance, made.wired(one_arc)])
@pytest.mark.parametrize("noise", [3e-4, 2e-3])
def test_95_per_cent_intervals_cover_about_95_per_cent(cell, noise):
    f_hz = made.frequencies()
    true = made.true_figures(cell, f_hz)
    spectra = (made.noisy(f_hz, cell(f_hz), noise, seed) for seed in range(100))
    errors = np.array([made.errors_in_u(figures_of(s, None, made.GRID_S), true) for s in spectra])
    assert np.mean(abs(errors) < 1.96, axis=0).min() > 0.85
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([0.9] * 4, abs=0.3)


def test_without_noise_the_uncertainty_is_the_error_of_interpolating():
    f_hz, cell = made.frequencies(4), made.wired(one_arc, resonance_hz=4)
    figures = figures_of(Spectrum(f_hz, cell(f_hz)))
    r1_ohm = made.true_figures(cell, f_hz)["r1_ohm"]
    assert figures.u_r1_ohm == pytest.approx(abs(figures.r1_ohm - r1_ohm), rel=0.1)
    figures = figures_of(Spectrum(f_hz, impedance(f_hz)), None, made.GRID_S)
    slope = least_squares(np.array(made.GRID_S))
    assert figures.u_slope_f_per_ohm == pytest.approx(abs(figures.slope_f_per_ohm - slope), rel=0.3)


@pytest.mark.parametrize("name", ["slope_f_per_ohm", "c_total_f", "c_grid_f", "r1_ohm"])
def test_the_scales_uncertainty_is_what_an_error_of_scale_would_do(name):
    stated = figures_of(Spectrum(F_HZ, impedance(F_HZ)), None, made.GRID_S, u_scale=0.01)
    high = figures_of(Spectrum(F_HZ, 1.01 * impedance(F_HZ)), None, made.GRID_S)
    moved = abs(getattr(high, name) - getattr(stated, name))
    assert getattr(stated, f"u_{name}") == pytest.approx(moved, rel=0.05)


def test_c_at_the_grids_end_does_not_depend_on_where_the_sweep_stops():
    def c_grid_f(first, grid_s=(0.01, 0.1, 0.5)):
        spectrum = Spectrum(F_HZ[first:], impedance(F_HZ[first:]))
        return figures_of(spectrum, (0.01, 0.1), grid_s).c_grid_f

    true_f = -0.5 / impedance(1 / np.pi).imag
    assert (c_grid_f(0), c_grid_f(24)) == pytest.approx((true_f, true_f), rel=1e-3)
    assert (c_grid_f(27), c_grid_f(0, ())) == (None, None)


def test_a_slope_lost_in_noise_is_flagged_and_has_no_uncertainty():
    figures = figures_of(made.noisy(F_HZ, impedance(F_HZ), 0.01, 0), (0.01, 100))
    assert "noisy_slope" in causes(figures)
    assert figures.u_slope_f_per_ohm is None


@pytest.mark.parametrize("f_hz", [F_HZ[::4], F_HZ[20:28], F_HZ[:1]])
def test_too_few_points_are_unchecked_and_have_no_uncertainties(f_hz):
    figures = figures_of(Spectrum(f_hz, impedance(f_hz)), u_scale=0.01)
    assert "kk_unchecked" in causes(figures)
    assert figures.r1_ohm == impedance(f_hz[-1]).real
    assert {figures.kk_residual, figures.kk_noise, figures.u_r1_ohm, figures.u_c_total_f} == {None}


def spoiled(at, factor, f_hz=F_HZ):
    spectrum = made.noisy(f_hz, one_arc(f_hz), 3e-4, 0)
    spectrum.z_ohm[at] *= factor
    return figures_of(spectrum, None, made.GRID_S)


@pytest.mark.parametrize("at", [[70], [69, 70], [30], [20, 35], [1]])
@pytest.mark.parametrize("factor", [-500, 0, 1e-3, 0.8, 1j, 40, np.nan])
def test_wild_points_are_left_out_of_every_figure(at, factor):
    figures = spoiled(at, factor)
    assert figures.wild_hz == tuple(F_HZ[at])
    assert causes(figures) - {"not_straight"} == {"wild_points"}
    for name, true in made.true_figures(one_arc, F_HZ).items():
        assert getattr(figures, name) == pytest.approx(true, rel=0.02)


@pytest.mark.parametrize("factor", [-1, 0.9, 3])
def test_a_wild_lowest_point_gives_no_total_c(factor):
    figures = spoiled([0], factor)
    assert (figures.c_total_f, figures.u_c_total_f, figures.wild_hz) == (None, None, (F_HZ[0],))


def test_many_wild_points_put_the_rest_in_doubt_unless_they_are_far_from_the_window():
    assert "erratic" in causes(spoiled([15, 22, 30, 36], 1.5))
    assert "erratic" not in causes(spoiled([56, 60, 65, 70], 1.5))


def test_a_negative_first_point_is_left_out_even_of_a_short_spectrum():
    figures = spoiled([-1], -1, F_HZ[::10])
    assert figures.r1_ohm == pytest.approx(0.05, rel=0.005)


def test_re_z_that_is_negative_only_by_noise_is_not_wild():
    spectrum = made.noisy(F_HZ, 0.05 + 1 / (S * 0.1), 1e-3, 0)
    assert spectrum.z_ohm.real.min() < 0
    assert figures_of(spectrum).wild_hz == ()


def test_a_spectrum_with_no_sound_point_has_no_figures():
    figures = figures_of(Spectrum(F_HZ, np.full(71, -1 - 1j)), None, made.GRID_S)
    assert {figures.r1_ohm, figures.c_total_f, figures.c_grid_f, figures.slope_f_per_ohm} == {None}
    assert causes(figures) >= {"no_r1", "erratic"}
