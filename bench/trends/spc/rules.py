"""The rules by which a batch signals. A pattern is marked on the batch that completes it."""

from collections.abc import Iterable

import numpy as np

from bench.core.arrays import Array, Mask
from bench.errors import InputError

MEANINGS = {
    "limits": "mean beyond the control limits",
    "spread": "spread above its control limit",
    "two-of-three": "two of three means beyond 2 sigma on one side",
    "four-of-five": "four of five means beyond 1 sigma on one side",
    "run-of-8": "eight means in a row on one side of the centre",
    "run-of-9": "nine means in a row on one side of the centre",
    "drift": "six means in a row rising, or falling",
    "zigzag": "fourteen means in a row going up and down by turns",
    "hugging": "fifteen means in a row within 1 sigma",
    "mixture": "eight means in a row beyond 1 sigma, on either side",
    "ewma": "EWMA beyond its limits",
    "cusum": "CUSUM above its limit",
}
QUIET = ("limits", "spread")
_ZONES = (*QUIET, "two-of-three", "four-of-five")
SETS = {
    "quiet": QUIET,
    "western-electric": (*_ZONES, "run-of-8"),
    "nelson": (*_ZONES, "run-of-9", "drift", "zigzag", "hugging", "mixture"),
}


def choose(names: Iterable[str]) -> tuple[str, ...]:
    """The rules that these names of rules and of sets stand for. No name means the quiet set."""
    chosen: set[str] = set()
    for name in names:
        if name not in SETS and name not in MEANINGS:
            raise InputError(f"--rules {name}: no such rule; use {', '.join([*SETS, *MEANINGS])}")
        chosen.update(SETS.get(name, (name,)))
    return tuple(rule for rule in MEANINGS if rule in chosen) or QUIET


def _among_last(marks: Mask, count: int, of: int) -> Mask:
    """Where a marked point makes at least `count` marks among the last `of` points."""
    return marks & (np.convolve(marks, np.ones(of))[: len(marks)] >= count)


def patterns(z: Array) -> dict[str, Mask]:
    """Where each run rule is broken, for deviations from the centre in standard errors."""
    step = np.diff(z, prepend=z[:1])
    turn = step * np.r_[0, step[:-1]] < 0

    def either_side(x: Array, beyond: float, count: int, of: int) -> Mask:
        return _among_last(x > beyond, count, of) | _among_last(x < -beyond, count, of)

    return {
        "two-of-three": either_side(z, 2, 2, 3),
        "four-of-five": either_side(z, 1, 4, 5),
        "run-of-8": either_side(z, 0, 8, 8),
        "run-of-9": either_side(z, 0, 9, 9),
        "drift": either_side(step, 0, 5, 5),
        "zigzag": _among_last(turn, 12, 12),
        "hugging": _among_last(np.abs(z) < 1, 15, 15),
        "mixture": _among_last(np.abs(z) > 1, 8, 8),
    }
