"""What the reference checks in the history say of each rig."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bench.core.figures import SLOPES
from bench.history.views import History
from bench.trends.causes.evidence import Reference, RigRecord
from bench.trends.health_results import EventKind, RigEvent

_LONGEST_RUN_S = 2 * 86400
_STATE = "rig, rig_kind, epoch_us(checked_at), firmware, calibration_id"
_IMPLIED_ERROR = {
    **dict.fromkeys(SLOPES, "(1 + c_residual) / (1 + r_residual) - 1"),
    "c_total_f": "c_residual",
    "r1_ohm": "r_residual",
}


def rig_events(history: History) -> dict[tuple[str, str], list[RigEvent]]:
    """The changes of firmware and calibration in order of time, by rig and rig kind."""
    return _events(history.query(f"SELECT {_STATE} FROM verifications ORDER BY checked_at").rows)


def _events(checks: Iterable[Sequence[Any]]) -> dict[tuple[str, str], list[RigEvent]]:
    """The changes among rows that begin with `_STATE`, and are in order of time."""
    events: dict[tuple[str, str], list[RigEvent]] = defaultdict(list)
    states: dict[tuple[str, str], dict[EventKind, str | None]] = {}
    for rig, rig_kind, at_us, firmware, calibration, *_ in checks:
        state: dict[EventKind, str | None] = {"firmware": firmware, "calibration": calibration}
        before = states.setdefault((rig, rig_kind), state)
        if state != before:
            at = datetime.fromtimestamp(at_us / 1e6, UTC)
            events[rig, rig_kind] += [
                RigEvent(at, kind, before[kind], now)
                for kind, now in state.items()
                if now != before[kind]
            ]
            states[rig, rig_kind] = state
    return dict(events)


def _run_date(at: float, endless: str) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y%m%d}" if math.isfinite(at) else endless


def rig_records(
    history: History, figure: str, rig_kinds: Collection[str], since: float, until: float
) -> dict[str, RigRecord]:
    """The record of each rig of these kinds, from the runs that began between two Unix times.

    Only loads that passed count: after the others, no cell has a valid result.
    """
    first, last = _run_date(since - _LONGEST_RUN_S, "0"), _run_date(until, "A")
    rows = history.query_runs(
        "_checks_and_loads",
        lambda run: run[8] != "T" or first <= run[:8] <= last,  # Not every run's id has a date.
        f"""
        SELECT {_STATE}, slot, "load", current_range,
               if(passed, {_IMPLIED_ERROR.get(figure, "NULL")}, NULL)
        FROM _checks_and_loads WHERE list_contains(?, rig_kind) ORDER BY checked_at""",
        [sorted(rig_kinds)],
    ).rows
    loads = defaultdict(list)
    for rig, _, at_us, _, _, slot, load, current_range, error in rows:
        if error is not None and math.isfinite(error):
            loads[rig, slot, load, current_range].append((at_us / 1e6, error))
    events = _events(rows)
    return {
        rig: RigRecord(
            tuple(Reference(*np.array(own).T) for key, own in loads.items() if key[0] == rig),
            tuple(event for key, own in events.items() if key[0] == rig for event in own),
        )
        for rig in {row[0] for row in rows}
    }
