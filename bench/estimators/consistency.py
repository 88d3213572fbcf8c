"""Whether a spectrum is that of one steady cell: its wild points, its noise, and any drift."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.core.arrays import Array, Complex, Mask
from bench.core.points import Finding
from bench.estimators.kramers_kronig import (
    Fit,
    fit_network,
    noise_of,
    scatter_of,
    size_ohm,
    stacked,
)

_LEAST_POINTS = 10
_LEAST_A_DECADE = 3.5  # With fewer, the network has terms enough to follow almost any drift.

_USUAL_NOISE = 1e-3  # Where a fit starts, before the noise is known.
_STIFF = 5e-3  # A fit told of this much noise bends less to meet a wild point at an end.

_WILD = 6.0  # Times the scatter of the other points.
_LEAST_WILD = 0.02  # Of |Z|. A smaller error stays in, and widens the uncertainties near it.
_GROSS = 0.1  # Of |Z|. A point so far off is suspect even if its neighbours are too.
_MOST_SUSPECTS = 20
_FEW_WILD = 2  # Or a twentieth of the points, if that is more.
_BACKWARD = 0.05  # No noise puts Re Z this far under zero, as a share of −Im Z.

_SURE = 5.0  # Times a drift's own standard uncertainty.
_LEAST_DRIFT = 0.02
_AS_GOOD = 0.7  # A course that has this share of the best one's a/u(a) may be the true one.
_STEPS = 12


@dataclass(frozen=True, eq=False)
class KkCheck:
    """The sound points of a spectrum, and how the network fits them.

    `u_ohm` is the standard uncertainty of Re Z, and of Im Z, at each point.
    """

    frequency_hz: Array
    z_ohm: Complex
    fit: Fit
    noise: Array
    u_ohm: Array


@dataclass(frozen=True)
class Residual:
    """(Z − the Kramers-Kronig fit)/|Z| at one sound point, and the noise of either part there."""

    frequency_hz: float
    real: float
    imag: float
    noise: float


def can_check(frequency_hz: Array) -> bool:
    distinct = np.unique(frequency_hz)
    if len(distinct) < _LEAST_POINTS:
        return False
    return bool(len(distinct) - 1 > _LEAST_A_DECADE * np.log10(distinct[-1] / distinct[0]))


def check_of(frequency_hz: Array, z_ohm: Complex) -> KkCheck:
    """Fit with equal weights to find the noise, and again with weights that follow it."""
    first = fit_network(frequency_hz, z_ohm, _USUAL_NOISE)
    fit = fit_network(frequency_hz, z_ohm, noise_of(first))
    return KkCheck(frequency_hz, z_ohm, fit, noise_of(fit), scatter_of(fit) * abs(z_ohm))


def sound_points(frequency_hz: Array, z_ohm: Complex) -> Mask:
    """All but those that no cell can give, and those far from where the others put them.

    Wild points would hide each other by raising the noise. So all suspects are set aside first,
    and each is then judged by the noise of the rest.
    """
    # Where a capacitor's Im Z dwarfs Re Z, noise alone can make Re Z negative, and C still holds.
    sound: Mask = np.isfinite(z_ohm) & (z_ohm != 0)
    sound &= z_ohm.real >= _BACKWARD * np.minimum(z_ohm.imag, 0)
    if len(np.unique(frequency_hz[sound])) < _LEAST_POINTS:
        return sound & (z_ohm.real >= 0)
    rest = np.flatnonzero(sound)
    suspects: list[int] = []
    fit = fit_network(frequency_hz[rest], z_ohm[rest], _STIFF)
    while len(suspects) < min(_MOST_SUSPECTS, len(rest) // 2):
        if (worst := _suspect(fit)) is None:
            break
        suspects.append(rest[worst])
        rest = np.delete(rest, worst)
        fit = fit_network(frequency_hz[rest], z_ohm[rest], _STIFF)
    scatter = np.interp(np.log(frequency_hz), np.log(frequency_hz[rest]), scatter_of(fit))
    for suspect in suspects:
        trial = np.sort(np.append(rest, suspect))
        fit = fit_network(frequency_hz[trial], z_ohm[trial], _STIFF)
        sound[suspect] = _off(fit)[trial == suspect][0] < _WILD * scatter[suspect]
    return sound & (z_ohm.real > -_WILD * scatter * abs(z_ohm))


def _suspect(fit: Fit) -> int | None:
    """The worst of the points that stand out from those around them, as a drift's do not."""
    off = _off(fit)
    around = np.median(sliding_window_view(np.pad(off, 10, mode="reflect"), 21), axis=1)
    stands_out = (off > 3 * np.maximum(around, _USUAL_NOISE)) | (off > _GROSS)
    stands_out &= _off(fit, 1.0) > _LEAST_WILD
    return int(np.argmax(off * stands_out)) if stands_out.any() else None


def _off(fit: Fit, power: float = 0.5) -> Array:
    """|r / (1 − |Q|²)^power| over Re Z and Im Z, as a point pulls the fit towards itself.

    At ½ every point has the spread of the noise. At 1 it is the distance from a fit to the others.
    """
    parts = stacked(fit.residual) / (1 - (fit.basis**2).sum(axis=1)) ** power
    return np.asarray(np.hypot(*parts.reshape(2, -1)))


def _drift(check: KkCheck, up_to_hz: float) -> float:
    """a/u(a) of a change of R or C below a frequency, if it is sure and over 2 %; or else 0.

    A change by the share a along a course g adds a · p to Z, with p = g Re Z or p = j g Im Z. The
    fit hides most of that. With p and the residuals r in units of the noise, what is left gives

        a = p·r / n²,    u(a) = 1/n,    n² = |p|² − |Qᵀp|²
    """
    band = check.frequency_hz <= up_to_hz
    if not can_check(check.frequency_hz[band]):
        band[:] = True
    frequency_hz, z_ohm, noise = check.frequency_hz[band], check.z_ohm[band], check.noise[band]
    fit = fit_network(frequency_hz, z_ohm, noise)
    # The fitted Z, as patterns made of the measured one would find their own noise in r.
    fitted = fit.z_ohm(frequency_hz) / size_ohm(z_ohm) / noise
    courses = _courses(frequency_hz) * fitted[:, None]
    patterns = stacked(np.hstack([courses.real, -1j * courses.imag]))
    # The 1 says that a is not much over 100 %, and keeps n from zero where the fit hides all of p.
    left = (patterns**2).sum(axis=0) - ((fit.basis.T @ patterns) ** 2).sum(axis=0) + 1
    shares = stacked(fit.residual / noise) @ patterns / left
    times_noise = abs(shares) * np.sqrt(left)
    likely = times_noise > max(_SURE, _AS_GOOD * times_noise.max())
    return float(times_noise[likely & (abs(shares) > _LEAST_DRIFT)].max(initial=0.0))


def _courses(frequency_hz: Array) -> Array:
    """Ways to go from 0 to 1 in a sweep, one a column. Which end came first makes no difference.

    Steadily in time, where a point takes some periods, or a fixed time, or in between; or in one
    step, as when a contact moves.
    """
    taken = np.cumsum(frequency_hz[::-1, None] ** np.array([-1.0, -0.5, 0.0]), axis=0)[::-1]
    count = len(frequency_hz)
    edges = np.unique(2 + np.arange(_STEPS) * (count - 4) // (_STEPS - 1))
    return np.hstack([taken / taken[0], np.arange(count)[:, None] < edges])


def residuals_of(check: KkCheck) -> tuple[Residual, ...]:
    residual = check.fit.residual
    columns = np.column_stack([check.frequency_hz, residual.real, residual.imag, check.noise])
    return tuple(Residual(*row) for row in columns[::-1].tolist())


def wild_flags(frequency_hz: Array, sound: Mask, up_to_hz: float) -> list[Finding]:
    if sound.all():
        return []
    wild_hz, band = frequency_hz[~sound], frequency_hz <= up_to_hz
    named = ", ".join(f"{f_hz:.4g}" for f_hz in wild_hz[:5])
    more = f" and {len(wild_hz) - 5} more" if len(wild_hz) > 5 else ""
    message = f"Z is impossible or far from its neighbours at {named} Hz{more}, and is left out"
    flags = [Finding("wild_points", message)]
    if (count := int((band & ~sound).sum())) > max(_FEW_WILD, band.sum() // 20):
        message = (
            f"{count} of the {band.sum()} points in and around the window of τ are wild, so the "
            "rest are in doubt too; check the contacts and measure again"
        )
        flags.append(Finding("erratic", message))
    return flags


def drift_flags(check: KkCheck | None, up_to_hz: float) -> list[Finding]:
    if not check:
        message = (
            "there are too few points to find the noise or to check for drift, so the figures "
            "have no uncertainties; measure 10 or more, at 4 or more a decade"
        )
        return [Finding("kk_unchecked", message)]
    if not (times_noise := _drift(check, up_to_hz)):
        return []
    message = (
        f"Re Z and Im Z disagree by {times_noise:.0f} times what noise would explain, as when a "
        "cell changes during the sweep, so the figures may be wrong; let the cell settle, check "
        "the contacts and measure again"
    )
    return [Finding("drifting", message)]
