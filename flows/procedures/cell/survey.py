"""The survey: whether a slot holds a cell, and its peak current, from a probe at low voltage."""

from collections.abc import Sequence
from contextlib import suppress
from math import sqrt

from bench.errors import MeasurementError
from bench.specs.plan import SweepPlan
from drivers.protocols import Rig, Short
from flows.procedures.cell.conditioning import bring_between, holds_cell
from flows.procedures.cell.plan_check import too_much_current

_PROBE_S = 0.008
_PROBE_V = 0.3
_WEAK = 100  # Times the noise: a lower peak is predicted more than 4 % too high.


def probe(rig: Rig) -> Short:
    """A brief pulse at whatever voltage the cell has now, on the range in use."""
    length_s = _PROBE_S + 4 * rig.spec.switch_settle_s
    rig.arm([length_s], length_s)
    rig.measure(0.02)
    return rig.short("probe")


def gentle_probe(rig: Rig, limit_a: float, u0_v: float, timeout_s: float) -> Short:
    """Probe at a voltage that could not pass the limit even if the cell had no resistance."""
    highest_v = min(limit_a * rig.spec.least_loop_ohm, 1.1 * u0_v)
    lowest_v = min(_PROBE_V, highest_v) / 2
    rig.use_range(0)
    if not holds_cell(rig, u0_v):
        raise MeasurementError("empty_slot", "the slot is empty, or its relay does not close")
    bring_between(rig, lowest_v, highest_v, timeout_s)
    return probe(rig)


def conductance_of(probed: Short) -> float:
    """Peak amperes for each volt, erring high."""
    pulse = probed.pulse
    window = pulse.windows[0]
    noise_a = pulse.noise_a * sqrt(pulse.sample_s / window.bin_s)
    return (float(window.i_a.max()) + noise_a) / max(pulse.u0_v, probed.rest.resolution_v)


def loop_of(probed: Short) -> float:
    """Terminal voltage over current, just before the probe ends."""
    pulse = probed.pulse
    window = pulse.windows[-1]
    closed = round((pulse.open_s - window.start_s) / window.bin_s)
    amps = float(window.i_a[:closed].mean())
    if amps < 10 * pulse.noise_a:
        raise MeasurementError("weak_signal", "too little current flowed to measure the loop")
    return float(window.u_v[:closed].mean()) / amps


def _telling_probe(rig: Rig, limit_a: float, u0_v: float, timeout_s: float) -> Short:
    """Noise makes a weak probe predict too much. It still bounds the peak, so a higher is safe."""
    probed = gentle_probe(rig, limit_a, u0_v, timeout_s)
    while True:
        pulse, siemens = probed.pulse, conductance_of(probed)
        safe_v = min(0.9 * limit_a / siemens, u0_v)
        in_doubt = u0_v * siemens > min(limit_a, rig.ranges_a[-1])
        weak = pulse.u0_v * siemens < _WEAK * pulse.noise_a
        if not (in_doubt and weak and safe_v > 2 * pulse.u0_v):
            return probed
        bring_between(rig, 0.7 * safe_v, safe_v, timeout_s)
        probed = probe(rig)


def survey(rig: Rig, plan: SweepPlan, limit_a: float) -> int:
    """The current range for the cell's pulses, unless their peak would be above the limit."""
    u0_v = plan.u0_v
    probed = rig.retrying(lambda: _telling_probe(rig, limit_a, u0_v, plan.timeout_s))
    siemens = conductance_of(probed)
    if u0_v * siemens > limit_a:
        loop_ohm = rig.spec.least_loop_ohm
        with suppress(MeasurementError):
            loop_ohm = loop_of(probed)
        problem = too_much_current(u0_v, 1 / siemens, loop_ohm, limit_a, "the")
        raise MeasurementError("peak_current", f"not shorted: {problem}")
    return finest_range(rig.ranges_a, u0_v * siemens)


def finest_range(ranges_a: Sequence[float], peak_a: float) -> int:
    """The most sensitive one that holds this peak, or else the widest."""
    return max((k for k, top_a in enumerate(ranges_a) if peak_a <= top_a), default=0)
