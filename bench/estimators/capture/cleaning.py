"""Pulses as a real bench gives them, made fit for estimators that expect a steady loop."""

from dataclasses import dataclass

from bench.core.points import Finding
from bench.errors import MeasurementError
from bench.estimators.capture.checks import check_range, loop_wavers
from bench.estimators.capture.pickup import remove_spikes, without_hum
from bench.estimators.capture.shorts import Short, find_shorts
from bench.estimators.capture.steadying import steadied
from bench.estimators.capture.trace import Trace
from bench.estimators.capture.windows import earliest_checkpoint_s, pulse_of
from bench.estimators.moments import curve_of

_DOUBT = 0.06  # Of a correction.
_UNSTEADY = {"bounce", "dropout", "slow_switch"}


@dataclass(frozen=True, eq=False)
class Cleaned:
    """`doubt` is the relative standard uncertainty that a correction adds to each figure."""

    trace: Trace
    short: Short
    flags: tuple[Finding, ...]
    doubt: float = 0.0


def shorts_in(trace: Trace) -> list[Short]:
    """The pulses in a trace, which loses its spikes."""
    remove_spikes(trace)
    return find_shorts(trace)


def clean(trace: Trace, short: Short) -> Cleaned:
    """The pulse without hum, and corrected for an unsteady loop if it needs and allows that."""
    flags = tuple(check_range(trace, short))  # Any correction would hide a converter's rails.
    if quiet := without_hum(trace, short):
        trace, short = quiet, find_shorts(quiet)[0]
        flags += (Finding("hum", f"{trace.source}: mains hum was taken off"),)
    if not _is_unsteady(trace, short):
        return Cleaned(trace, short, flags)
    steady = steadied(trace, short)
    if steady is None:
        message = (
            f"{trace.source}: the loop or a probe was unsteady in a way that cannot be corrected, "
            "so the figures may be off by more than their uncertainty"
        )
        return Cleaned(trace, short, (*flags, Finding("unsteady", message)))
    message = (
        f"{trace.source}: the loop bounced, wavered or closed slowly; the current was corrected "
        f"by {100 * steady.correction:.2g} % to that of a steady loop"
    )
    flags += (Finding("bounce", message),)
    return Cleaned(steady.trace, steady.short, flags, _DOUBT * steady.correction)


def _is_unsteady(trace: Trace, short: Short) -> bool:
    checkpoints_s = [] if short.open else [earliest_checkpoint_s(trace, short)]
    try:
        causes = {flag.cause for flag in curve_of([pulse_of(trace, short, checkpoints_s)]).flags}
    except MeasurementError as error:
        causes = {error.cause}
    return bool(causes & _UNSTEADY) or ("clipping" not in causes and loop_wavers(trace, short))
