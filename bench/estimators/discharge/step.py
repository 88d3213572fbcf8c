"""C(τ) and R(τ) from a step of constant current, by the invariants that serve a short.

With z(t) = (U0 − U(t)) / I, they come to C = τ / (z(τ) − R1) and R = mean(z) − (z(τ) − R1) / 2.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Curve, Point, c_and_r
from bench.errors import InputError, MeasurementError

_POWERS = {"sqrt": (0.0, 0.5, 1.0), "parabola": (0.0, 1.0, 2.0)}
_SKIPPED = 0.1  # The share of a rule's window that is left to the load's rise.
_RISEN = 0.9
_NEAR = 1.3  # z(τ) is smoothed from τ divided by this to τ times this.
_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class R1Rule:
    """How z is carried back to the start, where it is R1.

    A real cell has no sharp R1: its impedance goes on falling below any recorder's first sample.
    So R1 is defined as `a` in a + b·√t + c·t (`sqrt`) or a + b·t + c·t² (`parabola`), fitted by
    least squares from a tenth of `window_s` to its end. Before that, the fit stands for z.
    """

    shape: str
    window_s: float

    def __str__(self) -> str:
        return f"{self.shape}:{self.window_s:g}"

    @classmethod
    def parse(cls, text: str, taus_s: Sequence[float]) -> "R1Rule":
        """The rule as `str` writes it, if it suits these τ. Raises `ValueError`."""
        found = re.fullmatch(rf"({'|'.join(_POWERS)}):([\d.]+(?:e-?\d+)?)", text.strip())
        if not found or found[2].count(".") > 1 or not 1e-6 <= float(found[2]) <= 1e4:
            raise ValueError("should be sqrt or parabola and a time in s, such as sqrt:0.25")
        if float(found[2]) > 5.001 * min(taus_s):
            raise ValueError("should have a window of at most five times the shortest τ")
        return cls(found[1], float(found[2]))

    @classmethod
    def usual(cls, taus_s: Sequence[float]) -> "R1Rule":
        """The rule that suits real cells, and needs only three samples within the shortest τ."""
        return cls("sqrt", float(f"{2.5 * min(taus_s):.6g}"))

    @property
    def from_s(self) -> float:
        return _SKIPPED * self.window_s

    @property
    def condition(self) -> dict[str, float]:
        """The rule as it is stored with a result."""
        return {f"r1_{self.shape}_s": self.window_s}

    def terms(self, t_s: Array) -> Array:
        return np.asarray((t_s[:, None] / self.window_s) ** np.array(_POWERS[self.shape]))

    def fit(self, t_s: Array) -> Array:
        """The matrix that gives a, b and c from z at these times."""
        terms = self.terms(np.maximum(t_s, 0.0))
        return _least_squares(terms, _shares_s(t_s, self.from_s, self.window_s))

    def means(self, t_s: Array, taus_s: Sequence[float]) -> Array:
        """The matrix that gives the mean of z up to each τ."""
        start = self.terms(np.array([self.from_s]))[0] / (np.array(_POWERS[self.shape]) + 1)
        fitted_s = self.from_s * start @ self.fit(t_s)
        return np.array([(fitted_s + _shares_s(t_s, self.from_s, tau)) / tau for tau in taus_s])


def given_rule(option: str, text: str | None, taus_s: Sequence[float]) -> R1Rule | None:
    """The rule that a user gave, if any. An error names `option`."""
    try:
        return None if text is None else R1Rule.parse(text, taus_s)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None


@dataclass(frozen=True, eq=False)
class Step:
    """z against the time since the last sample of the hold, which comes first.

    `scatter_ohm` is the noise of one sample of z, and `noise_ohm` is that as a mean of several
    shows it. `u_zero_ohm` is the error of all from that of U0.
    `logged` is each sample's current as a share of `current_a`, if the log has it.
    """

    t_s: Array
    z_ohm: Array
    u0_v: float
    current_a: float
    noise_ohm: float
    scatter_ohm: float
    u_zero_ohm: float
    logged: Array | None = None


def point_at(
    tau_s: float, z_ohm: float, mean_ohm: float, r1_ohm: float, u0_v: float, current_a: float
) -> Point:
    """The point that z(τ) and the mean of z make. Its `loop_ohm` is the load's mean U/I."""
    q_c, i2_a2s = current_a * tau_s, current_a**2 * tau_s
    load_ohm = u0_v / current_a - mean_ohm
    u1_v = u0_v - current_a * (z_ohm - r1_ohm)
    c_f, r_ohm = c_and_r(q_c, i2_a2s, u0_v, u1_v, load_ohm)
    return Point(tau_s, c_f, r_ohm, q_c, i2_a2s, u0_v, u1_v, load_ohm)


def rule_for(step: Step, taus_s: Sequence[float]) -> R1Rule:
    """For exploring: a log that resolves a sharp edge has R1 read there, as a short does.

    The window is made shorter for as long as that shows a faster time constant.
    """
    chosen, last_ohm = R1Rule.usual(taus_s), np.inf
    for share in (0.1, 0.03, 0.01, 0.003, 0.001):
        rule = R1Rule("parabola", float(f"{share * min(taus_s):.6g}"))
        try:
            start_s, _ = _ideal_start_s(step, rule)
        except MeasurementError:
            break
        near = step.t_s <= 2 * rule.window_s
        fit = rule.fit(step.t_s[near] - start_s)
        r1_ohm, *rises_ohm = fit @ step.z_ohm[near]
        noise_ohm = step.noise_ohm * np.linalg.norm(fit[0])
        # A load that is still rising leaves next to nothing at the start.
        if r1_ohm < sum(rises_ohm) or last_ohm - r1_ohm < 0.001 * r1_ohm + 4 * noise_ohm:
            break
        chosen, last_ohm = rule, r1_ohm
    return chosen


def curve_of_step(step: Step, taus_s: Sequence[float], rule: R1Rule, u_scale: float) -> Curve:
    """The points at these rising τ. `u_scale` is the relative uncertainty of current over voltage.

    Raises `MeasurementError` if the log is too short, too slow or too noisy to give them.
    """
    start_s, u_start_s = _ideal_start_s(step, rule)
    if step.t_s[-1] - start_s - u_start_s < taus_s[-1]:
        message = f"the discharge lasts {step.t_s[-1]:.3g} s, less than τ = {taus_s[-1]:g} s"
        raise MeasurementError("no_sweep", f"{message}; use a shorter τ or a lower current")
    used = step.t_s <= start_s + max(_NEAR * taus_s[-1], rule.window_s)
    used[: int(used.sum()) + 2] = True
    t_s, z_ohm = step.t_s[used], step.z_ohm[used]
    _require_smooth(t_s - start_s, z_ohm, rule.from_s, max(step.scatter_ohm, step.noise_ohm))

    def figures(start_s: float) -> tuple[list[Point], Array, Array]:
        """The points; C, R, R1 and no loop in a row; and how those move with each sample."""
        since_s = t_s - start_s
        r1 = rule.fit(since_s)[0]
        at = np.array([_value_weights(since_s, tau_s, rule.from_s) for tau_s in taus_s])
        mean = rule.means(since_s, taus_s)
        fall_ohm = (at - r1) @ z_ohm
        if (fall_ohm <= 3 * step.noise_ohm * np.linalg.norm(at - r1, axis=1)).any():
            message = f"at τ = {taus_s[0]:g} s the voltage fell too little to be measured"
            raise MeasurementError("no_sweep", f"{message}; use a longer τ or a higher current")
        r1_ohm = float(r1 @ z_ohm)
        rows = zip(taus_s, (at @ z_ohm).tolist(), (mean @ z_ohm).tolist(), strict=True)
        points = [point_at(*row, r1_ohm, step.u0_v, step.current_a) for row in rows]
        c_f, r_ohm = np.array([(point.c_f, point.r_ohm) for point in points]).T
        moves = [-(c_f / fall_ohm)[:, None] * (at - r1), mean - (at - r1) / 2, r1, 0 * r1]
        return points, np.concatenate([c_f, r_ohm, [r1_ohm, 0.0]]), np.vstack(moves)

    points, values, moves = figures(start_s)
    count = len(points)
    is_ohms = np.repeat([0.0, 1.0, 0.0], [count, count + 1, 1])
    timing = values - figures(start_s + u_start_s)[1]
    common = np.array([timing, step.u_zero_ohm * is_ohms, u_scale * (2 * is_ohms - 1) * values])
    covariance = step.noise_ohm**2 * moves @ moves.T + common.T @ common
    u = np.sqrt(np.diag(covariance)).tolist()
    if points[0].r_ohm < 0.9 * values[-2] - 4 * u[count]:  # No cell's R is less than its R1.
        raise _slow_load(rule)
    stated = tuple(replace(p, u_c_f=u[k], u_r_ohm=u[count + k]) for k, p in enumerate(points))
    return Curve(stated, float(values[-2]), 0.0, covariance)


def _ideal_start_s(step: Step, rule: R1Rule) -> tuple[float, float]:
    """When an ideal step would have drawn the same charge, and the uncertainty of that time.

    While the load rises, z is R1 times the share of the current that flows.
    """
    near = slice(int(np.searchsorted(step.t_s, 2 * rule.window_s)) + 1)
    t_s, z_ohm, start_s = step.t_s[near], step.z_ohm[near], 0.0
    inside_s = t_s[(t_s >= rule.from_s) & (t_s <= rule.window_s * 1.001)]
    if len(np.unique(inside_s)) < _FEWEST_SAMPLES or t_s[-1] < rule.window_s:
        message = f"fewer than {_FEWEST_SAMPLES} samples lie in the window of the R1 rule {rule}"
        raise MeasurementError("no_sweep", f"{message}; log faster, or begin at a longer τ")
    for _ in range(3):
        since_s = np.maximum(t_s - start_s, 0.0)
        full_ohm = rule.terms(since_s) @ rule.fit(t_s - start_s) @ z_ohm
        flowing = np.clip(z_ohm / np.maximum(full_ohm, 1e-12), 0.0, 1.0)
        if step.logged is not None:
            flowing = np.minimum(flowing, step.logged[near])
        flowing[0] = 0.0
        noise = 3 * step.noise_ohm / np.maximum(full_ohm, 1e-12)
        is_up = flowing[1:] >= np.clip(1 - noise[1:], 0.5, _RISEN)
        risen = 1 + int(np.argmax(is_up)) if is_up.any() else len(is_up)
        lacking, gaps_s = 1 - flowing[1 : risen + 1], np.diff(t_s[: risen + 1])
        # A load that is caught rising is taken to rise evenly between samples. An edge that no
        # sample catches lies at the last held one if a cycler logged it, and otherwise anywhere
        # up to the next: a quarter of the way on average.
        caught = min(4 * float(lacking[0]), 1.0) if risen > 1 else 0.0
        evenly_s = float(np.diff(flowing[: risen + 1]) @ gaps_s) / 2
        start_s = float(lacking @ gaps_s) + evenly_s * (1 + caught) / 2
    late_s = max(float(t_s[risen - 1]) - start_s, 0.0)
    soon_ohm = np.interp(start_s + rule.from_s, t_s, z_ohm)
    if not 0.3 * soon_ohm < full_ohm[0] < 1.5 * soon_ohm or late_s > 0.6 * rule.from_s:
        raise _slow_load(rule)
    # Twice this reaches the next sample if none caught the edge. And the longer a load takes,
    # the less an ideal step can stand for it.
    return start_s, float(np.hypot(gaps_s.max() * (0.4 - 0.2 * caught), 0.4 * late_s))


def _require_smooth(t_s: Array, z_ohm: Array, from_s: float, noise_ohm: float) -> None:
    """A cell's z is smooth in log t. A load that overshoots or pauses leaves a kink in it."""
    first_s = from_s
    while 4 * first_s < t_s[-1]:
        rows = (t_s >= first_s) & (t_s <= 8 * first_s)
        first_s *= 4
        if len(np.unique(t_s[rows])) < 2 * _FEWEST_SAMPLES:
            continue
        x = np.log(t_s[rows])
        off_ohm = z_ohm[rows] - np.polynomial.Polynomial.fit(x, z_ohm[rows], 5)(x)
        if off_ohm.std() > 3 * noise_ohm + 0.002 * np.ptp(z_ohm[rows]):
            when = f"{t_s[rows][abs(off_ohm).argmax()]:.2g} s"
            raise MeasurementError("no_sweep", f"the curve has a kink at {when}; check the load")


def _slow_load(rule: R1Rule) -> MeasurementError:
    message = f"the load rises too slowly for the R1 rule {rule}; begin at a longer τ"
    return MeasurementError("no_sweep", message)


def _shares_s(t_s: Array, from_s: float, to_s: float) -> Array:
    """The weights that integrate, between two times, straight lines drawn through the samples."""
    gaps_s = np.diff(t_s)
    low, high = (
        np.clip((end_s - t_s[:-1]) / np.where(gaps_s > 0, gaps_s, np.inf), 0.0, 1.0)
        for end_s in (from_s, to_s)
    )
    later_s = gaps_s * (high**2 - low**2) / 2
    return np.asarray(np.append(gaps_s * (high - low) - later_s, 0.0) + np.append(0.0, later_s))


def _value_weights(t_s: Array, tau_s: float, from_s: float) -> Array:
    """The weights that give z at τ, from a parabola in √t through the samples near it."""
    gap_s = np.diff(t_s)[np.searchsorted(t_s, tau_s) - 1]
    low_s, high_s = min(tau_s / _NEAR, tau_s - gap_s), max(tau_s * _NEAR, tau_s + gap_s)
    x = np.sqrt(np.maximum(t_s, 0.0) / tau_s) - 1
    shares_s = _shares_s(t_s, max(low_s, from_s), high_s)
    return np.asarray(_least_squares(x[:, None] ** np.arange(3), shares_s)[0])


def _least_squares(terms: Array, weights: Array) -> Array:
    """The matrix that gives the coefficients of these terms from the samples."""
    weighted = terms.T * weights
    return np.asarray(np.linalg.pinv(weighted @ terms, hermitian=True) @ weighted)
