"""Calibration: the voltage scale from a meter, each range from a dummy load, and each loop."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import hypot, sqrt
from pathlib import Path

import numpy as np

from bench.core.points import Curve
from bench.core.results import Verification
from bench.core.runs import login_name, new_id
from bench.errors import InputError, MeasurementError, RigFault
from bench.estimators.flaws import spread_of
from bench.networks.modes import modes_of
from bench.quality.bands import tolerance_band, twin_figures
from bench.quality.calibration import Calibration, save_calibration
from bench.quality.diagnosis import fault_of_load
from bench.quality.evaluation import flaws_of
from bench.specs.rig import RigFile
from drivers.access import AnyRig, RigAccess
from drivers.protocols import Ratings, Rig
from drivers.state.out_of_service import record_check, recording_faults
from flows.events import Progress
from flows.procedures.cell import charging
from flows.procedures.cell.plan_check import rig_limit_a
from flows.procedures.cell.survey import gentle_probe, loop_of
from flows.procedures.dummy_loads import ROOM_DOUBT_K, check_load, load_now
from flows.procedures.verify import check_against_twins, check_references

_MOST_CORRECTION = 0.15
_LEAST_U_RATIO = 0.0005  # No load is perfect, whatever its file says.
_ELECTROLYTIC_PER_C = 0.0015
_PROBE_V, _CHARGED_V = 0.5, 0.9
_HOLD_S = 3.0
_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class Meter:
    """A voltmeter across a slot's load. `read` is polled with that slot until it has volts."""

    read: Callable[[int], float | None]
    tolerance: float

    def __post_init__(self) -> None:
        # The tolerance widens what a reading may be, and the charger follows that reading.
        if not 0 <= self.tolerance <= 0.05:
            raise InputError(f"a meter's tolerance is from 0 to 0.05, not {self.tolerance:g}")


def choose_load(rig: RigFile, slot: int | None) -> int:
    """The named load, or the best known one: of equals, the one that draws most current.

    Bought instruments have no thermometer to correct a capacitor by, and so go by resistance.
    """
    check_references(rig)
    if len(rig.loads) < 2:
        problem = "calibration needs two dummy loads: one to set the scale, and one to check it"
        raise InputError.at(rig.path, problem)
    if slot is not None and slot not in rig.loads:
        raise InputError(f"slot {slot} holds no dummy load; those are in slots {list(rig.loads)}")

    def quality(slot: int) -> tuple[float, float]:
        load = rig.loads[slot]
        kind, sign = ("R", -1) if rig.spec.instruments else ("C", 1)
        tolerance = max((e.tolerance for e in load.elements if e.kind == kind), default=1.0)
        return tolerance, sign * modes_of(load).r1_ohm

    return slot or min(rig.loads, key=quality)


def calibrate_rig(
    rig: AnyRig,
    slot: int | None,
    meter: Meter | None,
    operator: str | None,
    wait: bool,
    progress: Progress,
) -> tuple[Calibration, Path, Verification]:
    """Make a calibration, and keep it only if the rig then passes its reference check."""
    access = RigAccess.of(rig)
    slot = choose_load(access.file, slot)
    with access.held("capbench calibrate", wait, progress.waiting_for, progress.stop) as opened:
        return _calibrate(opened, slot, meter, operator, progress)


def _calibrate(
    rig: Rig, slot: int, meter: Meter | None, operator: str | None, progress: Progress
) -> tuple[Calibration, Path, Verification]:
    now, before, scale = datetime.now(UTC), rig.calibration, rig.station.scale
    # The old current scale may be that of another shunt, and would then misplace the trips.
    voltage, ranges = scale.gains_over(rig.design.scale)
    scale = scale.times(1.0, [voltage / gain for gain in ranges])
    draft = Calibration(
        calibration_id=new_id(now),
        rig=rig.spec.name,
        board_id=rig.station.board_id,
        operator=operator or login_name(),
        calibrated_at=now,
        expires_at=now + timedelta(days=rig.spec.calibration_days),
        load_slot=slot,
        meter_v=None,
        shunt_ohm=rig.spec.shunt_ohm,
        loop_ohm={},
        **vars(scale),
    )
    try:
        with recording_faults(rig.file):
            rig.calibration = draft
            if meter:
                rig.calibration = _with_voltage(rig, draft, meter)
            rig.calibration = _with_currents(rig, rig.calibration)
            rig.calibration = rig.calibration.model_copy(update={"loop_ohm": _loops(rig)})
            check = check_against_twins(rig, progress=progress)
            if not check.passed:
                first = check.findings[0]
                message = f"the calibration was not kept: with it, {first.message}"
                raise RigFault(first.cause, message)
        path = save_calibration(rig.file, rig.calibration)
    except BaseException:
        rig.calibration = before
        raise
    record_check(rig.file, check)
    return rig.calibration, path, check


def _with_voltage(rig: Rig, draft: Calibration, meter: Meter) -> Calibration:
    """The set-point is the same at every calibration, so a meter's reading can be repeated."""
    spec, voltage = rig.spec, draft.scale.gains_over(rig.design.scale)[0]
    target_v = spec.reference_u0_v * voltage

    def step() -> tuple[float, float]:
        charging.hold(rig, target_v, _HOLD_S, _TIMEOUT_S)
        while (meter_v := meter.read(draft.load_slot)) is None:
            rig.wait(0.1)
        return meter_v, rig.measure(0.25).u_v

    try:
        with rig.connected(
            draft.load_slot, Ratings(rig_limit_a(spec, rig.design), 1.1 * spec.reference_u0_v)
        ):
            meter_v, board_v = rig.retrying(step)
    except MeasurementError as error:
        fault = fault_of_load(draft.load_slot, error.cause, error.message)
        raise RigFault(fault.cause, f"cannot calibrate: {fault.message}") from None
    # The charger and the overvoltage trip both follow this scale, so a slip would overcharge cells.
    factor, design = meter_v / board_v, rig.design
    from_nominal = factor * voltage - 1
    allowed = design.voltage_tolerance + design.gain_tolerance + meter.tolerance
    if not abs(from_nominal) <= allowed:
        raise InputError(
            f"the meter's {meter_v:g} V is further from the board's {board_v:.3f} V than the rig's "
            f"tolerances allow; give its reading in volts, across the dummy load in slot "
            f"{draft.load_slot}, or correct front_end.supply_v"
        )
    scale = draft.scale.times(factor, [factor] * len(design.ranges_a))
    return draft.with_scale(scale, meter_v=meter_v, u_voltage=max(meter.tolerance / sqrt(3), 1e-4))


def _with_currents(rig: Rig, draft: Calibration) -> Calibration:
    factors, u_ratio = [], []
    voltage, ranges = draft.scale.gains_over(rig.design.scale)
    for current_range, gain in enumerate(ranges):
        outcome = check_load(rig, draft.load_slot, current_range)
        if outcome.faults or outcome.curve is None:
            first = outcome.faults[0]
            raise RigFault(first.cause, f"cannot calibrate: {first.message}")
        factor, u_factor = _factor(rig, draft.load_slot, current_range, outcome.curve)
        factors.append(factor)
        error = voltage / (gain * factor)
        if abs(error - 1) > _MOST_CORRECTION:
            raise RigFault(
                "gain_drift",
                f"cannot calibrate: range {current_range} reads {error:.3g} times its nominal "
                "value, which is a fault and not drift; check shunt_ohm and the dummy load",
            )
        u_ratio.append(max(u_factor, _LEAST_U_RATIO))
    shunt_ohm = rig.spec.shunt_ohm * voltage / (ranges[0] * factors[0])
    scale = draft.scale.times(1.0, factors)
    return draft.with_scale(scale, u_ratio=tuple(u_ratio), shunt_ohm=shunt_ohm)


def _factor(rig: Rig, slot: int, current_range: int, curve: Curve) -> tuple[float, float]:
    """What the current has to be multiplied by, and the relative uncertainty of that.

    Late in a pulse the load's C gives it, and so does its R. Each counts as well as it is known. A
    capacitor whose file gives no temperature coefficient is taken to have an electrolytic's.
    """
    load = load_now(rig, slot)
    flaws = flaws_of(rig.spec, rig.station.scale, current_range)
    # The last point needs the opening edge, and so may be noisier than the one before.
    late = min((-1, -2), key=[point.u_c_f for point in curve.points].__getitem__)
    point, twin = curve.points[late], np.maximum(twin_figures(load, curve)[:, late], 1e-9)
    factors = np.array([twin[0] / point.c_f, point.r_ohm / twin[1]])
    spread = spread_of(curve, flaws, stepped=False)[:, late]
    own = np.hypot(spread, [point.u_c_f, point.u_r_ohm]) / twin
    if not all(element.per_c for element in load.elements if element.kind == "C"):
        own[0] = hypot(own[0], _ELECTROLYTIC_PER_C * ROOM_DOUBT_K / sqrt(3))
    # One instrument gave both tolerances, so they do not average out.
    shared = tolerance_band(load, curve)[:, late] / twin / sqrt(3)
    weights = 1 / (own**2 + shared**2)
    weights /= weights.sum()
    return float(weights @ factors), hypot(weights @ shared, *weights * own)


def _loops(rig: Rig) -> dict[int, float]:
    """The loop of each slot that holds something, from a brief pulse at a low voltage.

    Nothing says what a charged cell is, or how far it may be drained, so it is left alone.
    """
    spec, loops = rig.spec, {}
    # No more can flow from that voltage, so behind a resistor the probe takes the fine range.
    limit_a = min(rig_limit_a(spec, rig.design), 1.1 * _PROBE_V / spec.least_loop_ohm)
    for slot in range(1, spec.slots + 1):
        try:
            with rig.connected(slot, Ratings(rig_limit_a(spec, rig.design))):
                if (
                    slot not in rig.file.loads
                    and rig.retrying(lambda: charging.voltage(rig)) > _CHARGED_V
                ):
                    continue
                probed = rig.retrying(lambda: gentle_probe(rig, limit_a, _PROBE_V, _TIMEOUT_S))
            loops[slot] = loop_of(probed)
        except MeasurementError:
            continue
    return loops
