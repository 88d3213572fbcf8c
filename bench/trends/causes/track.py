"""A series on a clock, so that what one series shows can be looked for in another."""

import math
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.trends.spc.levels import Step
from bench.trends.spc.steps import LASTING, Series

_NEAR = 96
_ALIKE = 0.8
_BEYOND_DOUBT_Z = 10.0


@dataclass(frozen=True)
class StepTime:
    """When a step was first seen, and the span in which it may have happened. Unix seconds."""

    earliest: float
    at: float
    latest: float

    def overlaps(self, other: "StepTime") -> bool:
        return self.earliest < other.latest and other.earliest < self.latest

    def holds(self, time: float) -> bool:
        return self.earliest < time <= self.latest


@dataclass(frozen=True)
class Period:
    batches: float
    days: float


class Track:
    """Values by time, and the steps in them."""

    def __init__(
        self,
        times: Array,
        values: Array,
        false_alarms: float,
        sampling: Array | None = None,
        lasting: int = LASTING,
        independent: bool = False,
    ) -> None:
        order = np.argsort(times, kind="stable")
        self.times = times[order]
        sampling = None if sampling is None else sampling[order]
        self._series = Series(
            values[order], false_alarms, sampling, self.times, lasting, independent
        )
        self.steps: list[tuple[StepTime, Step]] = []
        for step in self._series.steps:
            first, last = self._series.likely_range(step)
            self.steps.append((StepTime(*self.times[[first - 1, step.index, last]].tolist()), step))

    @property
    def period(self) -> Period | None:
        """That of the slowest wave in the pattern that was allowed for."""
        if not self._series.waves:
            return None
        cycles = min(wave.cycles for wave in self._series.waves)
        return Period((len(self.times) - 1) / cycles, float(np.ptp(self.times)) / 86400 / cycles)

    def own_step(self, moment: StepTime) -> tuple[StepTime, Step] | None:
        """The strongest of this track's steps that may have happened at that moment."""
        near = [found for found in self.steps if found[0].overlaps(moment)]
        return max(near, key=lambda found: abs(found[1].z), default=None)

    def step_at(self, moment: StepTime) -> Step | None:
        """How much the level moved at that moment; None without values on both sides of it."""
        if found := self.own_step(moment):
            return found[1]
        start = max((s.index for m, s in self.steps if m.at < moment.at), default=0)
        stop = min((s.index for m, s in self.steps if m.at > moment.at), default=len(self.times))
        index = int(np.searchsorted(self.times, moment.at))
        return self._measured(start, index, stop)

    def step_over_spans_of(self, other: "Track", step: Step) -> Step | None:
        """How much this level moved between the two spans of time of a step in another track.

        A slow drift is cut into steps at other places in each track, so their own do not compare.
        """
        # A night's opening check comes just before its cells, so spans meet halfway between.
        times = np.r_[other.times[0], (other.times[:-1] + other.times[1:]) / 2, other.times[-1]]
        start, index = np.searchsorted(self.times, times[[step.start, step.index]]).tolist()
        stop = int(np.searchsorted(self.times, times[step.stop], side="right"))
        return self._measured(start, index, stop)

    def close_up(self, step: Step) -> Step:
        """The step between the values next to it, if they alone show it beyond doubt.

        Evidence is then needed only from those weeks, and not from years. A slow drift or a faint
        step looks smaller from close by, and keeps its whole spans.
        """
        start, stop = max(step.start, step.index - _NEAR), min(step.stop, step.index + _NEAR)
        near = self._series.step(start, step.index, stop)
        return near if near.size / step.size > _ALIKE and abs(near.z) > _BEYOND_DOUBT_Z else step

    def span(self, step: Step) -> tuple[float, float]:
        """The times from which to take evidence on a step. At the track's ends there is no end."""
        start, stop = min(step.start, step.index - _NEAR), max(step.stop, step.index + _NEAR)
        return (
            float(self.times[start - 1]) if start > 0 else -math.inf,
            float(self.times[stop]) if stop < len(self.times) else math.inf,
        )

    def _measured(self, start: int, index: int, stop: int) -> Step | None:
        enough = min(index - start, stop - index) >= 2
        return self._series.step(start, index, stop) if enough else None
