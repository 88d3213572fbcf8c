"""Sweeping one dummy load, and setting it beside its twin."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import fmean

from bench.core.points import Curve, Finding
from bench.core.raw import RawPulse
from bench.core.results import LoadCheck
from bench.errors import MeasurementError
from bench.networks.circuit import Circuit
from bench.networks.modes import modes_of
from bench.quality import diagnosis
from bench.quality.bands import compare, own_band, taus_for
from bench.quality.evaluation import clean_curve, flaws_of, loop_flags
from bench.quality.temperature import THERMOMETER_DOUBT_K
from bench.quality.trust import UNTRUSTED
from bench.specs.plan import Mode, Settle, SweepPlan
from bench.specs.rig import RigFile
from drivers.protocols import Ratings, Rig
from flows.procedures.cell.charging import bring_between
from flows.procedures.cell.plan_check import rig_limit_a
from flows.procedures.cell.pulsing import pulse, wrong_u0
from flows.procedures.cell.settling import Settling
from flows.procedures.cell.survey import conductance_of, finest_range, gentle_probe

_TIMEOUT_S = 300.0
_SETTLE = Settle(droop=0.001, timeout_s=_TIMEOUT_S)
FILL = 0.9  # Of a range, at a dummy load's peak.
ROOM_DOUBT_K = 8.0
"""How far a room may be from the temperature at which a dummy load was characterised."""


@dataclass(frozen=True)
class LoadOutcome:
    """`faults` fail the check whatever the band says. `curve` carries noise, and no gain error."""

    check: LoadCheck
    curve: Curve | None
    faults: tuple[Finding, ...]


def load_now(rig: Rig, slot: int) -> Circuit:
    """A dummy load at the room's temperature, with the doubt of that in its tolerances."""
    load = rig.file.loads[slot]
    if not any(element.per_c for element in load.elements):
        return load
    celsius = rig.temperature_c()
    return load.at_temperature(celsius, ROOM_DOUBT_K if celsius is None else THERMOMETER_DOUBT_K)


def taus_of(rig: RigFile, slot: int) -> tuple[float, ...]:
    return taus_for(rig.loads[slot], usual_loop_ohm(rig), rig.spec.shortest_tau_s)


def check_load(
    rig: Rig, slot: int, current_range: int, mode: Mode = "single", taus_s: tuple[float, ...] = ()
) -> LoadOutcome:
    """Sweep one dummy load on one range, at the highest voltage that the range allows."""
    load, scale, pulses = load_now(rig, slot), rig.station.scale, tuple[RawPulse, ...]()
    taus_s = taus_s or taus_of(rig.file, slot)
    if mode == "stepped":
        taus_s = tuple(sorted({rig.design.fired_s(tau_s) for tau_s in taus_s}))
    try:
        pulses = _record_load(rig, slot, current_range, mode, taus_s)
        curve = clean_curve(pulses, scale.without_gain_error(), rig.spec)
    except MeasurementError as error:
        fault = diagnosis.fault_of_load(slot, error.cause, error.message)
        check = LoadCheck(slot, load.name, False, current_range, pulses=pulses)
        return LoadOutcome(check, None, (fault,))
    band = own_band(load, curve, flaws_of(rig.spec, scale, current_range), mode == "stepped")
    points = compare(load, curve, band, scale.u_ratio[current_range])
    flags = [flag for flag in curve.flags if flag.cause in UNTRUSTED]
    faults = [diagnosis.fault_of_load(slot, flag.cause, flag.message) for flag in flags[:1]]
    passed = not faults and all(point.passed for point in points)
    if passed:  # Otherwise the scale is in doubt, and the loop with it.
        faults += loop_flags(curve.loop_ohm, slot, rig.spec, rig.calibration)
    check = LoadCheck(
        slot=slot,
        load=load.name,
        passed=passed,
        current_range=current_range,
        points=points,
        c_residual=fmean(point.c_f / point.twin_c_f - 1 for point in points),
        r_residual=fmean(point.r_ohm / max(point.twin_r_ohm, 1e-9) - 1 for point in points),
        loop_ohm=curve.loop_ohm,
        pulses=pulses,
    )
    return LoadOutcome(check, curve, tuple(faults))


def _record_load(
    rig: Rig, slot: int, current_range: int, mode: Mode, taus_s: tuple[float, ...]
) -> tuple[RawPulse, ...]:
    spec, limit_a = rig.spec, rig_limit_a(rig.spec, rig.design)
    with rig.connected(slot, Ratings.of_dummy_load(spec, rig.design)):
        probed = rig.retrying(lambda: gentle_probe(rig, limit_a, spec.reference_u0_v, _TIMEOUT_S))
        peak_a = FILL * min(limit_a, rig.ranges_a[current_range])
        u0_v = min(spec.reference_u0_v, peak_a / conductance_of(probed))
        if u0_v < 0.1:
            raise MeasurementError("peak_current", "it has too little resistance for this range")
        plan = SweepPlan(u0_v=u0_v, tau_s=taus_s, mode=mode, settle=_SETTLE)
        shorts = pulse(Settling(rig, plan), current_range)
    # A tray's cells are charged by the meter, so only a load shows a charger that is off.
    for flag in wrong_u0(plan, shorts):
        raise MeasurementError(flag.cause, flag.message)
    return tuple(short.record for short in shorts)


def usual_loop_ohm(rig: RigFile) -> float:
    """Not the measured loop, so that a load's τ are the same at every check."""
    return max(rig.spec.least_loop_ohm, 2 * rig.spec.shunt_ohm)


def range_for(rig: Rig, slot: int) -> int:
    return finest_range(rig.ranges_a, peak_of(rig.file, slot) / FILL)


def peak_of(rig: RigFile, slot: int) -> float:
    return rig.spec.reference_u0_v / (modes_of(rig.loads[slot]).r1_ohm + rig.spec.least_loop_ohm)


def largest_load(rig: RigFile) -> int:
    """The slot of the one with the most capacitance, for tests of the rig rather than of a load."""
    return max(rig.loads, key=lambda slot: rig.loads[slot].farads)


@contextmanager
def half_charged(rig: Rig, slot: int) -> Iterator[float]:
    """Connect a load, charged so that a short draws half of the limit or less. Gives that peak."""
    limit_a, top_v = rig_limit_a(rig.spec, rig.design), rig.spec.reference_u0_v
    with rig.connected(slot, Ratings.of_dummy_load(rig.spec, rig.design)):
        siemens = conductance_of(gentle_probe(rig, limit_a, top_v, _TIMEOUT_S))
        high_v = min(top_v, limit_a / siemens) / 2
        bring_between(rig, 0.8 * high_v, high_v, _TIMEOUT_S)
        yield high_v * siemens
