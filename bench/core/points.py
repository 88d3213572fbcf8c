"""Points: what the board, a capture and the twin all yield."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.core.arrays import Array


@dataclass(frozen=True)
class Point:
    """C and R at one shorting time, with what they were computed from."""

    tau_s: float
    c_f: float
    r_ohm: float
    q_c: float
    i2_a2s: float
    u0_v: float
    u1_v: float
    loop_ohm: float
    u_c_f: float = 0.0
    u_r_ohm: float = 0.0


def c_and_r(q_c: Any, i2_a2s: Any, u0_v: Any, u1_v: Any, load_ohm: Any) -> tuple[Any, Any]:
    """The invariants of charge and energy, which hold for any load on a settled cell.

    `load_ohm` is ∫U·I dt / ∫I² dt. The arguments may be floats that carry their uncertainties.
    """
    return q_c / (u0_v - u1_v), (u0_v + u1_v) * q_c / (2 * i2_a2s) - load_ohm


@dataclass(frozen=True)
class Finding:
    """Something that a check noticed: a fixed word for programs, and a sentence for people."""

    cause: str
    message: str
    slot: int | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """The points of one cell in order of τ, and how their errors go together.

    `covariance` is over (C of each point, R of each point, R1, loop resistance). It is None for
    a curve that is exact, as the twin's is.
    """

    points: tuple[Point, ...]
    r1_ohm: float
    loop_ohm: float
    covariance: Array | None = None
    flags: tuple[Finding, ...] = ()

    @property
    def figures(self) -> Array:
        """In the order of the covariance."""
        c_f, r_ohm = [p.c_f for p in self.points], [p.r_ohm for p in self.points]
        return np.array([*c_f, *r_ohm, self.r1_ohm, self.loop_ohm])

    def widened(self, added: Array) -> "Curve":
        """With this covariance added, and the points' uncertainties to match."""
        covariance = added if self.covariance is None else self.covariance + added
        u_c_f, u_r_ohm = np.sqrt(covariance.diagonal()[:-2]).reshape(2, -1).tolist()
        rows = zip(self.points, u_c_f, u_r_ohm, strict=True)
        points = tuple(replace(point, u_c_f=c, u_r_ohm=r) for point, c, r in rows)
        return replace(self, points=points, covariance=covariance)
