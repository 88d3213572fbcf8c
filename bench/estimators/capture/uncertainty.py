"""Uncertainties that a capture has and the rig's own records do not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve
from bench.core.pulse import Pulse
from bench.estimators.moments import curve_of


def curve_with_edge_timing(
    pulses: Sequence[Pulse], samples_s: Sequence[float], u_ratio: float
) -> Curve:
    """The curve, allowing for each loop to have closed anywhere between two samples.

    The effect is found by closing the loops one standard deviation later.
    """
    curve = curve_of(pulses, u_ratio)
    later = curve_of([_later(p, s / np.sqrt(12)) for p, s in zip(pulses, samples_s, strict=True)])
    shift = _figures(later) - _figures(curve)
    added = np.outer(shift, shift)
    if len(pulses) > 1:  # Each point has an edge of its own, and R1 is a mean over them all.
        point = np.append(np.tile(np.arange(len(curve.points)), 2), [-1, -1])
        in_mean = (point < 0) | (point[:, None] < 0)
        added *= np.where(in_mean, 1 / len(pulses), point == point[:, None])
    return _with_added(curve, added)


def widened(curve: Curve, u_relative: float) -> Curve:
    """The curve with a further relative uncertainty on each figure, independent of the others."""
    return _with_added(curve, np.diag((u_relative * _figures(curve)) ** 2))


def _later(pulse: Pulse, by_s: float) -> Pulse:
    """An edge is placed by the charge that passed, so some is taken from the bin before it."""
    first = pulse.windows[0]
    i_a = first.i_a.copy()
    i_a[0] -= i_a.max() * by_s / first.bin_s
    return replace(pulse, windows=(replace(first, i_a=i_a), *pulse.windows[1:]))


def _figures(curve: Curve) -> Array:
    """In the order of the covariance."""
    c_f, r_ohm = [p.c_f for p in curve.points], [p.r_ohm for p in curve.points]
    return np.array([*c_f, *r_ohm, curve.r1_ohm, curve.loop_ohm])


def _with_added(curve: Curve, added: Array) -> Curve:
    covariance = added if curve.covariance is None else curve.covariance + added
    u_c_f, u_r_ohm = np.sqrt(covariance.diagonal()[:-2]).reshape(2, -1).tolist()
    points = zip(curve.points, u_c_f, u_r_ohm, strict=True)
    return replace(
        curve,
        points=tuple(replace(point, u_c_f=u_c, u_r_ohm=u_r) for point, u_c, u_r in points),
        covariance=covariance,
    )
