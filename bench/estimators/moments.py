"""From pulses to points, with every error carried through to first order.

C(τ) = Q / (U0 − U1)
R(τ) = (U0 + U1) · Q / (2 ∫I² dt) − R_loop
R_loop = ∫U·I dt / ∫I² dt
R1 = (U0 − U(0+)) / I(0+)

At a checkpoint inside a pulse, U1 is what opening there would show: U(t) + R1 · I(t). An error
in R1 then weighs on the point in proportion to U0 / (U0 − U1), and so most at the shortest τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from uncertainties import nominal_value, std_dev

from bench.core.arrays import Array
from bench.core.points import Curve, Finding, Point, c_and_r
from bench.core.pulse import Pulse
from bench.errors import MeasurementError
from bench.estimators.clipping import clipping
from bench.estimators.droop import lost_to_droop
from bench.estimators.dropouts import dropouts
from bench.estimators.edges import Edges, Instant, find_edges
from bench.estimators.flaws import NO_FLAWS, Flaws
from bench.estimators.r1_drift import r1_drift, warming
from bench.estimators.smoothing import Value
from bench.estimators.uncertain import Uncertain, error, uncertain

_HIDDEN_FALL_LIMIT = 0.15  # Up to this, R1 + R_loop is off by about its square.
_HIDDEN_R1_LIMIT = 0.03  # Beyond this, R1's stated uncertainty no longer holds its error.
_EDGE_TIME_S = 1e-6  # How well an ideal step stands for an amplifier's settling.


@dataclass(frozen=True)
class _Estimate:
    point: Point
    c_f: Uncertain
    r_ohm: Uncertain
    loop_ohm: Uncertain


class _FittedPulse:
    """One pulse, with an error term for each thing that was measured in it."""

    def __init__(self, pulse: Pulse, zero_v: Uncertain, droop_v_per_s: Uncertain) -> None:
        """`zero_v` is an error of unit size, since a cell's pulses share the voltage's zero."""
        self.pulse, self.droop_v_per_s = pulse, droop_v_per_s
        self.edges: Edges = find_edges(pulse)
        self.zero_a = error(pulse.u_zero_a)
        self.zero_v = pulse.u_zero_v * zero_v
        self.u0_v = pulse.u0_v + error(pulse.u_u0_v) + self.zero_v
        # The cell recovers whenever a bouncing contact opens, which no ideal step stands for.
        bounced = 1 + error(self.edges.hidden_fall**2)
        self.i0_a, closed_v = (level * bounced for level in self._levels(self.edges.closing))
        self.r1_ohm = (self.u0_v - closed_v) / self.i0_a
        self.closing_loop_ohm = closed_v / self.i0_a
        opening = self.edges.opening
        opening = None if pulse.outlasts else opening
        self.opening = opening.closed if opening else None
        self.u1_v = uncertain(opening.rebound(pulse.r1_span_s)) + self.zero_v if opening else None
        self.checkpoints_s = pulse.taus_s[:-1] if opening else pulse.taus_s

    def _levels(self, instant: Instant) -> tuple[Uncertain, Uncertain]:
        return uncertain(instant.i_a) + self.zero_a, uncertain(instant.u_v) + self.zero_v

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
        if self.checkpoints_s and self.pulse.r1_span_s:
            # A short span reads the rebound with more noise than the checkpoints have.
            i_a, u_v = self._levels(opening)
            return self._estimate(tau_s, opening, u_v + self.r1_ohm * i_a)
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
        along = error(density / np.sqrt(i2))
        across = error(density * np.sqrt(max(tau_s - q**2 / i2, 0.0)))
        squared = error(pulse.noise_a**2 * np.sqrt(2 * tau_s * pulse.sample_s))
        edge_s = error(_EDGE_TIME_S)
        fall_a = self.edges.closing.i_a.value - instant.i_a.value
        q_c = q * (1 + along) + across + self.zero_a * tau_s + edge_s * fall_a
        i2_a2s = i2 * (1 + 2 * along) + squared + 2 * self.zero_a * q
        ui_noise = error(pulse.noise_v * np.sqrt(pulse.sample_s * i2))
        ui_vas = ui * (1 + along + self.zero_a * q / i2) + ui_noise + self.zero_v * q
        loop_ohm = ui_vas / i2_a2s
        if self.droop_v_per_s is not None:
            per_s, total_ohm = (
                self.droop_v_per_s / pulse.u0_v,
                nominal_value(self.r1_ohm + loop_ohm),
            )
            by_q, by_i2, by_u1 = lost_to_droop(tau_s, q, i2, total_ohm)
            q_c, i2_a2s, u1_v = q_c + per_s * by_q, i2_a2s + per_s * by_i2, u1_v + per_s * by_u1
        c_f, r_ohm = c_and_r(q_c, i2_a2s, self.u0_v, u1_v, loop_ohm)
        values = (c_f, r_ohm, q_c, i2_a2s, self.u0_v, u1_v, loop_ohm)
        point = Point(float(tau_s), *(float(nominal_value(v)) for v in values))
        return _Estimate(point, c_f, r_ohm, loop_ohm)


def curve_of(
    pulses: Sequence[Pulse],
    u_ratio: float = 0.0,
    after: Pulse | None = None,
    droop: Value | None = None,
    flaws: Flaws = NO_FLAWS,
) -> Curve:
    """The curve from one cell's pulses.

    `u_ratio` is the relative standard uncertainty of the current scale over the voltage scale.
    `after` is a brief pulse that followed the last one at once, and stands in for an opening edge
    with too little current to measure R1. `droop` is how fast the open cell would have fallen
    during the pulses, in V/s; the curve is that of the cell without it. What the rig's `flaws`
    explain is not flagged; they are not in the curve's uncertainties.
    """
    zero_v, droop_v_per_s = error(1.0), uncertain(droop) if droop else None
    shorts = [_FittedPulse(pulse, zero_v, droop_v_per_s) for pulse in pulses]
    checked = [short for short in shorts if short.checkpoints_s][-1:]
    try:
        estimates = sorted((e for s in shorts for e in s.estimates()), key=lambda e: e.point.tau_s)
    except MeasurementError:
        # A loop that does not stay closed spoils the fits, and is the better explanation.
        loops = [
            nominal_value(s.closing_loop_ohm) + 4 * std_dev(s.closing_loop_ohm) for s in shorts
        ]
        opened = [f for s, ohm in zip(shorts, loops, strict=True) for f in dropouts(s.pulse, ohm)]
        if causes := _bounce(shorts) + opened:
            raise MeasurementError("bounce", causes[0].message) from None
        raise
    gain = 1 + error(u_ratio)
    c_f = [e.c_f * gain for e in estimates]
    r_ohm = [e.r_ohm / gain for e in estimates]
    r1_ohm = sum(s.r1_ohm for s in shorts) / len(shorts) / gain
    loop_ohm = sum(e.loop_ohm for e in estimates) / len(estimates) / gain
    points = tuple(
        replace(e.point, u_c_f=float(std_dev(c)), u_r_ohm=float(std_dev(r)))
        for e, c, r in zip(estimates, c_f, r_ohm, strict=True)
    )
    opened = [flag for pulse in pulses for flag in dropouts(pulse, nominal_value(loop_ohm))]
    edges = [(short.pulse, short.edges) for short in shorts]
    return Curve(
        points,
        float(nominal_value(r1_ohm)),
        float(nominal_value(loop_ohm)),
        _covariance([*c_f, *r_ohm, r1_ohm, loop_ohm]),
        (
            *_bounce(shorts),
            *_slow_switch(shorts),
            *clipping(edges, shorts[-1].closing_loop_ohm, estimates[-1].loop_ohm, flaws),
            *opened[:1],
            *warming(edges),
            *(
                flag
                for short in checked
                for flag in r1_drift(short.pulse, short.edges, after, flaws)
            ),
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
    """Behind a large loop the current hardly falls, and the bounce shows in R1's uncertainty."""
    if (fall := max(short.edges.hidden_fall for short in shorts)) > _HIDDEN_FALL_LIMIT:
        seen = f"the current fell by {100 * fall:.0f} %"
    elif any(
        s.edges.bounce_s and std_dev(s.r1_ohm) > _HIDDEN_R1_LIMIT * nominal_value(s.r1_ohm)
        for s in shorts
    ):
        seen = "the cell's fastest decay went by"
    else:
        return []
    message = f"{seen} while the switch still bounced, so R1 cannot be read; short it with a MOSFET"
    return [Finding("slow_switch", message)]
