"""All that the rig gave for one cell, and the measurement that follows from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bench.core.figures import DROOP, SELF_DISCHARGE
from bench.core.measurement import Measurement, Sweep
from bench.core.points import Finding
from bench.core.raw import RawPulse
from bench.errors import MeasurementError
from bench.estimators.smoothing import Value
from bench.quality.evaluation import LOOP_TOO_LOW, evaluate, loop_flags
from bench.quality.temperature import at_temperature
from bench.specs.part import Part
from bench.specs.plan import Mode
from drivers.protocols import Rig
from flows.procedures.cell.reach import faint_signal

_FAINT_COVERAGE = 4.0


@dataclass(frozen=True)
class Recording:
    """`figures` are those that were read apart from the pulses."""

    pulses: tuple[RawPulse, ...]
    mode: Mode
    rig_time_s: float
    temperature_c: float | None
    figures: Mapping[str, Value]
    flags: tuple[Finding, ...]


def measurement_of(rig: Rig, part: Part, slot: int, recording: Recording) -> Measurement:
    """Raises `MeasurementError` if the pulses give no usable sweep."""
    plan, pulses, read = part.spec.sweep, recording.pulses, dict(recording.figures)
    faint = faint_signal(rig, pulses)
    try:
        sweep = evaluate(pulses, rig.station.scale, plan, rig.spec, read[DROOP])
    except MeasurementError:
        if not faint:
            raise
        message = f"the cell is out of this rig's range: {faint[0].message}"
        raise MeasurementError("out_of_range", message) from None
    leak = read.pop(SELF_DISCHARGE, None)
    sweep = replace(
        sweep,
        flags=(*sweep.flags, *faint, *_of_loop(rig, slot, sweep, bool(faint)), *recording.flags),
        mode=recording.mode,
        rig_time_s=recording.rig_time_s,
        temperature_c=recording.temperature_c,
        self_discharge_v_per_s=leak.value if leak else None,
        u_self_discharge_v_per_s=leak.uncertainty if leak else None,
    )
    figures = {name: own.value for name, own in read.items()}
    figures |= {f"u_{name}": own.uncertainty for name, own in read.items()}
    measured = Measurement(recording.mode, plan.taus_s, sweep, figures, part.conditions)
    named = (limit.figure for limit in part.limits)
    return at_temperature(measured, part.spec.temperature).with_derived_figures(*named)


def _of_loop(rig: Rig, slot: int, sweep: Sweep, is_faint: bool) -> list[Finding]:
    """A faint current puts little across the loop, so only what is beyond doubt counts then."""
    assert sweep.loop_ohm is not None
    doubt_ohm = _FAINT_COVERAGE * (sweep.u_loop_ohm or 0.0) if is_faint else 0.0
    at_least, at_most = (
        loop_flags(loop_ohm, slot, rig.spec, rig.calibration, rig.loads_loop_ohm)
        for loop_ohm in (sweep.loop_ohm - doubt_ohm, sweep.loop_ohm + doubt_ohm)
    )
    too_high = [flag for flag in at_least if flag.cause != LOOP_TOO_LOW]
    return too_high + [flag for flag in at_most if flag.cause == LOOP_TOO_LOW]
