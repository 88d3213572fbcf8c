"""The C/R slope: ordinary least squares of C on R over a fixed set of τ.

The line is not quite straight, so weights or an automatic window would make the figure depend on
noise, and spoil trends.
"""

from collections.abc import Sequence

import numpy as np

from bench.core.arrays import Array, Mask
from bench.core.measurement import Sweep
from bench.core.points import Curve, Finding

_NOTICEABLE, _TOO_FAR = 0.001, 0.03  # Of a restated slope, as the uncertainty that restating adds.
_WINDOW_SLACK = 1e-3  # A window typed as 0.0316 takes in the grid's 0.0316228.


def inside(taus_s: Sequence[float], window_s: tuple[float, float] | None) -> list[bool]:
    """Which of the τ lie in the window; all of them where there is none."""
    low, high = window_s or (0.0, np.inf)
    return [low * (1 - _WINDOW_SLACK) <= tau_s <= high * (1 + _WINDOW_SLACK) for tau_s in taus_s]


def summarise(
    curve: Curve,
    window_s: tuple[float, float] | None = None,
    reference_loop_ohm: float | None = None,
    planned_taus_s: Sequence[float] | None = None,
    capacitance_per_v: float | None = None,
) -> Sweep:
    """A curve's figures. A relay shifts each τ, so the window is laid on the planned ones."""
    count = len(curve.points)
    taus_s = planned_taus_s or [point.tau_s for point in curve.points]
    chosen = np.array(inside(taus_s, window_s))
    c_f, r_ohm = curve.figures[:-2].reshape(2, -1)
    covariance = curve.covariance
    if covariance is None:
        covariance = np.zeros((2 * count + 2, 2 * count + 2))

    def uncertainty(gradient: Array) -> float:
        return float(np.sqrt(max(float(gradient @ covariance @ gradient), 0.0)))

    flags = list(curve.flags)
    slope = u_slope = intercept = restated = u_restated = None
    r_covariance = covariance[count:-2, count:-2][np.ix_(chosen, chosen)]
    if _is_a_line(r_ohm[chosen], r_covariance, curve.loop_ohm):
        slope, intercept, gradient = _least_squares(c_f, r_ohm, chosen)
        u_slope = uncertainty(gradient)
    else:
        message = "R does not change with τ, as in one RC: that is a point, and has no slope"
        if chosen.sum() < 2:
            message = "a slope needs two or more values of τ"
        flags.append(Finding("no_slope", message))
    if slope is not None and reference_loop_ohm is not None:
        from bench.networks.restate import restate_slope  # Brings in scipy's optimiser.

        fit = restate_slope(curve, chosen.tolist(), reference_loop_ohm, capacitance_per_v)
        restated = fit.slope_f_per_ohm
        u_restated = float(np.hypot(uncertainty(fit.gradient), fit.u_model_f_per_ohm))
        if fit.poor and fit.u_model_f_per_ohm > _NOTICEABLE * abs(restated):
            message = (
                f"an RC line fits this sweep only to {100 * fit.misfit:.2g} %, "
                "which widens the uncertainty of the slope at the reference loop"
            )
            flags.append(Finding("poor_fit", message))
        is_far = abs(curve.loop_ohm - reference_loop_ohm) > curve.r1_ohm + min(
            curve.loop_ohm, reference_loop_ohm
        )
        if is_far and fit.u_model_f_per_ohm > _TOO_FAR * abs(restated):
            message = (
                f"the loop is {curve.loop_ohm:.3g} Ω, too far from reference_loop_ohm to "
                f"restate the slope well; set reference_loop_ohm = {curve.loop_ohm:.2g}, and take "
                "new limits, since the slope depends on the loop; `capbench plan` does both"
            )
            flags.append(Finding("far_from_reference", message))
    return Sweep(
        points=curve.points,
        slope_f_per_ohm=slope,
        u_slope_f_per_ohm=u_slope,
        intercept_f=intercept,
        slope_ref_f_per_ohm=restated,
        u_slope_ref_f_per_ohm=u_restated,
        reference_loop_ohm=reference_loop_ohm,
        window_s=window_s or (min(taus_s), max(taus_s)),
        c_total_f=curve.points[-1].c_f,
        u_c_total_f=curve.points[-1].u_c_f,
        r1_ohm=curve.r1_ohm,
        u_r1_ohm=float(np.sqrt(covariance[-2, -2])),
        loop_ohm=curve.loop_ohm,
        u_loop_ohm=float(np.sqrt(covariance[-1, -1])),
        flags=tuple(flags),
        capacitance_per_v=capacitance_per_v,
    )


def _is_a_line(r_ohm: Array, covariance: Array, loop_ohm: float) -> bool:
    """Whether R spreads by clearly more than its own errors would spread it."""
    if len(r_ohm) < 2:
        return False
    spread = float(np.sum((r_ohm - r_ohm.mean()) ** 2))
    from_errors = float(np.trace(covariance) - covariance.sum() / len(r_ohm))
    least = 1e-3 if from_errors > 0 else 1e-9  # What a measurement or a solver can resolve.
    return bool(spread > 25 * from_errors and np.ptp(r_ohm) > least * (r_ohm.mean() + loop_ohm))


def _least_squares(c_f: Array, r_ohm: Array, chosen: Mask) -> tuple[float, float, Array]:
    """Slope, intercept, and the slope's gradient in the order of a curve's covariance."""
    mean_c, mean_r = c_f[chosen].mean(), r_ohm[chosen].mean()
    dc, dr = np.where(chosen, c_f - mean_c, 0.0), np.where(chosen, r_ohm - mean_r, 0.0)
    slope = float(dr @ dc / (dr @ dr))
    gradient = np.concatenate([dr, dc - 2 * slope * dr, np.zeros(2)]) / (dr @ dr)
    return slope, float(mean_c - slope * mean_r), gradient
