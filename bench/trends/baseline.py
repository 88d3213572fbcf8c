"""The centre and the sigmas of a baseline's batches, for control limits and capability."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, fdtrc

from bench.core.arrays import Array
from bench.errors import InputError
from bench.trends.request import Sigma
from bench.trends.results import Baseline, Capability, Estimate
from bench.trends.spc import subgroups
from bench.trends.spc.subgroups import Integers, SpreadKind, Subgroups

_LARGEST_RANGE_N = 8
_LOTS_DIFFER_BELOW_P = 0.01
_ROUNDING = 1e-12
_Z95 = 1.959964


def spread_kind(n: int) -> SpreadKind:
    """The range for small batches, as is the custom; it wastes too much of larger ones."""
    return "range" if n <= _LARGEST_RANGE_N else "sd"


def estimate(names: Sequence[str], groups: Subgroups) -> Baseline:
    """The baseline of these batches. σ²_between = σ²_means − σ²_within / n."""
    center = groups.grand_mean
    n = int(np.sort(groups.n)[len(names) // 2])

    def cleaned(sigma: float | None) -> float | None:
        return 0.0 if sigma is not None and sigma <= _ROUNDING * abs(center) else sigma

    within = cleaned(subgroups.sigma_within(groups, spread_kind(n)))
    means = cleaned(subgroups.sigma_moving_range(groups.mean))
    between = None
    if within is not None and means is not None:
        between = math.sqrt(max(means**2 - within**2 * float((1 / groups.n).mean()), 0.0))
    within_df = groups.cells - len(names)
    lots_differ = False
    if within and between and groups.squares_within:
        f = groups.squares_between / (len(names) - 1) / (groups.squares_within / within_df)
        lots_differ = bool(fdtrc(len(names) - 1, within_df, f) < _LOTS_DIFFER_BELOW_P)
    return Baseline(
        batches=tuple(names),
        cells=groups.cells,
        n=n,
        center=center,
        sigma_kind=Sigma.WITHIN if within or means is None else Sigma.INDIVIDUALS,
        sigma_within=within,
        sigma_between=between,
        sigma_means=means,
        sigma_overall=cleaned(subgroups.sigma_overall(groups)),
        within_df=within_df,
        lots_differ=lots_differ,
    )


def with_sigma(baseline: Baseline, kind: Sigma | None) -> Baseline:
    """The baseline with limits of this kind, if it can give them."""
    if kind == Sigma.AUTO:
        widen = baseline.lots_differ and not baseline.frozen_at
        kind = Sigma.BETWEEN if widen else None
    if kind is None:
        return baseline
    if kind != Sigma.INDIVIDUALS and baseline.sigma_within is None:
        raise InputError(
            f"--sigma {kind}: each batch of the baseline has one cell; use --sigma individuals"
        )
    if kind != Sigma.WITHIN and baseline.sigma_means is None:
        raise InputError(f"--sigma {kind} needs a baseline of two or more batches")
    return replace(baseline, sigma_kind=kind)


def chart_sigma(baseline: Baseline) -> float | None:
    """The sigma that the limits rest on: of one cell, or of one mean for individuals."""
    if baseline.sigma_kind == Sigma.INDIVIDUALS:
        return baseline.sigma_means
    return _cell_sigma(baseline)


def _cell_sigma(baseline: Baseline) -> float | None:
    if baseline.sigma_kind == Sigma.WITHIN:
        return baseline.sigma_within
    if baseline.sigma_within is None or baseline.sigma_between is None:
        return baseline.sigma_means
    return math.hypot(baseline.sigma_within, baseline.sigma_between)


def standard_errors(baseline: Baseline, n: Integers) -> Array:
    """That of the mean of a batch of each size; NaN if the baseline has no sigma.

    It is never 0, so that after a constant baseline a real difference signals and rounding not.
    """
    sigma = chart_sigma(baseline)
    if sigma is None:
        return np.full(len(n), np.nan)
    if baseline.sigma_kind == Sigma.INDIVIDUALS:
        variance = np.full(len(n), sigma**2)
    else:
        of_cells = (baseline.sigma_within or 0.0) ** 2
        variance = sigma**2 - of_cells + of_cells / n
    return np.asarray(np.maximum(np.sqrt(variance), _ROUNDING * (abs(baseline.center) or 1.0)))


def capability_of(baseline: Baseline, lsl: float | None, usl: float | None) -> Capability | None:
    """The indices with their 95 % intervals, for normally distributed cells.

    There are none without a limit or without any scatter. One limit gives only Cpk and Ppk.
    Where sigma takes in the lots, few lots make its interval wide.
    """
    sigma, overall, cells = _cell_sigma(baseline), baseline.sigma_overall, baseline.cells
    below = None if lsl is None else baseline.center - lsl
    above = None if usl is None else usl - baseline.center
    margins = [margin for margin in (below, above) if margin is not None]
    if not margins or not sigma or not overall:
        return None
    df: float = cells - 1
    if baseline.sigma_kind != Sigma.WITHIN and baseline.sigma_means is not None:
        # Satterthwaite, for σ² = σ²_means + σ²_within · (1 − 1/n). Moving ranges overlap, so each
        # is worth about 0.62 degrees of freedom.
        of_means = min(baseline.sigma_means, sigma) ** 2
        df = sigma**4 / (
            of_means**2 / max(0.62 * (len(baseline.batches) - 1), 1)
            + (sigma**2 - of_means) ** 2 / max(baseline.within_df, 1)
        )
    two_sided = len(margins) == 2
    return Capability(
        cells=cells,
        cp=_cp(sum(margins), sigma, df) if two_sided else None,
        cpk=_cpk(min(margins), sigma, cells, df),
        pp=_cp(sum(margins), overall, cells - 1) if two_sided else None,
        ppk=_cpk(min(margins), overall, cells, cells - 1),
        cpl=None if below is None else below / (3 * sigma),
        cpu=None if above is None else above / (3 * sigma),
    )


def _cp(width: float, sigma: float, df: float) -> Estimate:
    """Cp = (USL − LSL) / 6σ, whose square is distributed as χ²."""
    value = width / (6 * sigma)
    low, high = (value * math.sqrt(chdtri(df, tail) / df) for tail in (0.975, 0.025))
    return Estimate(value, low, high)


def _cpk(margin: float, sigma: float, cells: int, df: float) -> Estimate:
    """Cpk = (distance to the nearer limit) / 3σ, with Bissell's interval."""
    value = margin / (3 * sigma)
    half = _Z95 * math.sqrt(1 / (9 * cells) + value**2 / (2 * df))
    return Estimate(value, value - half, value + half)
