"""What attribution works from, and the tracks that it draws through it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.trends.causes.track import Track
from bench.trends.health_results import RigEvent
from bench.trends.spc.outliers import medians
from bench.trends.spc.steps import FEWEST_POINTS
from bench.trends.spc.subgroups import Integers, Subgroups

NO_SLOT = -1
_SLOT_LASTING = 6
"""Among thousands of cells, three or four bad ones will meet in one slot by chance."""


@dataclass(frozen=True, eq=False)
class Cells:
    """One entry for each cell. `batch` and `rig` index the names; `at` is in Unix seconds.

    Batches are numbered in order of time, and cells are sorted by batch and then by rig.
    `loop_ohm` is NaN where it was not measured.
    """

    batch_names: tuple[str, ...]
    rig_names: tuple[str | None, ...]
    batch: Integers
    rig: Integers
    slot: Integers
    at: Array
    value: Array
    loop_ohm: Array

    def batch_rig_sizes(self) -> Integers:
        """The size of each group of cells that share a batch and a rig."""
        return run_lengths(self.batch * len(self.rig_names) + self.rig)


@dataclass(frozen=True, eq=False)
class Reference:
    """One dummy load on one range: the relative error that its checks imply for the figure."""

    at: Array
    error: Array


@dataclass(frozen=True)
class RigRecord:
    """What is known of a rig apart from the cells that it measured."""

    references: tuple[Reference, ...] = ()
    events: tuple[RigEvent, ...] = ()


ReadRecords = Callable[[float, float], Mapping[str, RigRecord]]
"""Gives the records by rig between two Unix times, when a change has to be explained."""


def run_lengths(keys: Integers) -> Integers:
    """The length of each run of equal keys."""
    return np.diff(np.flatnonzero(np.diff(keys)) + 1, prepend=0, append=len(keys))


def stable_order(keys: Integers) -> Integers:
    """The order that sorts keys of 0 and up. NumPy sorts those of 16 bits in linear time."""
    return np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")


def level_track(keys: Integers, at: Array, values: Array, false_alarms: float) -> Track:
    """The track of the means of each run of equal keys, weighted by the run's size."""
    sizes = run_lengths(keys)
    groups = Subgroups.of(values, sizes)
    within = groups.squares_within / max(groups.cells - len(sizes), 1)
    began = np.minimum.reduceat(at, np.cumsum(sizes) - sizes)
    return Track(began, groups.mean, false_alarms, within / sizes)


def slot_tracks(cells: Cells, false_alarms: float) -> Iterator[tuple[Integers, Track]]:
    """For each slot of each rig: its cells, and how they differ from the rest of their batch.

    The difference is free of all that the lot and the rig as a whole do.
    """
    sizes = cells.batch_rig_sizes()
    residual = cells.value - np.repeat(medians(cells.value, sizes), sizes)
    usable = np.flatnonzero(np.repeat(sizes >= 3, sizes) & (cells.slot != NO_SLOT))
    if not len(usable):
        return
    keys = (cells.slot * len(cells.rig_names) + cells.rig)[usable]
    order = stable_order(keys)
    slots = np.split(usable[order], np.cumsum(run_lengths(keys[order]))[:-1])
    share = false_alarms / len(slots)
    for own in (own for own in slots if len(own) >= FEWEST_POINTS):
        track = Track(cells.at[own], residual[own], share, lasting=_SLOT_LASTING, independent=True)
        yield own, track
