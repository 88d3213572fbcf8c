"""The voltage's zero from an emptied dummy load, for firmware that cannot tie the open bus down."""

from contextlib import suppress
from functools import partial
from math import expm1

from bench.errors import MeasurementError
from bench.networks.modes import modes_of
from drivers.base import BaseRig
from drivers.mains import WHOLE_CYCLES_S
from drivers.protocols import Ratings
from drivers.stm32.front_end import DRAIN_OHM

_MOST_READINGS = 1200
_STEADY_COUNTS = 0.1
_EMPTY_COUNTS = 20


def zero_through_a_load(rig: BaseRig) -> float:
    """In counts. Without a sound load it is `rig.zero`, which was read from the open bus."""
    if rig.file.loads:
        slot = min(rig.file.loads)
        rig.connection = slot, Ratings.of_dummy_load(rig.spec, rig.design)
        try:
            with suppress(MeasurementError):  # The reference check says what is wrong with it.
                return rig.retrying(partial(_drained_counts, rig, slot))
        finally:
            rig.connection = None
            rig.make_safe()
    return rig.zero.mean_u


def _drained_counts(rig: BaseRig, slot: int) -> float:
    load, ohms = rig.file.loads[slot], DRAIN_OHM + rig.spec.least_loop_ohm
    least_fall = -expm1(-WHOLE_CYCLES_S / (ohms + modes_of(load).r1_ohm) / load.farads) / 4
    rig.reconnect()
    rig.use_range(len(rig.ranges_a) - 1)
    rig.drain()
    before, drained = rig.read(WHOLE_CYCLES_S), rig.read(WHOLE_CYCLES_S)
    if before.mean_u - drained.mean_u < least_fall * (
        before.mean_u - rig.zero.mean_u - _EMPTY_COUNTS
    ):
        return rig.zero.mean_u  # It holds far more than the load, so it may be a cell.
    for _ in range(_MOST_READINGS):
        if before.mean_u - drained.mean_u < _STEADY_COUNTS:
            break
        before, drained = drained, rig.read(WHOLE_CYCLES_S)
    rig.rest()
    # What the load has absorbed still drives a small current through the drain.
    i_a = (drained.mean_i - rig.read(WHOLE_CYCLES_S).mean_i) * rig.scale.amps_per_count[-1]
    return drained.mean_u - i_a * ohms / rig.scale.volts_per_count
