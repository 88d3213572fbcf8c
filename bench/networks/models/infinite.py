"""Infinite networks, whose impedance has a closed form. They have no time-domain sweep."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Complex
from bench.errors import InputError
from bench.networks.models.finite import require_positive


@dataclass(frozen=True)
class ClosedForm:
    """`z_ohm` gives the impedance at each s = jω."""

    name: str
    z_ohm: Callable[[Complex], Complex]


def n_tree(n: float, r_ohm: float = 1.0, c_f: float = 1.0) -> ClosedForm:
    """The n-tree element: equal RC elements without end, each with n children. n need not be whole.

    One more level leaves Z as it is, so Z² − b·Z − c = 0, with b = R + (1 − n)/sC and c = nR/sC.
    """
    require_positive(n=n, r_ohm=r_ohm, c_f=c_f)

    def z_ohm(s: Complex) -> Complex:
        x = 1 / (s * r_ohm * c_f)
        half = (1 + (1 - n) * x) / 2
        root = np.sqrt(half**2 + n * x)
        # Of the two forms of the same root, take the one in which nothing cancels.
        adds = np.abs(root + half) >= np.abs(root - half)
        z = np.where(adds, root + half, n * x / np.where(adds, 1, root - half))
        return np.asarray(r_ohm * z, dtype=complex)

    return ClosedForm("n_tree", z_ohm)


def infinite_line(r_ohm: float = 1.0, c_f: float = 1.0) -> ClosedForm:
    """Z = R/2 + √(R²/4 + R/sC)."""
    return ClosedForm("infinite_line", n_tree(1, r_ohm, c_f).z_ohm)


def infinite_tree(r_ohm: float = 1.0, c_f: float = 1.0) -> ClosedForm:
    """The binary tree of equal elements."""
    return ClosedForm("infinite_tree", n_tree(2, r_ohm, c_f).z_ohm)


def cpe(alpha: float, c_alpha: float = 1.0) -> ClosedForm:
    """The constant phase element, Z = 1/(C_α·s^α): a capacitor at α = 1, an inductor at −1."""
    require_positive(c_alpha=c_alpha)
    if not -1 <= alpha <= 1:
        raise InputError(f"alpha must be from -1 to 1, not {alpha:g}")
    # Two sines give an exact zero at α = 0 and at ±1, where a complex power leaves 6e-17.
    phase = complex(np.sin((1 - abs(alpha)) * np.pi / 2), -np.sin(alpha * np.pi / 2))
    return ClosedForm(
        "cpe", lambda s: np.asarray(phase / (c_alpha * np.abs(s) ** alpha), dtype=complex)
    )
