"""What the rig's electronics may do to a curve, beyond noise and gain, to first order.

Each flaw is an error of a channel that depends on its level. A shorted cell's current and voltage
at any time follow from its points, and so does what such an error makes of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve

Error = Callable[[Array], Array]
"""A channel's error at some levels, with a last axis for its independent sources."""

SETTLING_LIMIT_OHM = 0.001

_SHUNT_COOL_S = 1.0
_RIPPLE_CODES, _MOST_RIPPLES = 2, 400
_SHARES, _WEIGHTS = (np.array(own) / 2 for own in np.polynomial.legendre.leggauss(4))
_SHARES += 0.5


@dataclass(frozen=True)
class Flaws:
    """Standard uncertainties.

    A converter's error walks at random along its span: over x volts, by `walk_v`·√x. `dip` is the
    share by which both channels read high while the gate is on. `heating_per_a2` is the share by
    which the shunt reads high under a steady current, for each A². A contact may settle by
    up to `settling_ohm` in a pulse. A `ripple` is the part of a converter's error that differs
    from one `code` to the next, as an oscilloscope's does.
    """

    walk_a: float
    walk_v: float
    dip: float
    heating_per_a2: float
    settling_ohm: float
    ripple_codes: float = 0.0
    code_a: float = 0.0
    code_v: float = 0.0

    def of_a_step(self, step_a: float, step_v: float) -> float:
        """The relative uncertainty of a resistance that is read from these two steps."""
        walk = np.hypot(self.walk_a / np.sqrt(step_a), self.walk_v / np.sqrt(step_v))
        return float(np.hypot(walk, self.ripple_in(step_a, step_v)))

    def ripple_in(self, step_a: float, step_v: float) -> float:
        """The ripple's part in that."""
        if not self.ripple_codes:
            return 0.0
        return float(
            2**0.5 * self.ripple_codes * np.hypot(self.code_a / step_a, self.code_v / step_v)
        )


NO_FLAWS = Flaws(0.0, 0.0, 0.0, 0.0, 0.0)


def with_flaws(curve: Curve, flaws: Flaws, stepped: bool) -> Curve:
    """The curve with the flaws in its uncertainties."""
    shifts = shifts_of(curve, flaws, stepped)
    return curve.widened(shifts @ shifts.T)


def spread_of(curve: Curve, flaws: Flaws, stepped: bool) -> Array:
    """The standard uncertainties that the flaws alone give: a row for C(τ), and one for R(τ)."""
    return np.asarray(np.linalg.norm(shifts_of(curve, flaws, stepped)[:-2], axis=1)).reshape(2, -1)


def shifts_of(curve: Curve, flaws: Flaws, stepped: bool) -> Array:
    """A column for each independent source, with rows in the order of the curve's covariance.

    In a `stepped` sweep, U1 is read from the open cell.
    """
    path = _Path(curve, stepped)
    squares = np.array([point.i2_a2s / (point.tau_s + _SHUNT_COOL_S) for point in curve.points])
    falling = np.argsort(path.end_a)

    def none(level: Array) -> Array:
        return np.zeros((*level.shape, 1))

    def dip(level: Array) -> Array:
        return flaws.dip * level[..., None]

    def heat(i_a: Array) -> Array:
        levels_a = np.append(path.end_a[falling], path.start_a.max())
        warm = np.interp(i_a, levels_a, np.append(squares[falling], 0.0))
        return np.asarray(flaws.heating_per_a2 * warm * i_a)[..., None]

    ends_a = np.append(path.end_a, path.start_a.mean())
    of_current = _walk(flaws.walk_a, ends_a)
    of_voltage = _walk(flaws.walk_v, np.outer(ends_a, [curve.loop_ohm, path.total_ohm]))
    columns = [
        path.shifts(of_current, none, none),
        path.shifts(none, of_voltage, of_voltage),
        path.shifts(dip, dip, none),
        path.shifts(heat, none, none),
    ]
    if flaws.ripple_codes:
        top_a = float(path.start_a.max())
        of_current = _ripple(flaws.ripple_codes, flaws.code_a, top_a)
        of_voltage = _ripple(flaws.ripple_codes, flaws.code_v, top_a * path.total_ohm)
        columns += [path.shifts(of_current, none, none), path.shifts(none, of_voltage, of_voltage)]
    return np.hstack(columns)


def _walk(size: float, levels: Array) -> Error:
    """An independent step between each two of these levels, and on a grid that fills in."""
    grid = np.unique(np.append(abs(levels), abs(levels).max() * np.linspace(0, 1, 17) ** 2))
    widths = np.diff(grid)
    return lambda level: size * np.clip(level[..., None] - grid[:-1], 0, widths) / np.sqrt(widths)


def _ripple(codes: float, code: float, top: float) -> Error:
    """An independent error every few codes, less that at zero, where the channel is zeroed."""
    width = max(_RIPPLE_CODES * code, top / _MOST_RIPPLES)
    grid = np.arange(0, top + 2 * width, width)

    def error(level: Array) -> Array:
        near = np.maximum(1 - abs(level[..., None] - grid) / width, 0)
        return np.asarray(codes * code * (np.sqrt(near) - (grid == 0)))

    return error


class _Path:
    """The currents that each point's pulse went through, each for a known share of its charge."""

    def __init__(self, curve: Curve, stepped: bool) -> None:
        self._curve, self._stepped = curve, stepped
        rows = [(p.u0_v, p.u1_v, p.q_c, p.i2_a2s, p.c_f, p.r_ohm) for p in curve.points]
        self._points = np.array(rows).T
        u0_v, u1_v, q_c, i2_a2s, *_ = self._points
        self.total_ohm = curve.r1_ohm + curve.loop_ohm
        self.start_a, self.end_a = u0_v / self.total_ohm, np.maximum(u1_v, 0) / self.total_ohm
        # One RC's current falls evenly with its charge. This power gives any other its ∫I²/Q.
        fall_a = self.start_a - self.end_a
        power = np.clip(fall_a / np.maximum(i2_a2s / q_c - self.end_a, 1e-12) - 1, 0.3, 10)
        self._i_a = self.end_a[:, None] + fall_a[:, None] * _SHARES ** power[:, None]
        taus_s = np.array([[point.tau_s] for point in curve.points])
        self._lasts_s = np.minimum(q_c[:, None] * _WEIGHTS / self._i_a, taus_s)

    def shifts(self, current: Error, closed: Error, open_: Error) -> Array:
        """From errors of the current, and of the voltage while the loop is closed and open."""
        u0_v, u1_v, q_c, i2_a2s, c_f, r_ohm = self._points[..., None]
        r1_ohm, loop_ohm = self._curve.r1_ohm, self._curve.loop_ohm

        def over_charge(errors: Array) -> Array:
            return np.asarray(q_c * (_WEIGHTS @ errors))

        def emf(i_a: Array) -> Array:
            return np.asarray(closed(loop_ohm * i_a) + r1_ohm * current(i_a))

        along_a = current(self._i_a)
        d_q, d_i2 = (self._lasts_s[..., None] * along_a).sum(axis=1), 2 * over_charge(along_a)
        d_loop = over_charge(closed(loop_ohm * self._i_a) - loop_ohm * along_a) / i2_a2s
        d_u0 = open_(u0_v[:, 0])
        d_r1 = (d_u0 - emf(self.start_a)) / self.start_a[:, None]
        d_u1 = open_(u1_v[:, 0]) if self._stepped else emf(self.end_a) + d_r1 * self.end_a[:, None]
        d_c = c_f * (d_q / q_c - (d_u0 - d_u1) / (u0_v - u1_v))
        d_total = (r_ohm + loop_ohm) * ((d_u0 + d_u1) / (u0_v + u1_v) + d_q / q_c - d_i2 / i2_a2s)
        rows = np.broadcast_arrays(d_c, d_total - d_loop, d_r1, d_loop)
        return np.vstack([*rows[:2], rows[2].mean(axis=0), rows[3].mean(axis=0)])
