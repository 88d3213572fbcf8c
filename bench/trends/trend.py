"""One figure of one part, batch by batch: its control charts, capability and changes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import compress

import numpy as np

from bench.core.arrays import Mask
from bench.core.audit import folded
from bench.core.figures import figure_named
from bench.core.results import real_or_simulated
from bench.errors import InputError
from bench.history.audit.trail import trails_of
from bench.history.views import History
from bench.trends import baseline as baselines
from bench.trends.causes.changes import figure_label, find_changes
from bench.trends.causes.evidence import NO_SLOT
from bench.trends.causes.rig_records import rig_records
from bench.trends.control import BatchCharts, none_for_nan
from bench.trends.frozen import frozen_baseline
from bench.trends.request import DEFAULT_BASELINE, Charting, Selection, Sigma
from bench.trends.results import Baseline, BatchPoint, Capability, Change, Outlier, Recent, Trend
from bench.trends.selecting.population import (
    ChosenResults,
    Population,
    choose_by_setup,
    choose_results,
    read_figures,
    stored_limits,
)
from bench.trends.selecting.reading import damage_notes, stored_parts
from bench.trends.selecting.setups import setups_of
from bench.trends.spc import charts, rules
from bench.trends.spc.outliers import outlier_scores
from bench.trends.spc.subgroups import Subgroups

_RECENT_BATCHES = 25
UNATTENDED = Charting(sigma=Sigma.AUTO)
"""For charts that nobody is at hand to tune, which must not signal every night."""


def part_trend(history: History, selection: Selection, charting: Charting | None = None) -> Trend:
    """The trend of the results that `selection` chooses."""
    charting = charting or Charting()
    return _Analysis(history, selection, choose_results(history, selection), charting).trend()


def setup_trends(history: History, part: str) -> Iterator[Trend]:
    """A trend for each setup of a part, the last used first: of the slope, or else of a C."""
    charted: set[str] = set()
    for figure in (None, "c_total_f", "c_iec_f"):
        results, setups = read_figures(history, Selection(part, figure))
        for setup in (setup for setup in setups if setup.id not in charted):
            selection = Selection(part, figure, setups=(setup.id,))
            chosen = choose_by_setup(results, setups, selection)
            yield _Analysis(history, selection, chosen, UNATTENDED).trend()
            charted.add(setup.id)
        if charted >= {setup.id for setup in setups_of(results, results.valid)}:
            return


def all_trends(history: History) -> list[Trend]:
    """The `setup_trends` of every part."""
    return [trend for part in stored_parts(history) for trend in setup_trends(history, part)]


class _Analysis:
    """All batches are judged, whichever are shown, so that a filter never changes a signal."""

    def __init__(
        self, history: History, selection: Selection, chosen: ChosenResults, charting: Charting
    ) -> None:
        self._history, self._selection = history, selection
        self._chosen, self._charting = chosen, charting
        self._rules = rules.choose(charting.rules)
        self._population = population = Population(chosen, selection.retest)
        self._cells = population.cells
        self._groups = Subgroups.of(self._cells.value, population.sizes)
        self._began = population.began[population.batch_numbers]
        self._named = population.shown(selection)
        self._shown = self._named[population.batch_numbers]
        baseline, self._baseline_notes = self._find_baseline()
        self._baseline = baselines.with_sigma(baseline, charting.sigma)
        self._scores = outlier_scores(self._cells.value, population.sizes)
        self._good, self._judged = population.yields(charting.lsl, charting.usl)

    def trend(self) -> Trend:
        baseline, chosen = self._baseline, self._chosen
        lsl, usl = self._specification()
        capability = baselines.capability_of(baseline, lsl, usl)
        usual_error = baselines.standard_errors(baseline, np.array([baseline.n]))
        [half] = none_for_nan(charts.WIDTH * usual_error)
        members = set(baseline.batches)
        in_baseline = [name in members for name in self._cells.batch_names]
        start = int(np.argmax(in_baseline))
        control = BatchCharts(self._groups, baseline, start)
        judged = int(self._judged[self._named].sum())
        (changes, pattern), outliers = self._changes(), self._outliers()
        damage = damage_notes(self._history)
        return Trend(
            part=self._selection.part,
            figure=chosen.figure,
            label=figure_label(chosen.figure),
            unit=figure_named(chosen.figure).unit,
            center=baseline.center,
            sigma=baselines.chart_sigma(baseline),
            lcl=None if half is None else baseline.center - half,
            ucl=None if half is None else baseline.center + half,
            cpk=capability.cpk.value if capability and capability.cpk else None,
            lsl=lsl,
            usl=usl,
            simulated=any(setup.simulated for setup in chosen.setups),
            complete=not damage,
            setups=chosen.setups,
            retest=self._selection.retest,
            rules=self._rules,
            baseline=baseline,
            capability=capability,
            performance=self._performance(self._shown, lsl, usl),
            recent=self._recent(changes, lsl, usl),
            yield_fraction=int(self._good[self._named].sum()) / judged if judged else None,
            counts=self._population.counts(self._named),
            spread_kind=control.spread_kind,
            cusum_limit=charts.CUSUM_LIMIT,
            batches=tuple(self._batches(control, in_baseline)),
            changes=changes,
            outliers=outliers,
            notes=(
                *chosen.notes,
                *self._baseline_notes,
                *self._notes(start, bool(changes)),
                *pattern,
                *damage,
            ),
        )

    def _find_baseline(self) -> tuple[Baseline, list[str]]:
        count, since = self._charting.baseline, self._charting.baseline_from
        chart = (self._selection, self._chosen.figure, self._chosen.setups)
        notes: list[str] = []
        if count is None and since is None:
            frozen, notes = frozen_baseline(self._history, *chart)
            if frozen:
                return frozen, notes
        start = int(np.searchsorted(self._began, since.timestamp())) if since else 0
        if start == len(self._began):
            latest = datetime.fromtimestamp(self._began[-1], UTC)
            raise InputError(f"--baseline-from is after the latest batch, of {latest:%Y-%m-%d}")
        span = slice(start, start + min(count or DEFAULT_BASELINE, len(self._began)))
        return baselines.estimate(self._cells.batch_names[span], self._groups[span]), notes

    def _specification(self) -> tuple[float | None, float | None]:
        """The limits asked for, or else the stored ones."""
        lsl, usl = self._charting.lsl, self._charting.usl
        if lsl is None and usl is None:
            return stored_limits(self._history, self._chosen)
        return lsl, usl

    def _performance(self, which: Mask, lsl: float | None, usl: float | None) -> Capability | None:
        if not which.any():
            return None
        own = baselines.estimate(
            list(compress(self._cells.batch_names, which)), self._groups[which]
        )
        if own.sigma_between is not None:
            own = replace(own, sigma_kind=self._baseline.sigma_kind)
        return baselines.capability_of(own, lsl, usl)

    def _recent(
        self, changes: Sequence[Change], lsl: float | None, usl: float | None
    ) -> Recent | None:
        if not self._shown.any():
            return None
        names = self._cells.batch_names
        first = int(np.flatnonzero(self._shown)[-_RECENT_BATCHES:][0])
        first = max([first, *(names.index(change.batch) for change in changes)])
        which = self._shown & (np.arange(len(names)) >= first)
        groups, numbers = self._groups[which], self._population.batch_numbers[which]
        judged = int(self._judged[numbers].sum())
        return Recent(
            first_batch=names[first],
            batches=len(numbers),
            cells=groups.cells,
            mean=groups.grand_mean,
            yield_fraction=int(self._good[numbers].sum()) / judged if judged else None,
            performance=self._performance(which, lsl, usl),
        )

    def _batches(self, control: BatchCharts, in_baseline: list[bool]) -> Iterator[BatchPoint]:
        groups, cells, numbers = self._groups, self._cells, self._population.batch_numbers
        count, rigs = len(numbers), len(cells.rig_names)
        used = np.bincount(cells.batch * rigs + cells.rig, minlength=count * rigs).reshape(-1, rigs)
        judged = self._judged[numbers]
        columns = {
            "batch": cells.batch_names,
            "n": groups.n.tolist(),
            "mean": groups.mean.tolist(),
            **control.columns(self._rules),
            "measured_at": [datetime.fromtimestamp(at, UTC) for at in self._began.tolist()],
            "in_baseline": in_baseline,
            "sd": none_for_nan(np.where(groups.n > 1, groups.sd, np.nan)),
            "min": groups.min.tolist(),
            "max": groups.max.tolist(),
            "yield_fraction": none_for_nan(self._good[numbers] / np.where(judged, judged, np.nan)),
            "outliers": np.bincount(cells.batch[self._scores != 0], minlength=count).tolist(),
            "rigs": [tuple(filter(None, compress(cells.rig_names, row))) for row in used.tolist()],
        }
        for row in compress(zip(*columns.values(), strict=True), self._shown):
            yield BatchPoint(**dict(zip(columns, row, strict=True)))

    def _changes(self) -> tuple[tuple[Change, ...], list[str]]:
        """The changes in the batches shown, and a note of any pattern that repeats."""
        figure = self._chosen.figure
        kinds = {setup.rig_kind for setup in self._chosen.setups}
        records = partial(rig_records, self._history, figure, kinds)
        shown = set(compress(self._cells.batch_names, self._shown))
        changes, period = find_changes(self._cells, records, figure)
        notes = []
        if period:
            days = f" ({period.days:.0f} days)" if period.days >= 1.5 else ""
            notes.append(
                f"the batch means rise and fall about every {period.batches:.0f} batches{days}; "
                "this pattern is not listed as a change"
            )
        return tuple(change for change in changes if change.batch in shown), notes

    def _outliers(self) -> tuple[Outlier, ...]:
        cells, serials = self._cells, self._chosen.results.serial
        found = np.flatnonzero((self._scores != 0) & self._shown[cells.batch]).tolist()
        found.sort(key=lambda cell: (cells.batch[cell], serials[self._population.rows[cell]]))
        outliers = [
            Outlier(
                serial=serials[self._population.rows[cell]],
                batch=cells.batch_names[cells.batch[cell]],
                value=float(cells.value[cell]),
                score=float(self._scores[cell]),
                rig=cells.rig_names[cells.rig[cell]],
                slot=None if cells.slot[cell] == NO_SLOT else int(cells.slot[cell]),
            )
            for cell in found
        ]
        part = self._selection.part
        trails = trails_of(self._history, part, [outlier.serial for outlier in outliers])
        kind = real_or_simulated(self._chosen.setups[0].rig_kind)
        return tuple(
            replace(own, trail=trails.get(folded(part, own.batch, own.serial, kind), ()))
            for own in outliers
        )

    def _notes(self, start: int, changed: bool) -> Iterator[str]:
        baseline = self._baseline
        wanted = self._charting.baseline or DEFAULT_BASELINE
        sigma = baselines.chart_sigma(baseline)
        if sigma is None:
            yield "there are no control limits, as the baseline has only one cell"
        elif not sigma:
            yield "the baseline shows no scatter, so any other value signals"
        elif len(baseline.batches) < wanted and not baseline.frozen_at:
            yield (
                f"the baseline has {len(baseline.batches)} of its {wanted} batches, "
                "so the limits will move until it is full"
            )
        if baseline.lots_differ and baseline.sigma_kind == Sigma.WITHIN:
            yield (
                "the baseline's lots differ by more than their cells' scatter explains, so these "
                "limits will signal often; if that is normal for the process, use --sigma between"
            )
        elif baseline.lots_differ and self._charting.sigma == Sigma.AUTO:
            yield (
                "the baseline's lots differ from one another, so the control limits are widened "
                f"to allow for that, as with --sigma {baseline.sigma_kind}"
            )
        if earlier := int(self._shown[:start].sum()):
            yield f"the baseline starts after {earlier} of the batches shown, which are not judged"
        if changed and (self._selection.rigs or self._selection.slots):
            yield (
                "the likely causes rest on the chosen cells alone; "
                "to compare them with the other rigs and slots, leave out --rig and --slot"
            )
        if not self._shown.any():
            yield "no batch with a valid result lies in the selection"
