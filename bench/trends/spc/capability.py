"""Capability indices with their 95 % intervals, for normally distributed cells."""

import math

from scipy.special import chdtri

from bench.trends.results import Capability, Estimate

_Z95 = 1.959964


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


def capability(
    center: float,
    sigma: float | None,
    sigma_overall: float | None,
    cells: int,
    limits: tuple[float | None, float | None],
    df: float | None = None,
) -> Capability | None:
    """The indices against (LSL, USL). `df` is that of `sigma`, if it is not `cells` − 1.

    There are none without a limit or without any scatter. One limit gives only Cpk and Ppk.
    """
    lsl, usl = limits
    below = None if lsl is None else center - lsl
    above = None if usl is None else usl - center
    margins = [margin for margin in (below, above) if margin is not None]
    if not margins or not sigma or not sigma_overall:
        return None
    df = df or cells - 1
    two_sided = len(margins) == 2
    return Capability(
        cells=cells,
        cp=_cp(sum(margins), sigma, df) if two_sided else None,
        cpk=_cpk(min(margins), sigma, cells, df),
        pp=_cp(sum(margins), sigma_overall, cells - 1) if two_sided else None,
        ppk=_cpk(min(margins), sigma_overall, cells, cells - 1),
        cpl=None if below is None else below / (3 * sigma),
        cpu=None if above is None else above / (3 * sigma),
    )
