"""Points: what the board, a capture and the twin all yield."""

from dataclasses import dataclass
from typing import Any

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
