"""A series on a clock, so that what one series shows can be looked for in another."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array
from bench.trends.spc.steps import LASTING, Series, Step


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


class Track:
    """Values by time, and the steps in them."""

    def __init__(
        self,
        times: Array,
        values: Array,
        false_alarms: float,
        sampling: Array | None = None,
        lasting: int = LASTING,
    ) -> None:
        order = np.argsort(times, kind="stable")
        self.times = times[order]
        self._series = Series(values[order], None if sampling is None else sampling[order], lasting)
        self.steps: list[tuple[StepTime, Step]] = []
        for step in self._series.steps(false_alarms):
            first, last = self._series.likely_range(step)
            self.steps.append((StepTime(*self.times[[first - 1, step.index, last]].tolist()), step))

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

    def _measured(self, start: int, index: int, stop: int) -> Step | None:
        enough = min(index - start, stop - index) >= 2
        return self._series.step(start, index, stop) if enough else None
