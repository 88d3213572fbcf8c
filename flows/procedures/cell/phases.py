"""One cell's phases in a row, and the sweep that they give."""

from dataclasses import dataclass, replace
from functools import partial

from bench.core.measurement import Sweep
from bench.core.points import Finding
from bench.core.raw import RawPulse
from bench.errors import MeasurementError
from bench.quality.evaluation import evaluate, loop_flags
from bench.specs.part import Part
from bench.specs.plan import Mode
from drivers.protocols import Ratings, Rig
from flows.events import SILENT, PhaseStarted, Progress
from flows.procedures.cell.plan_check import rig_limit_a
from flows.procedures.cell.pulsing import pulse, wrong_u0
from flows.procedures.cell.self_discharge import self_discharge
from flows.procedures.cell.storage import leave_for_storage
from flows.procedures.cell.survey import survey

_NOT_TO_BE_CHARGED = ("empty_slot", "dropout", "reversed", "overvoltage", "shorted")


@dataclass(frozen=True)
class Recording:
    """All that the rig gave for one cell, before any estimate is made."""

    pulses: tuple[RawPulse, ...]
    mode: Mode
    rig_time_s: float
    temperature_c: float | None
    self_discharge: tuple[float, float] | tuple[None, None]
    flags: tuple[Finding, ...]


def sweep_of(rig: Rig, part: Part, slot: int, recording: Recording) -> Sweep:
    sweep = evaluate(recording.pulses, rig.station.scale, part.spec.sweep, rig.spec.short_switch)
    assert sweep.loop_ohm is not None
    of_loop = loop_flags(sweep.loop_ohm, slot, rig.spec, rig.calibration, rig.loads_loop_ohm)
    return replace(
        sweep,
        flags=(*sweep.flags, *of_loop, *recording.flags),
        mode=recording.mode,
        rig_time_s=recording.rig_time_s,
        temperature_c=recording.temperature_c,
        self_discharge_v_per_s=recording.self_discharge[0],
        u_self_discharge_v_per_s=recording.self_discharge[1],
    )


def ratings_of(rig: Rig, part: Part) -> Ratings:
    limit_a = min(part.spec.max_current_a, rig_limit_a(rig.spec, rig.design))
    return Ratings(limit_a, part.spec.rated_v)


def record_cell(
    rig: Rig, part: Part, slot: int, mode: Mode | None = None, progress: Progress = SILENT
) -> Recording:
    spec, started_s, ratings = part.spec, rig.clock.now_s(), ratings_of(rig, part)
    plan = spec.sweep.model_copy(update={"mode": mode or spec.sweep.mode})
    rate: tuple[float, float] | tuple[None, None] = None, None
    with rig.connected(slot, ratings):
        try:
            progress.emit(PhaseStarted(slot, "survey"))
            current_range = survey(rig, plan, ratings.max_current_a)
            if spec.self_discharge:
                progress.emit(PhaseStarted(slot, "self_discharge"))
                rate = rig.retrying(partial(self_discharge, rig, plan, spec.self_discharge))
            progress.emit(PhaseStarted(slot, "pulse"))
            shorts = pulse(rig, plan, current_range)
        except MeasurementError as error:
            if error.cause not in _NOT_TO_BE_CHARGED:
                leave_for_storage(rig, spec)
            raise
        progress.emit(PhaseStarted(slot, "storage"))
        flags = (*wrong_u0(plan, shorts), *leave_for_storage(rig, spec))
    pulses, rig_time_s = tuple(short.record for short in shorts), rig.clock.now_s() - started_s
    return Recording(pulses, plan.mode, rig_time_s, rig.temperature_c(), rate, flags)


def sweep_cell(
    rig: Rig, part: Part, slot: int, mode: Mode | None = None, progress: Progress = SILENT
) -> Sweep:
    """Measure the cell in a slot. Raises `MeasurementError` if it gives no usable sweep."""
    return sweep_of(rig, part, slot, record_cell(rig, part, slot, mode, progress))
