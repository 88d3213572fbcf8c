"""The RC line behind a sweep or a spectrum.

A line has no leak, so a leak in the data shows as a huge last capacitor, flagged `extrapolated`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bench.core.arrays import Array, Complex
from bench.core.points import Curve, Finding
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.fit.ladder import line_values
from bench.networks.fit.pulses import MODEL_FLOOR, PulseData, fastest_arc, pulse_data
from bench.networks.fit.search import MAX_ORDER, best_order, branches
from bench.networks.fit.solver import Solution, linearise, polish
from bench.networks.fit.spectra import SpectrumData
from bench.networks.models.finite import line
from bench.networks.twin import TAU_RANGE_S

MAX_POINTS = 2000
POOR_MISFIT = 0.01
_FIGURE_RANGE = (1e-18, 1e18)
_U_UNKNOWN_R1 = 0.3


@dataclass(frozen=True)
class LineElement:
    """One element of the line. The uncertainties come from the scatter alone, not from gain."""

    r_ohm: float
    u_r_ohm: float
    c_f: float
    u_c_f: float


@dataclass(frozen=True)
class SweepResidual:
    """Residuals are measured over fitted, less 1. That of R is taken with the loop in it."""

    tau_s: float
    c_f: float
    r_ohm: float
    residual_c: float
    residual_r: float


@dataclass(frozen=True)
class SpectrumResidual:
    """Residuals are measured less fitted, over |Z|."""

    frequency_hz: float
    z_real_ohm: float
    z_imag_ohm: float
    residual_real: float
    residual_imag: float


@dataclass(frozen=True)
class LineFit:
    """`misfit` is the rms of the residuals. `inductance_h` is the leads', not the line's."""

    elements: tuple[LineElement, ...]
    misfit: float
    points: tuple[SweepResidual, ...] | tuple[SpectrumResidual, ...]
    flags: tuple[Finding, ...]
    inductance_h: float | None = None

    def circuit(self, name: str = "fitted", tolerance: float = 0.0) -> Circuit:
        """The line, to seven figures, with this tolerance on every element."""
        plain = line([e.r_ohm for e in self.elements], [e.c_f for e in self.elements])
        elements = tuple(
            replace(e, value=float(f"{e.value:.7g}"), tolerance=tolerance) for e in plain.elements
        )
        return replace(plain, name=name, elements=elements)


def fit_sweep(curve: Curve, order: int | None = None) -> LineFit:
    """The line that gives these points through the curve's loop. Its R1 may be NaN, for unknown."""
    _check_size(len(curve.points), order)
    data = pulse_data(_weighted(curve))
    if data is None or not _in_range(data.figures, data.taus_s):
        raise InputError("every τ, C and R of a sweep must be above zero, and in s, F and Ω")
    with np.errstate(all="ignore"):
        fit = _fit_of_order(data, len(curve.points), order)
        errors = np.expm1(-data.relative(fit.parameters))[:-1].reshape(2, -1)
        points = tuple(
            SweepResidual(p.tau_s, p.c_f, p.r_ohm, *pair)
            for p, pair in zip(curve.points, errors.T.tolist(), strict=True)
        )
        # R1 is the point at τ = 0.
        known_s = data.taus_s if np.isnan(curve.r1_ohm) else np.append(0.0, data.taus_s)
        return _line_fit(fit, curve.loop_ohm, errors, points, known_s)


def fit_spectrum(
    frequencies_hz: Sequence[float] | Array,
    z_ohm: Sequence[complex] | Complex,
    order: int | None = None,
) -> LineFit:
    """The line that has this impedance, with Im Z below zero where it is capacitive."""
    _check_size(len(frequencies_hz), order)
    data = SpectrumData(2 * np.pi * np.asarray(frequencies_hz), np.asarray(z_ohm, dtype=complex))
    with np.errstate(all="ignore"):
        if not _in_range(np.abs(data.z_ohm), 1 / data.omegas):
            raise InputError("every frequency and |Z| must be above zero, and in Hz and Ω")
        if not ((data.z_ohm.imag < 0) & (data.z_ohm.real > 0)).any():
            raise InputError("no point is that of an RC network; check the sign of Im Z")
        fit = _fit_of_order(data, data.omegas.size, order)
        errors = (data.z_ohm - data.model(fit.parameters)) / np.abs(data.z_ohm)
        rows = [frequencies_hz, data.z_ohm.real, data.z_ohm.imag, errors.real, errors.imag]
        points = tuple(SpectrumResidual(*row) for row in np.column_stack(rows).tolist())
        result = _line_fit(fit, 0.0, np.array(rows[3:]), points, 1 / data.omegas)
    return replace(result, inductance_h=max(float(fit.parameters[-1]) * data.unit_h, 0.0))


def _check_size(count: int, order: int | None) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"a fit takes from 1 to {MAX_POINTS:,} points, not {count:,}")
    if order is not None and not 1 <= order <= min(MAX_ORDER, count):
        raise InputError(f"the order must be from 1 to {min(MAX_ORDER, count)}, not {order}")


def _in_range(figures: Array, taus_s: Array) -> bool:
    pairs = ((figures, _FIGURE_RANGE), (taus_s, TAU_RANGE_S))
    return all(low <= values.min() and values.max() <= high for values, (low, high) in pairs)


def _weighted(curve: Curve) -> Curve:
    """The curve with its uncertainties as relative weights only.

    They hold the rig's gain error, which is common to all points and which no fit can see. Taken
    as noise they would stop the order too low, so the scatter itself sets the scale.
    """
    sizes = np.array([(p.c_f, p.r_ohm + curve.loop_ohm) for p in curve.points]).T.ravel()
    stated = np.array([(p.u_c_f, p.u_r_ohm) for p in curve.points]).T.ravel()
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(stated / sizes / np.median(stated / sizes), nan=0.0, posinf=0.0)
    spreads = np.append(MODEL_FLOOR * np.maximum(shares - 1, 0) * sizes, [0.0, 0.0])
    if np.isnan(curve.r1_ohm):
        curve = replace(curve, r1_ohm=min(p.r_ohm for p in curve.points))
        spreads[-2] = _U_UNKNOWN_R1 * (curve.r1_ohm + curve.loop_ohm)
    return replace(curve, covariance=np.diag(spreads**2))


def _fit_of_order(data: PulseData | SpectrumData, count: int, order: int | None) -> Solution:
    try:
        if order is None:
            fit = best_order(data.fits(), min(MAX_ORDER, count))
        else:
            fit = next(islice(data.fits(), order - 1, None))
        return polish(data.residuals, fit)
    except (ValueError, RuntimeError):
        raise InputError("no RC line comes near these points; check their units") from None


def _line_fit(
    fit: Solution,
    loop_ohm: float,
    errors: Array,
    points: tuple[SweepResidual, ...] | tuple[SpectrumResidual, ...],
    known_s: Array,
) -> LineFit:
    logs, jacobian = linearise(
        lambda p: np.log(np.hstack(line_values(*branches(p)))), fit.parameters
    )
    shares = np.sqrt(np.abs(np.diag(jacobian @ fit.covariance(fit.variance) @ jacobian.T)))
    ohms, farads = np.exp(logs).reshape(2, -1)
    u_ohms, u_farads = (np.exp(logs) * shares).reshape(2, -1)
    ohms[0] -= loop_ohm
    if not (ohms[0] > 0 and np.isfinite(shares).all()):
        raise InputError("no RC line comes near these points; check the loop resistance and units")
    elements = tuple(
        LineElement(*row) for row in np.array([ohms, u_ohms, farads, u_farads]).T.tolist()
    )
    misfit = float(np.sqrt(np.mean(errors**2)))
    return LineFit(elements, misfit, points, tuple(_flags(fit, misfit, known_s)))


def _flags(fit: Solution, misfit: float, known_s: Array) -> Iterator[Finding]:
    if misfit > POOR_MISFIT:
        message = f"an RC line fits these points only to {100 * misfit:.2g} %; see the residuals"
        yield Finding("poor_fit", message)
    siemens, rates = branches(fit.parameters)
    if fastest_arc(siemens, rates) * known_s.min() > 0.9:
        message = "R is still falling at the shortest τ, so the true R1 may differ from the line's"
        yield Finding("r1_unresolved", message)
    if rates.min() * known_s.max() < 1:
        message = (
            f"the line's slowest time constant, {1 / rates.min():.3g} s, is past the longest τ, "
            "so its total capacitance is extrapolated"
        )
        yield Finding("extrapolated", message)
