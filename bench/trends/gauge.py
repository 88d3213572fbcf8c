"""A gauge R&R study of repeated results, from the history or from a table."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.core.audit import folded
from bench.core.figures import SLOPE
from bench.errors import InputError
from bench.history.views import History
from bench.tables.headings import Field
from bench.tables.rows import key_of
from bench.tables.table import Table, read_table
from bench.trends.causes.evidence import NO_SLOT
from bench.trends.request import Appraiser, Selection
from bench.trends.selecting.population import (
    choose_results,
    named_batches,
    stored_limits,
    within_dates,
)
from bench.trends.selecting.reading import damage_notes, some_of
from bench.trends.spc.gauge import FEWEST_CATEGORIES, GaugeStudy, gauge_study

_FEWEST_CELLS = 5


@dataclass(frozen=True)
class GaugeReport:
    """A study, and what it is of. `bias` is each appraiser's mean less the mean of all."""

    figure: str
    simulated: bool
    complete: bool
    tolerance: float | None
    study: GaugeStudy
    bias: dict[str, float]
    notes: tuple[str, ...]


Reading = tuple[str, str, float]
"""A cell, an appraiser and a value."""


def stored_gauge(
    history: History,
    selection: Selection,
    by: Appraiser = Appraiser.RIG,
    tolerance: float | None = None,
) -> GaugeReport:
    """The study of the cells that every rig, or every slot, has measured twice or more.

    The tolerance defaults to the width of the limits that judged the latest result.
    """
    if by == Appraiser.OPERATOR:
        raise InputError("--by operator is for a table of readings; use --by rig or --by slot")
    chosen = choose_results(history, selection)
    results = chosen.results
    wanted = chosen.usable & named_batches(chosen, selection)[results.batch]
    wanted &= within_dates(results.at, selection)
    if by == Appraiser.SLOT:
        wanted &= results.slot != NO_SLOT
    rows = np.flatnonzero(wanted)
    readings = []
    for row in rows[np.argsort(results.at[rows])].tolist():
        cell = f"{results.serial[row]} in {results.batch_names[results.batch[row]]}"
        rig = results.rig_names[results.rig[row]] or "no rig"
        appraiser = rig if by == Appraiser.RIG else f"{rig} slot {results.slot[row]}"
        readings.append((cell, appraiser, float(chosen.values[row])))
    if len({appraiser for _, appraiser, _ in readings}) == 1 and not selection.batches:
        raise InputError(
            f"these results come from one {by}, and its ordinary retests are not a gauge study; "
            "name the study's batch with --batch"
        )
    if tolerance is None:
        lsl, usl = stored_limits(history, chosen)
        tolerance = None if lsl is None or usl is None else usl - lsl
    report = _report(_spelt_alike(readings), chosen.figure, by, tolerance)
    damage = damage_notes(history)
    return replace(
        report,
        simulated=any(setup.simulated for setup in chosen.setups),
        complete=not damage,
        notes=(*chosen.notes, *report.notes, *damage),
    )


def file_gauge(
    path: Path,
    figure: str | None = None,
    by: Appraiser | None = None,
    tolerance: float | None = None,
) -> GaugeReport:
    """The study of a table with a row for each reading."""
    what = Field(figure, True) if figure else Field("value", True, ("measurement", SLOPE))
    cell = Field("serial", True, ("cell", "part"))
    who = Field(by or _appraiser_column(read_table(path, [cell, what])), True)
    table = read_table(path, [cell, who, what])
    readings = []
    for record in table.records:
        value = table.number(record, what.name)
        if value is None:
            problem = f"the {what.name} is empty; fill it in, or delete the row"
            raise InputError.at(path, problem, record.line)
        readings.append((table.name(record, cell.name), table.name(record, who.name), value))
    readings = _spelt_alike(readings)
    lines = [record.line for record in table.records]
    for line, name in _seen_once(lines, [appraiser for _, appraiser, _ in readings]):
        problem = f"{who.name} {name!r} has no other reading; correct the name, or delete the row"
        raise InputError.at(path, problem, line)
    try:
        report = _report(readings, what.name, who.name, tolerance)
    except InputError as error:
        raise InputError.at(path, str(error)) from None
    lone = _seen_once(lines, [serial for serial, _, _ in readings])
    if named := some_of(f"{serial!r} on line {line}" for line, serial in lone):
        note = f"these serials occur only once, so they may be mistyped: {named}"
        return replace(report, notes=(*report.notes, note))
    return report


def _appraiser_column(table: Table) -> str:
    """The column that says who measured. Of several, it is the one whose entries differ."""
    rows = [{key_of(heading): text for heading, text in r.extra.items()} for r in table.records]
    present = [name for name in ("appraiser", *Appraiser) if any(row.get(name) for row in rows)]
    if not present or present[0] == "appraiser":
        return "appraiser"
    kinds = {name: len({folded(row.get(name)) for row in rows}) for name in present}
    varying = [name for name in present if kinds[name] > 1]
    if len(varying) > 1:
        options = " or ".join(f"--by {name}" for name in varying)
        problem = f"the readings differ in {' and in '.join(varying)}; choose with {options}"
        raise InputError.at(table.path, problem)
    return (varying or present)[0]


def _spelt_alike(readings: Sequence[Reading]) -> list[Reading]:
    """Names that differ only in letter case all take the spelling that comes first."""
    cells: dict[tuple[str, ...], str] = {}
    appraisers: dict[tuple[str, ...], str] = {}
    return [
        (cells.setdefault(folded(cell), cell), appraisers.setdefault(folded(who), who), value)
        for cell, who, value in readings
    ]


def _seen_once(lines: Sequence[int], names: Sequence[str]) -> list[tuple[int, str]]:
    counts = Counter(names)
    return [(line, name) for line, name in zip(lines, names, strict=True) if counts[name] == 1]


def _report(
    readings: Sequence[Reading], figure: str, by: str, tolerance: float | None
) -> GaugeReport:
    """A crossed study must be balanced, so it takes the complete cells' earliest trials."""
    trials: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for cell, appraiser, value in readings:
        trials[cell][appraiser].append(value)
    # Among several appraisers, cells that only one has seen are ordinary production.
    alone = len({appraiser for _, appraiser, _ in readings}) == 1
    shared = {cell: own for cell, own in trials.items() if alone or len(own) > 1}
    appraisers = sorted({name for own in shared.values() for name in own})
    fewest = {cell: min(len(own[name]) for name in appraisers) for cell, own in shared.items()}
    cells = sorted(cell for cell in shared if fewest[cell] >= 2)
    if len(cells) < 2:
        seen = f"; {len(cells)} of {len(shared)} are, by {some_of(appraisers)}" if shared else ""
        raise InputError(
            f"a gauge study needs two or more cells, each measured at least twice by every {by}"
            f"{seen}"
        )
    count = min(fewest[cell] for cell in cells)
    values = np.array([[shared[cell][name][:count] for name in appraisers] for cell in cells])
    study = gauge_study(values, tolerance)
    notes = []
    if lacking := sorted(shared.keys() - set(cells)):
        notes.append(f"left out, as not measured twice by every {by}: {some_of(lacking)}")
    if single := len(trials) - len(shared):
        notes.append(f"cells left out, as measured by only one {by}: {single}")
    if spare := sum(len(own) for cell in cells for own in shared[cell].values()) - values.size:
        notes.append(f"readings left out, as only the first {count} trials are complete: {spare}")
    if len(cells) < _FEWEST_CELLS:
        notes.append("so few cells say little of the process's own variation; use about ten")
    if alone:
        notes.append(
            f"there is only one {by}, so this study shows how well a reading repeats, "
            f"but not how much {by}s differ"
        )
    if study.too_few_categories:
        notes.append(
            "the gauge cannot tell these cells apart well enough for a control chart, which needs "
            f"{FEWEST_CATEGORIES} distinct categories; this study has {study.distinct_categories}. "
            "Check that the cells span the range of production"
        )
    bias = dict(zip(appraisers, (values.mean(axis=(0, 2)) - values.mean()).tolist(), strict=True))
    return GaugeReport(figure, False, True, tolerance, study, bias, tuple(notes))
