"""From pulses to points, with every error carried through to first order.

C(τ) = Q / (U0 − U1)
R(τ) = (U0 + U1) · Q / (2 ∫I² dt) − R_loop
R_loop = ∫U·I dt / ∫I² dt
R1 = (U0 − U(0+)) / I(0+)

At a checkpoint inside a pulse, U1 is what opening there would show: U(t) + R1 · I(t).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from uncertainties import nominal_value, std_dev, ufloat

from bench.core.arrays import Array
from bench.core.points import Curve, Finding, Point, c_and_r
from bench.core.pulse import Pulse
from bench.errors import MeasurementError
from bench.estimators.dropouts import dropouts
from bench.estimators.edges import Edges, Instant, find_edges
from bench.estimators.smoothing import Value

Uncertain = Any  # A float that carries its derivatives, from the uncertainties package.

R1_DRIFT_LIMIT = 0.01
"""A change of R1 by this fraction during a pulse moves a checkpoint's C by up to about 0.4 %."""

_R1_USABLE = 0.005  # An edge that gives R1 less surely than this cannot test that limit.
_SATURATION_LIMIT = 0.01  # Beyond what an ADC's own non-linearity does.
_HIDDEN_FALL_LIMIT = 0.15  # Up to this, R1 + R_loop is off by about its square.
_EDGE_TIME_S = 1e-6  # How well an ideal step stands for an amplifier's settling.


def _error(uncertainty: float) -> Uncertain:
    return ufloat(0.0, uncertainty) if uncertainty > 0 else 0.0


def _uncertain(fitted: Value) -> Uncertain:
    return fitted.value + _error(fitted.uncertainty)


@dataclass(frozen=True)
class _Estimate:
    point: Point
    c_f: Uncertain
    r_ohm: Uncertain
    loop_ohm: Uncertain


class _FittedPulse:
    """One pulse, with an error term for each thing that was measured in it."""

    def __init__(
        self, pulse: Pulse, fit_span_s: float | None = None, zero_v: Uncertain = None
    ) -> None:
        """`zero_v` is an error of unit size, for pulses that share one zero of the voltage."""
        self.pulse = pulse
        self.edges: Edges = find_edges(pulse, fit_span_s)
        self.zero_a = _error(pulse.u_zero_a)
        self.zero_v = pulse.u_zero_v * (_error(1.0) if zero_v is None else zero_v)
        self.u0_v = pulse.u0_v + _error(pulse.u_u0_v) + self.zero_v
        # The cell recovers whenever a bouncing contact opens, which no ideal step stands for.
        bounced = 1 + _error(self.edges.hidden_fall**2)
        self.i0_a, closed_v = (level * bounced for level in self._levels(self.edges.closing))
        self.r1_ohm = (self.u0_v - closed_v) / self.i0_a
        self.closing_loop_ohm = closed_v / self.i0_a
        opening = self.edges.opening
        self.opening = opening[0] if opening else None
        self.u1_v = _uncertain(opening[1]) + self.zero_v if opening else None
        self.checkpoints_s = pulse.taus_s[:-1] if opening else pulse.taus_s

    def _levels(self, instant: Instant) -> tuple[Uncertain, Uncertain]:
        return _uncertain(instant.i_a) + self.zero_a, _uncertain(instant.u_v) + self.zero_v

    def with_equal_spans(self) -> "_FittedPulse":
        """With both edges fitted over the longest time that both of their windows hold."""
        span_s = self.edges.reach_s
        if self.opening:
            span_s = min(span_s, self.pulse.windows[-1].end_s - self.opening.t_s)
        return _FittedPulse(self.pulse, span_s)

    def opening_r1_ohm(self) -> Uncertain | None:
        if self.opening is None:
            return None
        i_a, u_v = self._levels(self.opening)
        if nominal_value(i_a) <= std_dev(i_a):
            return None
        r1_ohm = (self.u1_v - u_v) / i_a
        return r1_ohm if std_dev(r1_ohm) < _R1_USABLE * nominal_value(self.r1_ohm) else None

    def estimates(self) -> list[_Estimate]:
        found = []
        for tau_s in self.checkpoints_s:
            instant = self.edges.at(self.edges.closing.t_s + tau_s)
            i_a, u_v = self._levels(instant)
            found.append(self._estimate(tau_s, instant, u_v + self.r1_ohm * i_a))
        return [*found, self._whole(self.opening)] if self.opening else found

    def _whole(self, opening: Instant) -> _Estimate:
        """The point at the pulse's own length, which is the planned one unless a relay made it."""
        tau_s = opening.t_s - self.edges.closing.t_s
        if abs(tau_s - self.pulse.taus_s[-1]) < max(self.pulse.sample_s, 1e-3 * tau_s):
            tau_s = self.pulse.taus_s[-1]
        return self._estimate(tau_s, opening, self.u1_v)

    def _estimate(self, tau_s: float, instant: Instant, u1_v: Uncertain) -> _Estimate:
        pulse = self.pulse
        q, i2, ui = (float(m) for m in instant.moments - self.edges.closing.moments)
        drop_v = self.u0_v - u1_v
        if min(q, i2, nominal_value(drop_v) - 5 * std_dev(drop_v)) <= 0:
            raise MeasurementError(
                "weak_signal",
                f"at τ = {tau_s:.3g} s the voltage fell too little to be measured; use a longer τ",
            )
        # White noise on the current has a part along the signal, which scales all three moments
        # together, and a part across it, which only adds to Q.
        density = pulse.noise_a * np.sqrt(pulse.sample_s)
        along = _error(density / np.sqrt(i2))
        across = _error(density * np.sqrt(max(tau_s - q**2 / i2, 0.0)))
        squared = _error(pulse.noise_a**2 * np.sqrt(2 * tau_s * pulse.sample_s))
        edge_s = _error(_EDGE_TIME_S)
        fall_a = self.edges.closing.i_a.value - instant.i_a.value
        q_c = q * (1 + along) + across + self.zero_a * tau_s + edge_s * fall_a
        i2_a2s = i2 * (1 + 2 * along) + squared + 2 * self.zero_a * q
        ui_noise = _error(pulse.noise_v * np.sqrt(pulse.sample_s * i2))
        ui_vas = ui * (1 + along + self.zero_a * q / i2) + ui_noise + self.zero_v * q
        loop_ohm = ui_vas / i2_a2s
        c_f, r_ohm = c_and_r(q_c, i2_a2s, self.u0_v, u1_v, loop_ohm)
        values = (c_f, r_ohm, q_c, i2_a2s, self.u0_v, u1_v, loop_ohm)
        point = Point(float(tau_s), *(float(nominal_value(v)) for v in values))
        return _Estimate(point, c_f, r_ohm, loop_ohm)


def opening_edge_gives_r1(pulse: Pulse) -> bool:
    """False when the pulse left too little current for its opening edge to measure R1."""
    return _FittedPulse(pulse).with_equal_spans().opening_r1_ohm() is not None


def curve_of(pulses: Sequence[Pulse], u_ratio: float = 0.0, after: Pulse | None = None) -> Curve:
    """The curve from one cell's pulses.

    `u_ratio` is the relative standard uncertainty of the current scale over the voltage scale.
    `after` is a brief pulse that followed the last one at once, and stands in for an opening edge
    with too little current to measure R1.
    """
    zero_v = _error(1.0)
    shorts = [_FittedPulse(pulse, zero_v=zero_v) for pulse in pulses]
    try:
        estimates = sorted((e for s in shorts for e in s.estimates()), key=lambda e: e.point.tau_s)
    except MeasurementError:
        # A loop that does not stay closed spoils the fits, and is the better explanation.
        opened = [f for s in shorts for f in dropouts(s.pulse, nominal_value(s.closing_loop_ohm))]
        if causes := _bounce(shorts) + opened:
            raise MeasurementError("bounce", causes[0].message) from None
        raise
    gain = 1 + _error(u_ratio)
    c_f = [e.c_f * gain for e in estimates]
    r_ohm = [e.r_ohm / gain for e in estimates]
    r1_ohm = sum(s.r1_ohm for s in shorts) / len(shorts) / gain
    loop_ohm = sum(e.loop_ohm for e in estimates) / len(estimates) / gain
    points = tuple(
        replace(e.point, u_c_f=float(std_dev(c)), u_r_ohm=float(std_dev(r)))
        for e, c, r in zip(estimates, c_f, r_ohm, strict=True)
    )
    opened = [flag for pulse in pulses for flag in dropouts(pulse, nominal_value(loop_ohm))]
    return Curve(
        points,
        float(nominal_value(r1_ohm)),
        float(nominal_value(loop_ohm)),
        _covariance([*c_f, *r_ohm, r1_ohm, loop_ohm]),
        (
            *_bounce(shorts),
            *_slow_switch(shorts),
            *_saturation(shorts, estimates),
            *opened[:1],
            *_r1_drift(shorts, after),
        ),
    )


def _covariance(values: Sequence[Uncertain]) -> Array:
    """J·Jᵀ over the independent errors; the package's own routine is quadratic in Python."""
    columns: dict[object, int] = {}
    entries = [
        (row, columns.setdefault(source, len(columns)), slope * source.std_dev)
        for row, value in enumerate(values)
        for source, slope in getattr(value, "derivatives", {}).items()
    ]
    jacobian = np.zeros((len(values), len(columns)))
    for row, column, share in entries:
        jacobian[row, column] = share
    return jacobian @ jacobian.T


def _bounce(shorts: Sequence[_FittedPulse]) -> list[Finding]:
    longest_s = max(short.edges.bounce_s for short in shorts)
    message = f"the loop bounced for {longest_s * 1e3:.1f} ms when it closed"
    return [Finding("bounce", message)] if longest_s else []


def _slow_switch(shorts: Sequence[_FittedPulse]) -> list[Finding]:
    fall = max(short.edges.hidden_fall for short in shorts)
    message = (
        f"the current fell by {100 * fall:.0f} % while the switch still bounced, so R1 cannot be "
        "read; short it with a MOSFET"
    )
    return [Finding("slow_switch", message)] if fall > _HIDDEN_FALL_LIMIT else []


def _saturation(shorts: Sequence[_FittedPulse], estimates: Sequence[_Estimate]) -> list[Finding]:
    """U/I is the loop's resistance all through a pulse, unless an amplifier cuts the peak off.

    A loop that warms has the opposite sign. This sees a ceiling below the ADC's own, and at a
    current that no dummy load reaches.
    """
    excess = shorts[-1].closing_loop_ohm / estimates[-1].loop_ohm - 1
    if nominal_value(excess) <= _SATURATION_LIMIT + 5 * std_dev(excess):
        return []
    lower = nominal_value(excess / (1 + excess))
    message = (
        f"the peak current reads {100 * lower:.1f} % lower than the loop's voltage "
        "implies: the current amplifier is clipping, or a contact is loose"
    )
    return [Finding("clipping", message)]


def _r1_drift(shorts: Sequence[_FittedPulse], after: Pulse | None) -> list[Finding]:
    """Checkpoints assume that R1 is constant, so R1 at the end is set against R1 at the start."""
    checked = [short for short in shorts if short.checkpoints_s]
    if not checked:
        return []
    short = checked[-1].with_equal_spans()
    end_ohm = short.opening_r1_ohm()
    if end_ohm is None and after is not None:
        span_s = min(short.edges.reach_s, find_edges(after).reach_s)
        short, end_ohm = _FittedPulse(short.pulse, span_s), _FittedPulse(after, span_s).r1_ohm
    if end_ohm is None:
        message = "no opening edge with enough current shows whether R1 stayed constant"
        return [Finding("r1_unchecked", message)]
    drift = end_ohm / short.r1_ohm - 1
    if abs(nominal_value(drift)) <= max(R1_DRIFT_LIMIT, 4 * std_dev(drift)):
        return []
    message = (
        f"R1 changed by {100 * nominal_value(drift):+.1f} % during the pulse, so a single-pulse "
        "sweep does not hold for this cell; measure it in stepped mode"
    )
    return [Finding("r1_drift", message)]
