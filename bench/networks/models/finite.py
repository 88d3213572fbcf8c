"""Lines, parallel branches and trees of RC elements.

An element is a resistor that leads to a node, and a capacitor from there to the negative terminal.
With `sigma`, each value is multiplied by exp(N(0, σ²)), drawn from `seed`.
"""

import math
from collections.abc import Sequence

import numpy as np

from bench.core.arrays import Array
from bench.errors import InputError
from bench.networks.circuit import Circuit, Element
from bench.networks.topology import MAX_NODES, VALUE_RANGE

MAX_ELEMENTS = MAX_NODES - 2
Values = float | Sequence[float]

_CPE_PER_DECADE = 3
_CPE_MARGIN = 30.0


def line(
    r_ohm: Values = 1.0,
    c_f: Values = 1.0,
    count: int | None = None,
    n_r: float = 1.0,
    n_c: float = 1.0,
    sigma: float = 0.0,
    seed: int = 0,
) -> Circuit:
    """A transmission line, of the listed values or of `count` elements R·n_rᵏ and C·n_cᵏ.

    Its far end is open, so its Z is T00/T10 of the transfer matrix. The appendix of the C/R slope
    paper gives T00/T01, which a direct solution does not agree with.
    """
    ohms, farads = _element_values(r_ohm, c_f, count, n_r, n_c)
    return _network("line", range(ohms.size), ohms, farads, sigma, _random(seed))


def parallel(
    r_ohm: Values = 1.0,
    c_f: Values = 1.0,
    count: int | None = None,
    n_r: float = 1.0,
    n_c: float = 1.0,
    sigma: float = 0.0,
    seed: int = 0,
) -> Circuit:
    """RC branches side by side, with values as for `line`."""
    ohms, farads = _element_values(r_ohm, c_f, count, n_r, n_c)
    return _network("parallel", [0] * ohms.size, ohms, farads, sigma, _random(seed))


def tree(
    depth: int,
    children: int | Sequence[int] = 2,
    r_ohm: float = 1.0,
    c_f: float = 1.0,
    beta_r: float = 1.0,
    beta_c: float = 1.0,
    sigma: float = 0.0,
    seed: int = 0,
) -> Circuit:
    """A tree with its root at level 0, and elements R·β_rᵏ and C/β_cᵏ at level k up to `depth`.

    Where `children` lists several numbers, each node draws one of them.
    """
    choices = np.atleast_1d(children)
    if depth < 0 or not choices.size or choices.min() < 0:
        raise InputError("depth and children must be whole numbers from 0 up")
    require_positive(r_ohm=r_ohm, c_f=c_f, beta_r=beta_r, beta_c=beta_c)
    random, parents, levels, tips = _random(seed), [0], [0], np.array([1])
    while tips.size and levels[-1] < depth:
        counts = random.choice(choices, tips.size)
        _check_count(len(parents) + sum(counts.tolist()))
        born = np.repeat(tips, counts)
        tips = len(parents) + 1 + np.arange(born.size)
        parents += born.tolist()
        levels += [levels[-1] + 1] * born.size
    with np.errstate(over="ignore", divide="ignore"):
        ohms = r_ohm * np.float_power(beta_r, levels)
        farads = c_f / np.float_power(beta_c, levels)
    return _network("tree", parents, ohms, farads, sigma, random)


def cpe_network(
    alpha: float, c_alpha: float = 1.0, from_s: float = 1e-3, to_s: float = 1e3
) -> Circuit:
    """Parallel branches that act as a constant phase element for τ = 1/ω from `from_s` to `to_s`.

        C_α·s^α = C_α · sin(απ)/π · ∫ λ^α · s/(s + λ) d ln λ

    Each term of the trapezoid rule is a branch. Those beyond each end form a geometric series,
    and are lumped into one branch with the same first two moments.
    """
    require_positive(c_alpha=c_alpha, from_s=from_s, to_s=to_s)
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be above 0 and below 1 for an RC network, not {alpha:g}")
    if from_s >= to_s:
        raise InputError(f"from_s must be below to_s, {to_s:g} s")
    step = math.log(10) / _CPE_PER_DECADE
    lowest, highest = -math.log(_CPE_MARGIN * to_s), math.log(_CPE_MARGIN / from_s)
    rates = np.exp(np.arange(lowest, highest + step, step))
    siemens = c_alpha * math.sin(math.pi * alpha) / math.pi * step * rates**alpha
    sums = -1 / np.expm1(-step * np.array([alpha, 1 + alpha, 1 - alpha, 2 - alpha]))
    siemens[[0, -1]] *= sums[0], sums[2] ** 2 / sums[3]
    rates[[0, -1]] *= sums[1] / sums[0], sums[2] / sums[3]
    ohms, farads = 1 / siemens[::-1], (siemens / rates)[::-1]
    return _network("cpe_network", [0] * rates.size, ohms, farads, 0.0, _random(0))


def require_positive(**values: Values) -> None:
    """Refuse a value that no element could have, by its name."""
    low, high = VALUE_RANGE
    for name, given in values.items():
        for value in np.atleast_1d(given):
            if not low <= value <= high:
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value:g}")


def _element_values(
    r_ohm: Values, c_f: Values, count: int | None, n_r: float, n_c: float
) -> tuple[Array, Array]:
    require_positive(r_ohm=r_ohm, c_f=c_f, n_r=n_r, n_c=n_c)
    lengths = {np.size(r_ohm), np.size(c_f)} - {1} | ({count} if count is not None else set())
    if len(lengths) > 1:
        raise InputError("r_ohm, c_f and count give different numbers of elements; make them agree")
    count = max(lengths, default=1)
    _check_count(count)
    k = np.arange(count)
    with np.errstate(over="ignore"):
        return np.float_power(n_r, k) * r_ohm, np.float_power(n_c, k) * c_f


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_ELEMENTS:
        raise InputError(f"a model may have from 1 to {MAX_ELEMENTS:,} RC elements, not {count:,}")


def _random(seed: int) -> np.random.RandomState:
    # Unlike Generator's, this stream is the same in every release of numpy.
    if not 0 <= seed < 2**32:
        raise InputError(f"seed must be from 0 to {2**32 - 1}, not {seed}")
    return np.random.RandomState(seed)


def _network(
    name: str,
    parents: Sequence[int],
    ohms: Array,
    farads: Array,
    sigma: float,
    random: np.random.RandomState,
) -> Circuit:
    """Element k leads from the node of its parent to node k. Node 0 is the positive terminal."""
    if not 0 <= sigma <= 10:
        raise InputError(f"sigma must be from 0 to 10, not {sigma:g}")
    values = np.column_stack([ohms, farads]) * random.lognormal(0, sigma, (ohms.size, 2))
    low, high = VALUE_RANGE
    if not low <= values.min() <= values.max() <= high:
        problem = f"the deep elements leave the range from {low:g} to {high:g}"
        raise InputError(f"{problem}; use fewer, or factors nearer to 1")
    elements = []
    for k, (parent, (r, c)) in enumerate(zip(parents, values.tolist(), strict=True), 1):
        elements.append(Element(f"R{k}", "R", f"x{parent}" if parent else "p", f"x{k}", r))
        elements.append(Element(f"C{k}", "C", f"x{k}", "n", c))
    return Circuit(name, ("p", "n"), tuple(elements))
