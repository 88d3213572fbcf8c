"""The record that a rig would keep of a circuit's exact pulse. Its noise is stated, not added."""

from math import inf, sqrt

import numpy as np

from bench.core.pulse import Integrals, Pulse, Window
from bench.core.raw import Scale
from bench.networks.circuit import Circuit
from bench.networks.twin import solve_short
from bench.specs.plan import SweepPlan
from drivers.layout import LEAD, lay_out
from drivers.protocols import Design

_NOISE_STEPS = 1.5


def ideal_pulse(
    circuit: Circuit,
    plan: SweepPlan,
    loop_ohm: float,
    design: Design,
    scale: Scale,
    current_range: int,
) -> Pulse:
    """It goes on beyond the last τ, so that no rebound has to be worked out."""
    taus_s, u0_v, rate_hz = plan.taus_s, plan.u0_v, design.sample_rate_hz
    marks = [LEAD + round(t_s * rate_hz) for t_s in (0.0, *taus_s)]
    spans = lay_out((*taus_s, 1.5 * taus_s[-1]), taus_s[0], 0.0, rate_hz).spans
    spans = tuple(span for span in spans if any(span.start < m < span.end for m in marks))
    noise_a = _NOISE_STEPS * scale.amps_per_count[current_range]
    noise_v = _NOISE_STEPS * scale.volts_per_count
    t_s = (
        np.concatenate([np.arange(s.start, s.end + 1, s.stride) for s in spans]) - LEAD
    ) / rate_hz
    closed = solve_short(circuit, np.maximum(t_s, 1e-12), loop_ohm, u0_v)
    u_vs = u0_v * np.minimum(t_s, 0) + loop_ohm * closed.q_c
    i2_a2s = closed.i2_a2s + noise_a**2 * (t_s - t_s[0])
    rows = np.column_stack([t_s, closed.q_c, u_vs, i2_a2s, loop_ohm * closed.i2_a2s])
    windows = []
    for own in np.split(rows, np.cumsum([span.bins + 1 for span in spans])[:-1]):
        bin_s, i_as, u_vs = np.diff(own[:, :3], axis=0).T
        ends = Integrals(*own[0, 1:]), Integrals(*own[-1, 1:])
        windows.append(Window(own[0, 0], bin_s[0], i_as / bin_s, u_vs / bin_s, *ends))
    rest = sqrt(max(0.05, taus_s[-1] / 20) * rate_hz)
    return Pulse(
        taus_s=taus_s,
        close_s=0.0,
        open_s=inf,
        windows=tuple(windows),
        sample_s=1 / rate_hz,
        u0_v=u0_v,
        u_u0_v=noise_v / rest,
        noise_a=noise_a,
        noise_v=noise_v,
        u_zero_a=noise_a / rest,
        u_zero_v=noise_v / sqrt(0.1 * rate_hz),
        r1_span_s=plan.r1_span_s,
    )
