"""Whether each line that selects a slot works. A stuck one has cells measured as other cells.

Slot n has the address n − 1. If a line is stuck, two addresses that differ only in that line reach
one slot. So a voltage that is put on a dummy load must show in none of those other slots.
"""

from contextlib import suppress
from math import inf

from bench.core.points import Finding
from bench.errors import MeasurementError
from drivers.protocols import Ratings, Rig
from flows.procedures.cell.charging import REVERSED_V, bring_between, hold, voltage

_MARKER_V = 0.6
_TIMEOUT_S = 300.0


def check_select_lines(rig: Rig) -> list[Finding]:
    """Raises `MeasurementError` if the dummy load takes no marker. Other slots are only read."""
    slot, spec = min(rig.file.loads), rig.spec
    marker_v = min(_MARKER_V, spec.reference_u0_v)
    ratings = Ratings.of_dummy_load(spec, rig.design)
    lines = {((slot - 1) ^ 1 << line) + 1: line for line in range((spec.slots - 1).bit_length())}
    others = [other for other in lines if other <= max(spec.slots, rig.design.addresses)]

    def mark() -> float:
        bring_between(rig, 0.8 * marker_v, 1.2 * marker_v, _TIMEOUT_S)
        hold(rig, marker_v, 0.3, _TIMEOUT_S)
        rig.rest()
        return voltage(rig)

    with rig.connected(slot, ratings):
        marked_v = rig.retrying(mark)
    # A cell may happen to be near the marker's voltage, but does not follow it down.
    alike = {other: u_v for other in others if 0.5 < (u_v := _read(rig, other)) / marked_v < 1.5}
    if alike:
        with rig.connected(slot, ratings):
            rig.retrying(lambda: bring_between(rig, REVERSED_V, 0.05 * marker_v, _TIMEOUT_S))
    return [
        Finding(
            "select_line",
            f"selecting slot {other} reaches the same place as slot {slot}: select line "
            f"{lines[other]} (counting from 0) is stuck; check it from the board to the decoders",
            other,
        )
        for other, u_v in alike.items()
        if _read(rig, other) < 0.7 * u_v
    ]


def _read(rig: Rig, slot: int) -> float:
    """A cell that trips the rig is no dummy load, and is dealt with when its turn comes."""
    with suppress(MeasurementError), rig.connected(slot, Ratings(rig.spec.max_current_a)):
        return rig.retrying(lambda: voltage(rig))
    return inf
