"""C and R from an impedance spectrum: τ = 1/ω, R = Re Z, C = −1/(ω Im Z)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array, Complex
from bench.core.points import Curve, Finding, Point
from bench.estimators.consistency import (
    KkCheck,
    Residual,
    can_check,
    check_of,
    drift_flags,
    residuals_of,
    sound_points,
    wild_flags,
)
from bench.estimators.slope import inside, summarise
from bench.estimators.spectrum_errors import LEAST_OHM, covariance_of, u_r1_of

_RISING_PART = (0.1, 0.9)  # Of the climb from the least C to that at the lowest frequency.
_LEAST_RISE = 0.02  # A C that changes by less than this is one RC's, seen through noise.
_CAPACITIVE_DEGREES = -45.0
_STRAIGHT = 0.9  # The least r² of a line worth the name.
_BAND = 10.0  # Drift is sought up to this many times the slope's highest frequency.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One sweep in order of rising frequency. Im Z is negative where the cell is capacitive."""

    frequency_hz: Array
    z_ohm: Complex
    flags: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class SpectrumPoint:
    """One measured frequency. There is no C where the cell is inductive."""

    frequency_hz: float
    tau_s: float
    c_f: float | None
    r_ohm: float
    z_imag_ohm: float


@dataclass(frozen=True)
class SpectrumFigures:
    """The points in order of τ, and the line C = slope · R + intercept over `taus_s`.

    `c_total_f` is C at the lowest frequency, and `c_grid_f` at the grid's longest τ. `r1_ohm` is
    Re Z where Im Z passes through zero, or at the highest frequency if it never does. The points
    at `wild_hz` are in no figure. `kk_residual` and `kk_noise` are rms over `residuals`. A spectrum
    with too few points to show its noise has none of these three, and no uncertainties.
    """

    points: tuple[SpectrumPoint, ...]
    slope_f_per_ohm: float | None
    intercept_f: float | None
    taus_s: tuple[float, ...]
    c_total_f: float | None
    r1_ohm: float | None
    flags: tuple[Finding, ...]
    c_grid_f: float | None = None
    u_slope_f_per_ohm: float | None = None
    u_c_total_f: float | None = None
    u_c_grid_f: float | None = None
    u_r1_ohm: float | None = None
    kk_residual: float | None = None
    kk_noise: float | None = None
    residuals: tuple[Residual, ...] = ()
    wild_hz: tuple[float, ...] = ()


def points_of(spectrum: Spectrum) -> tuple[SpectrumPoint, ...]:
    points = []
    for f_hz, z_ohm in zip(spectrum.frequency_hz.tolist(), spectrum.z_ohm.tolist(), strict=True):
        tau_s = 1 / (2 * np.pi * f_hz)
        c_f = -tau_s / z_ohm.imag if z_ohm.imag < -LEAST_OHM else None
        points.append(SpectrumPoint(f_hz, tau_s, c_f, z_ohm.real, z_ohm.imag))
    return tuple(reversed(points))


def figures_of(
    spectrum: Spectrum,
    window_s: tuple[float, float] | None = None,
    grid_s: Sequence[float] = (),
    u_scale: float = 0.0,
) -> SpectrumFigures:
    """The slope over a window of τ: at the measured points, or at those of `grid_s` if given.

    With neither, the window is where C climbs. That suits exploring, but not a trend.
    `u_scale` is the relative standard uncertainty of the instrument's scale of impedance.
    """
    sound = sound_points(spectrum.frequency_hz, spectrum.z_ohm)
    kept = Spectrum(spectrum.frequency_hz[sound], spectrum.z_ohm[sound])
    check = check_of(kept.frequency_hz, kept.z_ohm) if can_check(kept.frequency_hz) else None
    points, every = points_of(kept), points_of(spectrum)
    measured = np.array([(p.tau_s, p.c_f, p.r_ohm) for p in points if p.c_f is not None])
    measured = measured.reshape(-1, 3)
    clear_s = clear_of_leads_s(points)
    rows, uncovered = _chosen(measured, window_s, grid_s, clear_s)
    slope, u_slope, intercept, remarks = _line(rows, check)
    c_total_f = every[-1].c_f if sound[0] else None
    longest = _resampled(measured, np.array([max(grid_s)])) if grid_s else measured[:0]
    c_grid_f = float(longest[0, 1]) if len(longest) else None
    r1_ohm, u_r1_ohm, no_r1 = _r1_ohm(kept, check)
    up_to_hz = _BAND / (2 * np.pi * rows[0, 0]) if len(rows) else np.inf
    flags = (
        *spectrum.flags,
        *uncovered,
        *(_not_capacitive(points[-1]) if points else ()),
        *_near_resonance(rows, clear_s),
        *remarks,
        *no_r1,
        *wild_flags(spectrum.frequency_hz, sound, up_to_hz),
        *drift_flags(check, up_to_hz),
    )

    def with_scale(u: float | None, value: float | None, power: int = 1) -> float | None:
        return None if u is None or value is None else float(np.hypot(u, power * u_scale * value))

    return SpectrumFigures(
        every,
        slope,
        intercept,
        tuple(rows[:, 0].tolist()),
        c_total_f,
        r1_ohm,
        flags,
        c_grid_f,
        u_slope_f_per_ohm=with_scale(u_slope, slope, 2),
        u_c_total_f=with_scale(_u_c_f(measured[-1:], check), c_total_f),
        u_c_grid_f=with_scale(_u_c_f(longest, check), c_grid_f),
        u_r1_ohm=with_scale(u_r1_ohm, r1_ohm),
        kk_residual=float(np.sqrt(np.mean(abs(check.fit.residual) ** 2) / 2)) if check else None,
        kk_noise=float(np.sqrt(np.mean(check.noise**2))) if check else None,
        residuals=residuals_of(check) if check else (),
        wild_hz=tuple(spectrum.frequency_hz[~sound].tolist()),
    )


def _chosen(
    rows: Array, window_s: tuple[float, float] | None, grid_s: Sequence[float], clear_s: float
) -> tuple[Array, list[Finding]]:
    """The rows of τ, C and R that the slope is fitted to."""
    if not len(rows):
        return rows, []
    if grid_s:
        wanted_s = np.array(grid_s)[inside(grid_s, window_s)]
        rows = _resampled(rows, wanted_s)
        message = f"the spectrum covers only {len(rows)} of the part's {len(wanted_s)} τ"
        return rows, [Finding("grid_not_covered", message)] if len(rows) < len(wanted_s) else []
    if window_s:
        return rows[np.array(inside(rows[:, 0].tolist(), window_s), dtype=bool)], []
    return _rising_part(rows[rows[:, 0] >= clear_s]), []


def _near_resonance(rows: Array, clear_s: float) -> list[Finding]:
    if not len(rows) or rows[0, 0] >= clear_s / 2:
        return []
    message = f"below τ = {clear_s:.2g} s the leads' inductance raises C, and bends the slope"
    return [Finding("near_resonance", message)]


def _not_capacitive(lowest: SpectrumPoint) -> list[Finding]:
    degrees = np.degrees(np.arctan2(lowest.z_imag_ohm, lowest.r_ohm))
    if degrees < _CAPACITIVE_DEGREES:
        return []
    message = (
        f"the phase at the lowest frequency is {degrees:.2g}°, far from a capacitor's −90°, so C "
        "there is not the total capacitance: the sweep stops too soon, or the cell leaks"
    )
    return [Finding("not_capacitive", message)]


def _resampled(rows: Array, taus_s: Array) -> Array:
    if not len(rows):
        return rows
    taus_s = taus_s[inside(taus_s.tolist(), (rows[0, 0], rows[-1, 0]))]
    at, measured = np.log(taus_s), np.log(rows[:, 0])
    return np.column_stack([taus_s, *(np.interp(at, measured, rows[:, k]) for k in (1, 2))])


def clear_of_leads_s(points: Sequence[SpectrumPoint]) -> float:
    """The τ below which the leads' inductance cancels Im Z, so that the apparent C climbs again."""
    capacitive = [point for point in reversed(points) if point.c_f is not None]
    c_f = np.array([point.c_f for point in capacitive], dtype=float)
    turned = np.flatnonzero(c_f > (1 + 2 * _LEAST_RISE) * np.minimum.accumulate(c_f))
    if len(turned) and (lowest := int(np.argmin(c_f[: turned[0]]))) >= 2:
        return capacitive[lowest].tau_s
    return 0.0


def _rising_part(rows: Array) -> Array:
    climbed_f = rows[:, 1] - rows[:, 1].min()
    low_f, high_f = (share * climbed_f[-1] for share in _RISING_PART)
    rising = (climbed_f > low_f) & (climbed_f < high_f)
    return rows[rising] if rising.sum() >= 3 else rows


def _line(
    rows: Array, check: KkCheck | None
) -> tuple[float | None, float | None, float | None, tuple[Finding, ...]]:
    """The slope, its uncertainty, the intercept, and remarks."""
    if len(rows) < 2:
        message = "a slope needs two or more capacitive points in the window of τ"
        return None, None, None, (Finding("no_slope", message),)
    if np.ptp(rows[:, 1]) < _LEAST_RISE * rows[:, 1].max():
        message = "C does not change with τ, as in one RC: that is a point, and has no slope"
        return None, None, None, (Finding("no_slope", message),)
    # A spectrum has no charge or voltages, and the slope needs none.
    none = np.nan
    points = tuple(Point(tau, c, r, none, none, none, none, 0.0) for tau, c, r in rows.tolist())
    line = summarise(Curve(points, r1_ohm=none, loop_ohm=0.0))
    flags, u_slope = line.flags, None
    if line.slope_f_per_ohm is None:
        return None, None, None, flags
    straightness = np.corrcoef(rows[:, 1], rows[:, 2])[0, 1] ** 2
    if straightness < _STRAIGHT:
        message = f"C against R is far from straight in this window (r² = {straightness:.2f})"
        flags += (Finding("not_straight", f"{message}; choose another with --window-s"),)
    if check:
        covariance = np.pad(covariance_of(check, rows[:, 0]), (0, 2))
        u_slope = summarise(Curve(points, none, 0.0, covariance)).u_slope_f_per_ohm
        if u_slope is None:
            message = (
                "R changes too little in this window to stand out from noise, so the slope may be "
                "far off, and has no uncertainty; measure with less noise, or choose another window"
            )
            flags += (Finding("noisy_slope", message),)
    return line.slope_f_per_ohm, u_slope, line.intercept_f, flags


def _u_c_f(row: Array, check: KkCheck | None) -> float | None:
    return float(np.sqrt(covariance_of(check, row[:, 0])[0, 0])) if check and len(row) else None


def _r1_ohm(
    kept: Spectrum, check: KkCheck | None
) -> tuple[float | None, float | None, list[Finding]]:
    """R1, its uncertainty, and remarks."""
    z_ohm = kept.z_ohm
    capacitive = np.flatnonzero(z_ohm.imag < 0)
    at = slice(capacitive[-1], capacitive[-1] + 2) if len(capacitive) else slice(-1, None)
    r1_ohm = float(np.interp(0.0, z_ohm[at].imag, z_ohm[at].real)) if len(z_ohm) else 0.0
    if r1_ohm <= 0:
        message = "there is no R1, as Re Z is not above zero at high frequency; check the leads"
        return None, None, [Finding("no_r1", message)]
    return r1_ohm, u_r1_of(check, at) if check else None, []
