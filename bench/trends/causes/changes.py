"""Find the lasting changes of a figure, and set each against the rigs' own history."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np

from bench.core.arrays import Array, Mask
from bench.core.figures import SLOPE, SLOPES, figure_named
from bench.trends.causes.evidence import Cells, ReadRecords, RigRecord, level_track, slot_tracks
from bench.trends.causes.likely_cause import Motion, MovedRig, SteadyRig, likely_cause
from bench.trends.causes.track import Period, StepTime, Track
from bench.trends.results import Cause, Change
from bench.trends.spc.levels import Step
from bench.trends.spc.outliers import outlier_scores

FALSE_ALARMS = 0.01
"""The chance, for the slots and again for the levels, that a steady history shows a change."""
_CLEAR_Z = 2.5
_EXPLAINS = 0.4
"""References explain a change if they moved by at least this share of it."""
_SHARED = 0.5
"""Another rig shares a change if it moved by more than this share of it."""
_LOOP_SHARE = 0.1


def figure_label(figure: str) -> str:
    """A trend has one kind of slope, which its setup names."""
    return figure_named(SLOPE if figure in SLOPES else figure).label


def find_changes(
    cells: Cells, records: ReadRecords, figure: str
) -> tuple[list[Change], Period | None]:
    """The changes in order of time, and the period of any pattern that repeats in the levels.

    Slots come first, so that one cannot pass for its rig.
    """
    changes, values = _slot_changes(cells, figure)
    levels = _RigLevels(replace(cells, value=values), records, figure)
    return sorted(changes + levels.changes(), key=lambda change: change.at), levels.period


def _change(
    cells: Cells,
    figure: str,
    moment: StepTime,
    step: Step,
    place: str,
    cause: Cause,
    evidence: list[str],
    rigs: list[str | None],
) -> Change:
    batch = cells.batch_names[cells.batch[np.abs(cells.at - moment.at).argmin()]]
    percent = 100 * step.size / abs(step.before) if step.before else None
    amount = f"{abs(step.size):.3g}" if percent is None else f"{_two_figures(percent)} %"
    direction = "up" if step.size > 0 else "down"
    head = f"{figure_label(figure)} {direction} {amount} since lot {batch}{place}."
    likely = "The cause is unclear." if cause == "cannot tell" else f"Likely cause: the {cause}."
    return Change(
        batch=batch,
        at=datetime.fromtimestamp(int(moment.at), UTC),
        before=step.before,
        after=step.after,
        size=step.size,
        u_size=step.error,
        percent=percent,
        cause=cause,
        rigs=tuple(rig for rig in rigs if rig is not None),
        slot=None,
        summary=" ".join([head, likely, *evidence]),
    )


def _two_figures(percent: float) -> str:
    return f"{abs(percent):.0f}" if abs(percent) >= 10 else f"{abs(percent):.2g}"


def _loop_step(cells: Cells, which: Mask, moment: StepTime) -> float | None:
    """The step in these cells' loop resistance, if it is clear and large enough to matter."""
    which = which & np.isfinite(cells.loop_ohm)
    if not which.any():
        return None
    track = level_track(cells.batch[which], cells.at[which], cells.loop_ohm[which], FALSE_ALARMS)
    step = track.step_at(moment)
    if step and abs(step.z) > 2 * _CLEAR_Z and abs(step.size) > _LOOP_SHARE * step.before:
        return step.size
    return None


def _slot_changes(cells: Cells, figure: str) -> tuple[list[Change], Array]:
    """The changes of single slots, and the cells' values with those changes taken out."""
    changes, values = [], cells.value.copy()
    for own, track in slot_tracks(cells, FALSE_ALARMS):
        rig, slot = cells.rig[own[0]], int(cells.slot[own[0]])
        for moment, step in track.steps:
            later = own[cells.at[own] >= moment.at]
            values[later] -= step.size
            level = float(np.median(cells.value[np.setdiff1d(own, later)[-25:]]))
            evidence = ["The other slots did not move."]
            if loop_ohm := _loop_step(cells, (cells.rig == rig) & (cells.slot == slot), moment):
                evidence.append(f"This slot's loop resistance moved by {1000 * loop_ohm:+.1f} mΩ.")
            name = cells.rig_names[rig]
            place = f" in slot {slot}" + (f" of {name}" if name else "")
            placed = replace(step, before=level, after=level + step.size)
            change = _change(cells, figure, moment, placed, place, "slot", evidence, [name])
            changes.append(replace(change, slot=slot))
    return changes, values


class _RigLevels:
    """The level of the batches on each rig, and on all of them together."""

    def __init__(self, cells: Cells, records: ReadRecords, figure: str) -> None:
        self._cells, self._records, self._figure = cells, cache(records), figure
        self._references: dict[RigRecord, list[Track]] = {}
        sound = outlier_scores(cells.value, cells.batch_rig_sizes()) == 0
        rigs = np.flatnonzero(np.bincount(cells.rig[sound])).tolist()
        share = FALSE_ALARMS / (len(rigs) + (len(rigs) > 1))

        def track(which: Mask) -> Track:
            rows = np.flatnonzero(which)
            return level_track(cells.batch[rows], cells.at[rows], cells.value[rows], share)

        self._rigs: dict[int, Track] = {rig: track(sound & (cells.rig == rig)) for rig in rigs}
        self._together = track(sound) if len(rigs) > 1 else None
        tracks = filter(None, [self._together, *self._rigs.values()])
        self.period = next(filter(None, (own.period for own in tracks)), None)

    def changes(self) -> list[Change]:
        """Take the clearest step first; the same step seen in another track is not a new one."""
        found: list[tuple[int | None, Track, StepTime, Step]] = [
            (rig, track, *step) for rig, track in self._rigs.items() for step in track.steps
        ]
        found.sort(key=lambda item: -abs(item[3].z))
        if self._together:
            found += [(None, self._together, *step) for step in self._together.steps]
        changes = []
        reported: list[tuple[set[int | None], StepTime, Step]] = []
        for rig, track, moment, step in found:
            same_time = (s for rigs, m, s in reported if rig in rigs and m.overlaps(moment))
            if any(other.size * step.size > 0 for other in same_time):
                continue
            rig_steps = self._rig_steps(track, moment, step)
            moved = [r for r, s in rig_steps.items() if r == rig or s.size / step.size > _SHARED]
            all_moved = 1 < len(moved) == len(rig_steps)
            if rig is not None and all_moved and self._seen_together(track, step):
                continue
            if rig is not None or any(abs(rig_steps[r].z) > _CLEAR_Z for r in moved):
                changes.append(self._explain(moment, step, rig_steps, moved))
            elif change := self._new_rig(moment, step, rig_steps):
                changes.append(change)
            if rig is not None:
                reported.append(({*moved, None}, moment, step))
        return changes

    def _seen_together(self, track: Track, step: Step) -> bool:
        """Whether the track of all rigs has this step too. It dates and sizes it more closely."""
        first, last = track.times[[step.start, step.stop - 1]]
        steps = self._together.steps if self._together else ()
        return any(first <= moment.at <= last and own.size * step.size > 0 for moment, own in steps)

    def _rig_steps(self, source: Track, moment: StepTime, step: Step) -> dict[int, Step]:
        """How each rig moved when the `source` track did.

        A slow drift is cut at other places on each rig. So a rig that seems steady at that moment
        is looked at again over the same spans of time, before it clears the cells.
        """
        rig_steps = {r: s for r, track in self._rigs.items() if (s := track.step_at(moment))}
        for rig in [r for r, s in rig_steps.items() if s.size / step.size <= _SHARED]:
            same = self._rigs[rig].step_over_spans_of(source, step)
            if same and same.size / step.size > _SHARED:
                rig_steps[rig] = same
        return rig_steps

    def _explain(
        self, moment: StepTime, step: Step, rig_steps: dict[int, Step], moved: list[int]
    ) -> Change:
        names = [self._cells.rig_names[rig] for rig in moved]
        everywhere = len(moved) == len(self._rigs)
        if len(moved) == 1:
            step = rig_steps[moved[0]]
        near = {rig: self._rigs[rig].close_up(rig_steps[rig]) for rig in moved}
        since, until = zip(*(self._rigs[rig].span(own) for rig, own in near.items()), strict=True)
        records = self._records(min(since), max(until))
        moved_rigs = [
            self._moved_rig(rig, moment, near[rig], records.get(name or "", RigRecord()))
            for rig, name in zip(moved, names, strict=True)
        ]
        steady_rigs = [
            SteadyRig(
                name=self._cells.rig_names[rig] or "no named rig",
                sure=(step.size - other.size) / other.error * np.sign(step.size) > _CLEAR_Z,
                same_lots=self._same_lots(moved[0], rig, moment),
            )
            for rig, other in rig_steps.items()
            if rig not in moved
        ]
        cause, evidence = likely_cause(moved_rigs, steady_rigs)
        place = " on " + " and ".join(name or "no named rig" for name in names)
        if everywhere and len(moved) > 1:
            place = " on both rigs" if len(moved) == 2 else f" on all {len(moved)} rigs"
        place = "" if names == [None] else place
        return _change(self._cells, self._figure, moment, step, place, cause, evidence, names)

    def _new_rig(self, moment: StepTime, step: Step, rig_steps: dict[int, Step]) -> Change | None:
        """A step of the whole that no rig shares is real if a rig came or went then."""
        names = [
            self._cells.rig_names[rig]
            for rig, track in self._rigs.items()
            if rig not in rig_steps and track.times[0] <= moment.latest
            if track.times[-1] >= moment.earliest
        ]
        if not names:
            return None
        sources = " and ".join(name or "imports" for name in names)
        evidence = [f"Results from {sources} began or ended at that time."]
        evidence += ["The other rigs did not move."] if rig_steps else []
        cause: Cause = "rig" if rig_steps else "cannot tell"
        return _change(self._cells, self._figure, moment, step, "", cause, evidence, names)

    def _same_lots(self, rig: int, other: int, moment: StepTime) -> bool:
        cells = self._cells
        later = cells.at >= moment.at
        own = np.unique(cells.batch[later & (cells.rig == rig)])[:12]
        return bool(np.isin(own, cells.batch[cells.rig == other]).mean() >= 0.5)

    def _moved_rig(self, rig: int, moment: StepTime, step: Step, record: RigRecord) -> MovedRig:
        if record not in self._references:
            tracks = [Track(own.at, own.error, FALSE_ALARMS) for own in record.references]
            self._references[record] = tracks
        motion, relative, when = _reference_motion(
            self._references[record], self._rigs[rig], moment, step
        )
        loop_ohm = None
        if self._figure == SLOPE:  # More loop resistance lowers the plain slope.
            loop_ohm = _loop_step(self._cells, self._cells.rig == rig, moment)
        return MovedRig(
            references=motion,
            reference_percent=100 * relative,
            loop_step_ohm=loop_ohm if loop_ohm and loop_ohm * step.size < 0 else None,
            events=tuple(event for event in record.events if when.holds(event.at.timestamp())),
        )


def _reference_motion(
    references: list[Track], cells: Track, moment: StepTime, step: Step
) -> tuple[Motion, float, StepTime]:
    """Whether a dummy load moved with the cells, by how much, and when.

    A load is far quieter than a lot, so its own step dates the change more closely.
    """
    seen = [(own, track) for track in references if (own := track.step_over_spans_of(cells, step))]
    if not seen or not step.before:
        return "unknown", 0.0, moment
    relative = step.size / step.before
    own, track = max(seen, key=lambda item: item[0].size / relative)
    if own.size / relative >= _EXPLAINS and abs(own.z) > _CLEAR_Z:
        found = track.own_step(moment)
        return "moved", own.size, found[0] if found else moment
    ruled_out = (1 - own.size / relative) * abs(relative) > _CLEAR_Z * own.error
    return "steady" if ruled_out else "unknown", own.size, moment
