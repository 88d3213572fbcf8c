"""From what moved at one moment to the cause, and to the words for the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from bench.trends.health_results import RigEvent
from bench.trends.results import Cause

Motion = Literal["moved", "steady", "unknown"]
_NO_REFERENCES = "There are too few good reference checks to tell whether the rig moved."


@dataclass(frozen=True)
class MovedRig:
    """A rig on which the figure moved, and what else happened on it then.

    `reference_percent` is the references' own move, and `loop_step_ohm` is given only if the
    loop resistance moved in a way that explains the figure.
    """

    references: Motion
    reference_percent: float
    loop_step_ohm: float | None
    events: tuple[RigEvent, ...]


@dataclass(frozen=True)
class SteadyRig:
    """Another rig, on which the figure seems not to have moved. `sure` is false for weak data."""

    name: str
    sure: bool
    same_lots: bool


def _describe(event: RigEvent) -> str:
    return f"The {event.kind} changed from {event.before or 'none'} to {event.after or 'none'}."


def _on_every_rig(moved_rigs: Sequence[MovedRig]) -> list[RigEvent]:
    """One event of each kind that all these rigs went through."""
    kinds = set.intersection(*({event.kind for event in rig.events} for rig in moved_rigs))
    return list({e.kind: e for e in moved_rigs[0].events if e.kind in kinds}.values())


def _blame_rig(evidence: list[str], events: list[RigEvent]) -> tuple[Cause, list[str]]:
    return events[0].kind if len(events) == 1 else "rig", [*evidence, *map(_describe, events)]


def likely_cause(
    moved_rigs: Sequence[MovedRig], steady_rigs: Sequence[SteadyRig]
) -> tuple[Cause, list[str]]:
    """The cause, and the sentences that support it. Conflicting evidence gives "cannot tell"."""
    events = _on_every_rig(moved_rigs)
    motions = {rig.references for rig in moved_rigs}
    if motions == {"moved"}:
        percent = moved_rigs[0].reference_percent
        return _blame_rig([f"The dummy loads moved too, by {percent:+.1f} %."], events)
    if "moved" in motions:
        return "cannot tell", ["The dummy loads moved on only some of these rigs."]
    loop_step_ohm = moved_rigs[0].loop_step_ohm
    if loop_step_ohm and all(rig.loop_step_ohm for rig in moved_rigs):
        return "rig", [f"The loop resistance moved by {1000 * loop_step_ohm:+.1f} mΩ."]

    steady = motions == {"steady"}
    evidence = ["The dummy loads did not move." if steady else _NO_REFERENCES]
    if steady:  # A calibration scales the references as it does the cells. Firmware need not.
        events = [event for event in events if event.kind == "firmware"]
    if peers := ", ".join(rig.name for rig in steady_rigs if rig.sure and rig.same_lots):
        return _blame_rig([*evidence, f"The same lots did not move on {peers}."], events)
    if steady_rigs:
        names = ", ".join(rig.name for rig in steady_rigs)
        why = "which measured other lots" if steady_rigs[0].sure else "where results are too few"
        evidence.append(f"The change was not seen on {names}, {why}.")
    if steady_rigs or events:
        return "cannot tell", [*evidence, *map(_describe, events)]
    return "cells" if steady or len(moved_rigs) > 1 else "cannot tell", evidence
