"""Uncertainties that a capture has and the rig's own records do not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve, Finding
from bench.core.pulse import Pulse
from bench.estimators.capture.codes import Codes
from bench.estimators.capture.nonlinearity import converter_shifts
from bench.estimators.capture.reading import peak_shortfall, read_curve
from bench.estimators.capture.shorts import Short
from bench.estimators.capture.trace import Trace
from bench.estimators.moments import curve_of
from bench.estimators.slope import summarise

_HIDDEN_DECAY = 3.0  # Times the noise on an edge's R1: a smaller bend does not shorten its fit.
_NOTICEABLE = 0.01  # Of a figure, as a standard uncertainty.


def curve_with_edge_errors(
    pulses: Sequence[Pulse], traces: Sequence[Trace], u_ratio: float
) -> Curve:
    """The curve, allowing for each loop to have closed anywhere between two samples.

    The effect is found by closing the loops one standard deviation later. It also allows for
    what else the edge may hide: see `_u_hidden_ohm`.
    """
    curve = read_curve(pulses, [trace.codes for trace in traces], u_ratio)
    delays_s = [trace.sample_s / np.sqrt(12) for trace in traces]
    later = curve_of([_later(p, by_s) for p, by_s in zip(pulses, delays_s, strict=True)])
    shift = later.figures - curve.figures
    added = np.outer(shift, shift)
    if len(pulses) > 1:  # Each point has an edge of its own, and R1 is a mean over them all.
        point = np.append(np.tile(np.arange(len(curve.points)), 2), [-1, -1])
        in_mean = (point < 0) | (point[:, None] < 0)
        added *= np.where(in_mean, 1 / len(pulses), point == point[:, None])
    hidden = _u_hidden_ohm(pulses, later) * _per_ohm_of_r1(curve)
    return curve.widened(added + np.outer(hidden, hidden))


def _u_hidden_ohm(pulses: Sequence[Pulse], curve: Curve) -> float:
    """What may count as R1 unseen, given a curve whose uncertainty is that of the noise alone.

    A fast decay may be lost in the noise, unless a rule says that it counts. And a peak that reads
    a little low may be clipped, though noise and codes could explain it too.
    """
    assert curve.covariance is not None
    last, peak_a = pulses[-1], pulses[-1].windows[0].i_a.max()
    # However unsure a short fit is, a decay that stands out in one sample is not hidden.
    of_a_sample_ohm = np.hypot(last.noise_v, curve.r1_ohm * last.noise_a) / peak_a
    noise_ohm = min(np.sqrt(len(pulses) * curve.covariance[-2, -2]), of_a_sample_ohm)
    decay_ohm = 0.0 if last.r1_span_s else _HIDDEN_DECAY * noise_ohm
    clipped = max(peak_shortfall(last, curve.points[-1].loop_ohm) - _NOTICEABLE, 0.0)
    return float(np.hypot(decay_ohm, clipped * curve.r1_ohm))


def with_converter(curve: Curve, shorts: Sequence[Short], stepped: bool) -> Curve:
    """The curve with the converter's non-linearity, and a flag if that is what limits it."""
    assert curve.covariance is not None
    shifts = converter_shifts(curve, shorts, stepped)
    added = shifts @ shifts.T
    shares = (np.sqrt(added.diagonal()) / abs(curve.figures))[:-1]
    limits = (added.diagonal() > curve.covariance.diagonal())[:-1] & (shares > _NOTICEABLE)
    flags = [_few_codes(shares, [short.trace.codes for short in shorts])] if limits.any() else []
    wider = curve.widened(added)
    # A cell with no slope fails its limit, so a slope that the scope hides must bar the verdict.
    if len(curve.points) > 1 and not _has_slope(wider) and (flags or _has_slope(curve)):
        message = "the scope's converter is too coarse to show how R changes with τ"
        flags.append(Finding("coarse", f"{message}; use a loop of less resistance, or more bits"))
    return replace(wider, flags=(*curve.flags, *flags))


def _has_slope(curve: Curve) -> bool:
    return summarise(curve).slope_f_per_ohm is not None


def _few_codes(shares: Array, codes: Sequence[Codes]) -> Finding:
    size_a, size_v = max(own.size_a for own in codes), max(own.size_v for own in codes)
    c, r = 100 * shares[:-1].reshape(2, -1).max(axis=1)
    message = (
        f"the scope's converter limits this result: its steps of {1e3 * size_v:.3g} mV and "
        f"{1e3 * size_a:.3g} mA leave C uncertain by up to {c:.1f} %, R by up to {r:.1f} % and R1 "
        f"by {100 * shares[-1]:.1f} %; fill the screen with both signals, bring the loop's "
        "resistance near the cell's, or use more bits"
    )
    return Finding("few_codes", message)


def _later(pulse: Pulse, by_s: float) -> Pulse:
    """An edge is placed by the charge that passed, so some is taken from the bin before it."""
    first = pulse.windows[0]
    i_a = first.i_a.copy()
    i_a[0] -= i_a.max() * by_s / first.bin_s
    return replace(pulse, windows=(replace(first, i_a=i_a), *pulse.windows[1:]))


def _per_ohm_of_r1(curve: Curve) -> Array:
    """How the figures move if more of the cell counts as R1: each U1 rises by that times I."""
    u0_v, u1_v, c_f, r_ohm = np.transpose([(p.u0_v, p.u1_v, p.c_f, p.r_ohm) for p in curve.points])
    i_a = u1_v / (curve.r1_ohm + curve.loop_ohm)
    by_c, by_r = c_f * i_a / (u0_v - u1_v), (r_ohm + curve.loop_ohm) * i_a / (u0_v + u1_v)
    return np.array([*by_c, *by_r, 1.0, 0.0])
