"""The cells that count, batch by batch, and what was left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array, Mask
from bench.core.figures import RESTATED_SLOPE, SLOPE, SLOPES
from bench.core.results import Verdict
from bench.errors import InputError
from bench.history.format.layout import run_key
from bench.history.views import History
from bench.trends.causes.evidence import Cells, stable_order
from bench.trends.request import Retest, Selection
from bench.trends.results import Counts, Setup
from bench.trends.selecting.reading import Results, no_values, read_results, refusal
from bench.trends.selecting.setups import choose, results_of_setups, setup_notes, setups_of
from bench.trends.spc.subgroups import Integers

_TICK_S = 1e-5
_TABLE_SIZE = 2**18


@dataclass(frozen=True, eq=False)
class ChosenResults:
    """One figure of the results that are alike. `own` marks them, and `usable` the valid ones."""

    results: Results
    figure: str
    setups: tuple[Setup, ...]
    own: Mask
    usable: Mask
    notes: tuple[str, ...]

    @property
    def values(self) -> Array:
        return self.results.figures[self.figure]


def read_figures(history: History, selection: Selection) -> tuple[Results, list[Setup]]:
    """The results of a selection, and the setups in which any valid one has the figure."""
    results = read_results(history, selection, [selection.figure] if selection.figure else SLOPES)
    return results, setups_of(results, results.valid & results.has_value)


def choose_results(history: History, selection: Selection) -> ChosenResults:
    results, setups = read_figures(history, selection)
    if not results.valid.any():
        errors, pending = (results.judged(v).sum() for v in (Verdict.ERROR, Verdict.PENDING))
        problem = f"part {selection.part} has no valid result: {errors} ERROR, {pending} PENDING"
        raise refusal(history, f"{problem}; measure the cells again")
    if not setups:
        raise no_values(history, selection.part, selection.figure or SLOPE)
    return choose_by_setup(results, setups, selection)


def choose_by_setup(
    results: Results, setups: Sequence[Setup], selection: Selection
) -> ChosenResults:
    chosen = choose(setups, selection)
    own = results_of_setups(results, chosen)
    figure = selection.figure or _default_figure(results, own & results.valid)
    usable = own & results.valid & np.isfinite(results.figures[figure])
    return ChosenResults(results, figure, chosen, own, usable, tuple(setup_notes(chosen, setups)))


def _default_figure(results: Results, valid: Mask) -> str:
    """The restated slope, unless it would leave out results that have a plain one."""
    restated, plain = (
        np.bincount(results.conditions, valid & np.isfinite(results.figures[name])) > 0
        for name in SLOPES
    )
    return SLOPE if (plain & ~restated).any() else RESTATED_SLOPE


def stored_limits(history: History, chosen: ChosenResults) -> tuple[float | None, float | None]:
    """The limits of the figure that judged the latest result."""
    judged = chosen.usable & ~chosen.results.judged(Verdict.UNJUDGED)
    if not judged.any():
        return None, None
    last = int(np.where(judged, chosen.results.at, -np.inf).argmax())
    results = chosen.results
    key = run_key(results.run_ids[results.run[last]])
    sql = "SELECT limits FROM results WHERE serial = ?"
    rows = history.query_runs("results", lambda run: run == key, sql, [results.serial[last]]).rows
    limits = [limit for row in rows for limit in row[0] or () if limit["figure"] == chosen.figure]
    return (limits[0]["min"], limits[0]["max"]) if limits else (None, None)


class Population:
    """Each cell once, in batches that are numbered in order of their first valid result.

    `rows` are the cells' places among the results, and `batch_numbers` the batches' places among
    the results' names. `began` is the time of every one of those, with or without a valid result.
    """

    def __init__(self, chosen: ChosenResults, retest: Retest) -> None:
        self._chosen = chosen
        results = chosen.results
        self.began = _first_times(results, chosen.usable)
        order = _in_order(results.batch_names, self.began)
        self.batch_numbers = np.array(order)
        if len(order) < len(self.began):
            of_any = _first_times(results, chosen.own)
            self.began = np.where(np.isinf(self.began), of_any, self.began)
        place = np.zeros(len(self.began), dtype=np.int64)
        place[order] = np.arange(len(order))

        rows = _one_per_cell(results, chosen.usable, retest)
        batch = place[results.batch[rows]]
        by_batch = stable_order(batch * len(results.rig_names) + results.rig[rows])
        self.rows = rows = rows[by_batch]
        batch = batch[by_batch]
        self.sizes = np.bincount(batch)
        # Imported batches may share a date, and a change must still fall between two of them.
        starts = self.began[order]
        ticks = _TICK_S * (np.arange(len(order)) - np.searchsorted(starts, starts))
        self.cells = Cells(
            batch_names=tuple(results.batch_names[number] for number in order),
            rig_names=results.rig_names,
            batch=batch,
            rig=results.rig[rows],
            slot=results.slot[rows],
            at=results.at[rows] + ticks[batch],
            value=chosen.values[rows],
            loop_ohm=results.loop_ohm[rows],
        )
        # A cell that failed for having no value at all still lowers the yield.
        valid = chosen.own & results.valid
        self._graded = (
            rows if np.array_equal(valid, chosen.usable) else _one_per_cell(results, valid, retest)
        )

    def counts(self, shown: Mask) -> Counts:
        """The fate of each result in the batches that `shown` marks among the results' names."""
        results = self._chosen.results
        own = self._chosen.own & shown[results.batch]
        cells, usable = int(own[self.rows].sum()), int((own & self._chosen.usable).sum())
        return Counts(
            cells=cells,
            retests=usable - cells,
            error=int((own & results.judged(Verdict.ERROR)).sum()),
            pending=int((own & results.judged(Verdict.PENDING)).sum()),
            no_value=int((own & results.valid).sum()) - usable,
        )

    def yields(self, lsl: float | None, usl: float | None) -> tuple[Integers, Integers]:
        """The good and the judged cells of each batch among the results' names.

        With a limit, a good cell lies within the limits. Without, its verdict is PASS.
        """
        results, rows = self._chosen.results, self._graded
        if lsl is None and usl is None:
            good, judged = results.judged(Verdict.PASS), ~results.judged(Verdict.UNJUDGED)
        else:
            rows, values = self.rows, self._chosen.values
            low, high = -np.inf if lsl is None else lsl, np.inf if usl is None else usl
            good, judged = (low <= values) & (values <= high), self._chosen.usable
        batch, count = results.batch[rows], len(self.began)
        return (
            np.bincount(batch[good[rows]], minlength=count),
            np.bincount(batch[judged[rows]], minlength=count),
        )

    def shown(self, selection: Selection) -> Mask:
        """Which batches, among the results' names, the selection shows."""
        dated = np.isfinite(self.began) & within_dates(self.began, selection)
        return dated & named_batches(self._chosen, selection)


def within_dates(at: Array, selection: Selection) -> Mask:
    """Which of these Unix times lie from the selection's `since` up to its `until`."""
    since = selection.since.timestamp() if selection.since else -np.inf
    until = selection.until.timestamp() if selection.until else np.inf
    return (since <= at) & (at < until)


def named_batches(chosen: ChosenResults, selection: Selection) -> Mask:
    """Which of the results' batches the selection names. `*` stands for any text."""
    names = chosen.results.batch_names
    present = np.bincount(chosen.results.batch[chosen.own], minlength=len(names)) > 0
    named = np.full(len(names), not selection.batches)
    for pattern in selection.batches:
        matcher = re.compile(".*".join(map(re.escape, re.split(r"\*+", pattern))))
        matches = present & np.array([matcher.fullmatch(name) is not None for name in names])
        if not matches.any():
            raise InputError(
                f"--batch {pattern}: no such batch among the results chosen of part "
                f"{selection.part}; leave it out to list them all"
            )
        named |= matches
    return named


def _first_times(results: Results, which: Mask) -> Array:
    times = np.full(len(results.batch_names), np.inf)
    np.minimum.at(times, results.batch[which], results.at[which])
    return times


def _in_order(names: Sequence[str], began: Array) -> list[int]:
    """The numbers of the batches that began, by time and then by name."""
    order: list[int] = np.flatnonzero(np.isfinite(began)).tolist()
    if len(np.unique(began[order])) < len(order):
        order.sort(key=lambda batch: _natural(names[batch]))
    return sorted(order, key=began.tolist().__getitem__)


def _natural(name: str) -> list[tuple[int, str]]:
    """A key that puts L9 before L10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(p.lstrip("0")), p.lstrip("0")) if k % 2 else (0, p) for k, p in enumerate(parts)]


def _one_per_cell(results: Results, which: Mask, retest: Retest) -> Integers:
    """One result of each cell. Only retested cells need sorting, and they are few."""
    rows = np.flatnonzero(which)
    cells = results.cell[rows]
    keys = np.sort(cells)
    repeated = keys[1:][keys[1:] == keys[:-1]]
    if not len(repeated):
        return rows
    # A table of the hashes' last bits is far quicker than `np.isin`. The few others that it lets
    # through equal no neighbour, and are kept.
    suspect = np.zeros(_TABLE_SIZE, dtype=bool)
    suspect[repeated % _TABLE_SIZE] = True
    again = rows[suspect[cells.view(np.int64) & (_TABLE_SIZE - 1)]]
    # Ties in time are settled by value, so that the answer never depends on the files' order.
    ties = [values[again] for values in results.figures.values()]
    again = again[np.lexsort((*ties, results.at[again], results.cell[again]))]
    same = results.cell[again[1:]] == results.cell[again[:-1]]
    kept = which.copy()
    kept[again[1:][same] if retest == Retest.FIRST else again[:-1][same]] = False
    return np.flatnonzero(kept)
