"""All that a model shows against τ, in the time domain or with τ = 1/ω."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Point
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.impedance import impedance
from bench.networks.models.infinite import ClosedForm
from bench.networks.twin import checked_taus, short_circuit, solve_short

_NEARBY = np.exp([[-0.005], [0.005]])
# The least relative change of R that stands clear of rounding, and of the integrator's error.
_RESOLVED, _RESOLVED_BY_STEPS = 1e-11, 1e-6


@dataclass(frozen=True)
class TimePoint:
    """`r_ohm` is from the energy invariant, and `r_single_ohm` assumes one exponential."""

    tau_s: float
    c_f: float
    r_ohm: float
    q_c: float
    i2_a2s: float
    u0_v: float
    u1_v: float
    r_single_ohm: float | None
    rc_s: float
    local_slope_f_per_ohm: float | None


@dataclass(frozen=True)
class FrequencyPoint:
    """`c_f` and `r_ohm` are the pair in series that has this Z. C is None unless Im Z < 0."""

    tau_s: float
    frequency_hz: float
    c_f: float | None
    r_ohm: float
    c_parallel_f: float | None
    r_parallel_ohm: float | None
    z_real_ohm: float
    z_imag_ohm: float
    y_real_siemens: float
    y_imag_siemens: float
    rc_s: float | None
    local_slope_f_per_ohm: float | None


P = TypeVar("P", TimePoint, FrequencyPoint)


@dataclass(frozen=True)
class Response(Generic[P]):
    """The points in order of τ, and the least-squares line C = slope · R + intercept through them.

    There is no line where R does not change, as in one RC.
    """

    points: tuple[P, ...]
    slope_f_per_ohm: float | None
    intercept_f: float | None


def time_response(
    circuit: Circuit, taus_s: Sequence[float] | Array, loop_ohm: float = 0.0, u0_v: float = 2.5
) -> Response[TimePoint]:
    """The sweep of `short_circuit`, with the figures that follow from it."""
    points = short_circuit(circuit, taus_s, loop_ohm, u0_v).points
    near = solve_short(circuit, (_NEARBY * checked_taus(taus_s)).ravel(), loop_ohm, u0_v)
    resolved = _RESOLVED if circuit.is_linear else _RESOLVED_BY_STEPS
    slopes = _local_slopes(near.c_f.reshape(2, -1), near.total_ohm.reshape(2, -1), resolved)
    found = tuple(
        TimePoint(
            *(p.tau_s, p.c_f, p.r_ohm, p.q_c, p.i2_a2s, p.u0_v, p.u1_v),
            r_single_ohm=_single_exponent_ohm(p),
            rc_s=p.r_ohm * p.c_f,
            local_slope_f_per_ohm=_or_none(slope),
        )
        for p, slope in zip(points, slopes, strict=True)
    )
    c_f, r_ohm = np.array([(p.c_f, p.r_ohm) for p in points]).T
    return Response(found, *_fitted_line(c_f, r_ohm, loop_ohm))


def frequency_response(
    model: Circuit | ClosedForm, taus_s: Sequence[float] | Array, bias_v: float = 0.0
) -> Response[FrequencyPoint]:
    """Z and Y at each ω = 1/τ, as R and C in series (Re Z, −τ/Im Z) and in parallel."""
    taus = checked_taus(taus_s)
    around = np.vstack([taus, _NEARBY * taus])
    with np.errstate(all="ignore"):
        z = impedance(model, 1 / around, bias_v)
        y = 1 / z[0]
        c_f = np.where(z.imag < 0, -around / z.imag, np.nan)
        r_parallel_ohm = 1 / y.real
    if not (np.isfinite(z).all() and np.isfinite(y).all()):
        raise InputError(f"{model.name}: its values are too far from these τ to be solved")
    slopes = _local_slopes(c_f[1:], z.real[1:], _RESOLVED)
    found = tuple(
        FrequencyPoint(
            tau_s=tau_s,
            frequency_hz=1 / (2 * math.pi * tau_s),
            c_f=_or_none(c_f[0, k]),
            r_ohm=float(z[0, k].real),
            c_parallel_f=float(y[k].imag * tau_s) if y[k].imag > 0 else None,
            r_parallel_ohm=_or_none(r_parallel_ohm[k]),
            z_real_ohm=float(z[0, k].real),
            z_imag_ohm=float(z[0, k].imag),
            y_real_siemens=float(y[k].real),
            y_imag_siemens=float(y[k].imag),
            rc_s=_or_none(z[0, k].real * c_f[0, k]),
            local_slope_f_per_ohm=_or_none(slopes[k]),
        )
        for k, tau_s in enumerate(taus.tolist())
    )
    return Response(found, *_fitted_line(c_f[0], z[0].real))


def _single_exponent_ohm(point: Point) -> float | None:
    """R = τ / (C·ln(U0/U1)) less the loop: what one RC that decayed as far would have.

    None once the voltage has decayed into the rounding error.
    """
    if not 1e-9 * point.u0_v < point.u1_v < point.u0_v:
        return None
    fall = -math.log1p(-point.q_c / point.c_f / point.u0_v)
    return point.tau_s / (point.c_f * fall) - point.loop_ohm


def _local_slopes(c_f: Array, r_ohm: Array, resolved: float) -> Array:
    """dC/dR, from rows just before and just after each τ. NaN where R stands still."""
    dr = r_ohm[1] - r_ohm[0]
    return np.asarray((c_f[1] - c_f[0]) / np.where(abs(dr) > resolved * r_ohm[0], dr, np.nan))


def _fitted_line(
    c_f: Array, r_ohm: Array, loop_ohm: float = 0.0
) -> tuple[float, float] | tuple[None, None]:
    c_f, r_ohm = c_f[np.isfinite(c_f)], r_ohm[np.isfinite(c_f)]
    if r_ohm.size < 2 or np.ptp(r_ohm) <= 1e-9 * (r_ohm.mean() + loop_ohm):
        return None, None
    dr = r_ohm - r_ohm.mean()
    slope = float(dr @ (c_f - c_f.mean()) / (dr @ dr))
    return slope, float(c_f.mean() - slope * r_ohm.mean())


def _or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
