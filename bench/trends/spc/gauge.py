"""Gauge R&R by crossed analysis of variance, with cells and appraisers as random effects."""

import math
from dataclasses import dataclass

from scipy.special import fdtrc

from bench.core.arrays import Array
from bench.errors import InputError

STUDY_SIGMAS = 6
KEEP_INTERACTION_BELOW_P = 0.25
FEWEST_CATEGORIES = 5
"""What the AIAG's Measurement Systems Analysis manual asks of a gauge for process control."""


@dataclass(frozen=True)
class AnovaRow:
    """One row of the analysis of variance."""

    source: str
    df: int
    sum_of_squares: float
    mean_square: float
    f: float | None
    p: float | None


@dataclass(frozen=True)
class Component:
    """One cause of variation. Study variation is 6 sigma."""

    source: str
    variance: float
    sigma: float
    percent_contribution: float
    percent_study_variation: float
    percent_tolerance: float | None


@dataclass(frozen=True)
class GaugeStudy:
    """How much of the variation is the measurement's own.

    `verdict` follows the share of the tolerance, or of the study variation if there is no
    tolerance: acceptable under 10 %, marginal up to 30 %, unacceptable above.
    """

    cells: int
    appraisers: int
    trials: int
    percent_tolerance: float | None
    percent_study_variation: float
    distinct_categories: int | None
    verdict: str
    interaction_pooled: bool
    anova: tuple[AnovaRow, ...]
    components: tuple[Component, ...]

    @property
    def too_few_categories(self) -> bool:
        """A gauge may be fine for a wide tolerance, and still not tell one cell from another."""
        return (self.distinct_categories or FEWEST_CATEGORIES) < FEWEST_CATEGORIES


def _row(name: str, df: int, squares: float, against: AnovaRow | None = None) -> AnovaRow:
    mean_square = squares / df if df else 0.0
    if against is None or not (df and against.mean_square):
        return AnovaRow(name, df, squares, mean_square, None, None)
    f = mean_square / against.mean_square
    return AnovaRow(name, df, squares, mean_square, f, float(fdtrc(df, against.df, f)))


def _anova(readings: Array) -> tuple[AnovaRow, AnovaRow, AnovaRow, AnovaRow]:
    cells, appraisers, trials = readings.shape
    centred = readings - readings.mean()
    pair = centred.mean(axis=2)
    cell, appraiser = pair.mean(axis=1), pair.mean(axis=0)
    error = _row(
        "repeatability",
        cells * appraisers * (trials - 1),
        float(((centred - pair[:, :, None]) ** 2).sum()),
    )
    both = _row(
        "interaction",
        (cells - 1) * (appraisers - 1),
        trials * float(((pair - cell[:, None] - appraiser) ** 2).sum()),
        error,
    )
    noise = both if both.df else error
    return (
        _row("cells", cells - 1, appraisers * trials * float((cell**2).sum()), noise),
        _row("appraisers", appraisers - 1, cells * trials * float((appraiser**2).sum()), both),
        both,
        error,
    )


def gauge_study(readings: Array, tolerance: float | None = None) -> GaugeStudy:
    """The study of `readings[cell, appraiser, trial]`, with at least two cells and two trials.

    With one appraiser it is a one-way analysis, which has repeatability alone.
    An interaction that the data do not show (p > 0.25) is pooled with repeatability. A variance
    that comes out negative is taken as 0. Distinct categories are ⌊1.41 · σ_cells / σ_gauge⌋.
    """
    cells, appraisers, trials = readings.shape
    if readings.min() == readings.max():
        raise InputError("every reading is the same; record more digits, or use cells that differ")
    anova = cell, appraiser, both, error = _anova(readings)
    pooled = both.p is not None and both.p > KEEP_INTERACTION_BELOW_P
    repeat, noise = error.mean_square, both.mean_square
    if pooled or appraisers == 1:
        repeat = noise = (both.sum_of_squares + error.sum_of_squares) / (both.df + error.df)
    of_interaction = max((noise - repeat) / trials, 0.0)
    of_appraisers = max((appraiser.mean_square - noise) / (cells * trials), 0.0)
    of_cells = max((cell.mean_square - noise) / (appraisers * trials), 0.0)
    of_gauge = repeat + of_appraisers + of_interaction
    total = of_gauge + of_cells

    def component(name: str, variance: float) -> Component:
        sigma, share = math.sqrt(variance), variance / total
        used = 100 * STUDY_SIGMAS * sigma / tolerance if tolerance else None
        return Component(name, variance, sigma, 100 * share, 100 * math.sqrt(share), used)

    gauge = component("gauge", of_gauge)
    judged = gauge.percent_tolerance
    judged = gauge.percent_study_variation if judged is None else judged
    resolved = of_gauge > 1e-24 * total
    return GaugeStudy(
        cells=cells,
        appraisers=appraisers,
        trials=trials,
        percent_tolerance=gauge.percent_tolerance,
        percent_study_variation=gauge.percent_study_variation,
        distinct_categories=max(int(1.41 * (of_cells / of_gauge) ** 0.5), 1) if resolved else None,
        verdict="acceptable" if judged < 10 else "marginal" if judged <= 30 else "unacceptable",
        interaction_pooled=pooled,
        anova=tuple(row for row in anova if row.df),
        components=(
            gauge,
            component("repeatability", repeat),
            component("reproducibility", of_appraisers + of_interaction),
            component("appraisers", of_appraisers),
            component("interaction", of_interaction),
            component("cells", of_cells),
            component("total", total),
        ),
    )
