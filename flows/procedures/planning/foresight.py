"""What a rig will make of a circuit: its sweep with the uncertainties, and the time it takes.

The twin's exact current is put into the windows that the rig keeps, and through the estimators. So
a decay that is too fast for the rig counts as R1 here too. The uncertainties are those of a single
pulse, with the noise that `drivers.ideal_pulse` states.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from bench.core.measurement import Sweep
from bench.core.raw import Scale
from bench.estimators.flaws import with_flaws
from bench.estimators.moments import curve_of
from bench.estimators.slope import summarise
from bench.estimators.smoothing import Value
from bench.networks.circuit import Circuit
from bench.networks.decay import close_loop
from bench.networks.modes import modes_of
from bench.networks.twin import solve_short
from bench.quality.evaluation import flaws_of
from bench.specs.plan import SweepPlan
from bench.specs.rig import RigSpec
from drivers.ideal_pulse import ideal_pulse
from drivers.protocols import Design
from flows.procedures.cell.settling import MOST_CORRECTION
from flows.procedures.cell.survey import finest_range

_CHARGER_OHM = 0.1
_HANDLING_S = 6.0  # A cell's relays, zeros, probes and readings.
_TIMES_S = np.geomspace(0.1, 1e5, 241)


@dataclass(frozen=True)
class Bench:
    """A rig as far as its files tell."""

    spec: RigSpec
    design: Design
    scale: Scale
    loop_ohm: float

    def peak_a(self, circuit: Circuit, u0_v: float) -> float:
        return u0_v / (modes_of(circuit).r1_ohm + self.loop_ohm)

    def sweep(self, circuit: Circuit, plan: SweepPlan) -> Sweep:
        """Raises `MeasurementError` if the rig would."""
        current_range = finest_range(self.design.ranges_a, self.peak_a(circuit, plan.u0_v))
        pulse = ideal_pulse(circuit, plan, self.loop_ohm, self.design, self.scale, current_range)
        droop = Value(0.0, _most_doubt_v_per_s(circuit, plan, self.loop_ohm) / sqrt(3))
        curve = curve_of([pulse], self.scale.u_ratio[current_range], droop=droop)
        curve = with_flaws(curve, flaws_of(self.spec, self.scale, current_range), stepped=False)
        return summarise(curve, None, plan.reference_loop_ohm, None, plan.capacitance_per_v)

    def times_s(
        self, circuit: Circuit, plan: SweepPlan, c_f: float, from_v: float
    ) -> tuple[float, float, float]:
        """To charge a cell, to let it settle, and to pulse it. It takes `c_f` at once."""
        modes = modes_of(circuit)
        total_ohm = modes.r1_ohm + self.loop_ohm + _CHARGER_OHM
        # A cell takes a charge as it gives one. Only the slow part of that is left to settle.
        amps, rates = close_loop(modes, total_ohm)
        amps = np.where(rates * total_ohm * c_f < 0.3, amps, 0.0)
        droops = np.exp(-np.outer(_TIMES_S, rates)) @ amps * (plan.u0_v - from_v) / c_f
        allowed = MOST_CORRECTION * _most_doubt_v_per_s(circuit, plan, self.loop_ohm)
        settle_s = float(_TIMES_S[np.count_nonzero(droops[:-1] > allowed)])
        charge_s = 1.05 * c_f * (plan.u0_v - from_v) / self.spec.charger_a + 2.5 * total_ohm * c_f
        pulses_s = plan.taus_s if plan.mode == "stepped" else plan.taus_s[-1:]
        again_s = (len(pulses_s) - 1) * (_HANDLING_S / 3 + 5 * total_ohm * c_f)
        again_s += len(pulses_s) * plan.settle.hold_s
        return charge_s, settle_s, 1.1 * sum(pulses_s) + again_s + _HANDLING_S


def _most_doubt_v_per_s(circuit: Circuit, plan: SweepPlan, loop_ohm: float) -> float:
    tau_s = max(plan.taus_s[-1], 1.0)
    drop_v = solve_short(circuit, np.array([tau_s]), loop_ohm, plan.u0_v).drop_v[0]
    return float(plan.settle.error * drop_v / tau_s)
