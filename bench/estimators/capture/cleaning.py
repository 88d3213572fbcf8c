"""Pulses as a real bench gives them, made fit for estimators that expect a steady loop.

A contact that is poor at first and then only improves looks like a clipped peak, and is refused.
"""

from dataclasses import dataclass

from bench.core.points import Finding
from bench.errors import MeasurementError
from bench.estimators.capture.checks import check_range, loop_wavers
from bench.estimators.capture.loop_correction import with_steady_loop
from bench.estimators.capture.pickup import remove_spikes, without_hum
from bench.estimators.capture.reading import read_curve
from bench.estimators.capture.shorts import Short, find_shorts
from bench.estimators.capture.trace import Trace
from bench.estimators.capture.windows import earliest_checkpoint_s, pulse_of

_U_CORRECTION = 0.06  # Of a correction.
_UNSTEADY = {"bounce", "dropout", "slow_switch"}


@dataclass(frozen=True, eq=False)
class Cleaned:
    """`u_relative` is the standard uncertainty that a correction adds to each figure."""

    short: Short
    flags: tuple[Finding, ...]
    u_relative: float = 0.0


def shorts_in(trace: Trace) -> list[Short]:
    """The pulses in a trace, which loses its spikes."""
    remove_spikes(trace)
    return find_shorts(trace)


def clean(short: Short) -> Cleaned:
    """The pulse without hum, and corrected for an unsteady loop if it needs and allows that."""
    flags = tuple(check_range(short))  # Any correction would hide a converter's rails.
    if quiet := without_hum(short):
        short = find_shorts(quiet)[0]
        flags += (quiet.finding("hum", "mains hum was taken off"),)
    if not _is_unsteady(short):
        return Cleaned(short, flags)
    corrected = with_steady_loop(short)
    if corrected is None:
        message = (
            "the loop or a probe was unsteady in a way that cannot be corrected, "
            "so the figures may be off by more than their uncertainty"
        )
        return Cleaned(short, (*flags, short.trace.finding("unsteady", message)))
    short, correction = corrected
    message = (
        "the loop bounced, wavered or closed slowly; the current was corrected "
        f"by {100 * correction:.2g} % to that of a steady loop"
    )
    flags += (short.trace.finding("bounce", message),)
    return Cleaned(short, flags, _U_CORRECTION * correction)


def _is_unsteady(short: Short) -> bool:
    checkpoints_s = [] if short.open else [earliest_checkpoint_s(short)]
    try:
        curve = read_curve([pulse_of(short, checkpoints_s)], [short.trace.codes])
        causes = {flag.cause for flag in curve.flags}
    except MeasurementError as error:
        causes = {error.cause}
    return bool(causes & _UNSTEADY) or ("clipping" not in causes and loop_wavers(short))
