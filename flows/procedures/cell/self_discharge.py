"""How fast a charged cell's voltage falls while it is disconnected."""

from math import hypot, sqrt

from bench.specs.part import SelfDischarge
from bench.specs.plan import SweepPlan
from drivers.protocols import Rig
from flows.procedures.cell.conditioning import hold

_UNEVEN = 0.5  # Of the resolution: what uneven steps and drift leave of a small difference.


def self_discharge(rig: Rig, plan: SweepPlan, times: SelfDischarge) -> tuple[float, float]:
    """The mean rate of the fall, and its uncertainty.

    The fall is near the resolution and may take hours, so each reading has a zero of its own.
    """
    hold(rig, plan.u0_v, times.hold_s, plan.timeout_s)
    rig.rest()
    before, from_s = rig.measure(0.25), rig.clock.now_s()
    before_v = before.u_v - rig.take_zero().u_v
    rig.wait(times.open_s - (rig.clock.now_s() - from_s))
    zero = rig.take_zero()
    rig.reconnect()
    after, elapsed_s = rig.measure(0.25), rig.clock.now_s() - from_s
    fall_v = before_v - after.u_v
    noise_v = zero.noise_v * sqrt(2 * (1 / after.samples + 1 / zero.samples))
    u_fall_v = hypot(noise_v, _UNEVEN * after.resolution_v, fall_v * rig.station.scale.u_voltage)
    return fall_v / elapsed_s, u_fall_v / elapsed_s
