"""What a trend says. Values are in the figure's unit; None means that there is none."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from bench.core.audit import TrailEntry
from bench.core.results import SIMULATED_KINDS
from bench.trends.request import Retest, Sigma

Cause = Literal["cells", "rig", "slot", "firmware", "calibration", "cannot tell"]
FEWEST_FOR_AN_INDEX = 30
"""With fewer cells a capability index is uncertain by over a quarter, so only JSON has it."""


@dataclass(frozen=True)
class Setup:
    """The conditions that make results alike. `id` is the same in any store."""

    id: str
    description: str
    method: str
    rig_kind: str
    taus_s: tuple[float, ...]
    window_s: tuple[float, float] | None
    reference_loop_ohm: float | None
    results: int
    first_at: datetime
    last_at: datetime
    capacitance_per_v: float | None = None
    conditions: Mapping[str, float] = field(default_factory=dict, hash=False)

    @property
    def simulated(self) -> bool:
        return self.rig_kind in SIMULATED_KINDS


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Capability:
    """Cp and Cpk use the control chart's sigma of a cell; Pp and Ppk that of all the cells."""

    cells: int
    cp: Estimate | None
    cpk: Estimate | None
    pp: Estimate | None
    ppk: Estimate | None
    cpl: float | None
    cpu: float | None

    @property
    def is_telling(self) -> bool:
        return self.cells >= FEWEST_FOR_AN_INDEX


@dataclass(frozen=True)
class Recent:
    """The process as it is now: the last 25 batches shown, or fewer if it changed among them."""

    first_batch: str
    batches: int
    cells: int
    mean: float
    yield_fraction: float | None
    performance: Capability | None


@dataclass(frozen=True)
class Baseline:
    """What the limits come from.

    `sigma_within` is that of cells in one batch, `sigma_between` that of the batches' true means,
    `sigma_means` that of their measured means, and `sigma_overall` that of all cells. `n` is the
    usual batch size. `lots_differ` says that the means scatter more than `sigma_within` explains.
    """

    batches: tuple[str, ...]
    cells: int
    n: int
    center: float
    sigma_kind: Sigma
    sigma_within: float | None
    sigma_between: float | None
    sigma_means: float | None
    sigma_overall: float | None
    within_df: float
    lots_differ: bool
    frozen_at: datetime | None = None


@dataclass(frozen=True)
class ChartPoint:
    """One batch on one control chart."""

    value: float
    center: float
    lcl: float
    ucl: float


@dataclass(frozen=True)
class BatchPoint:
    """One batch: its statistics, its place on each chart, and the rules that it breaks.

    `lcl` and `ucl` are the limits of `mean`, at this batch's size. `spread` is of the kind that
    `Trend.spread_kind` names. The CUSUM sums are in standard errors, and are never negative.
    """

    batch: str
    n: int
    mean: float
    signals: tuple[str, ...]
    measured_at: datetime
    in_baseline: bool
    sd: float | None
    min: float
    max: float
    lcl: float | None
    ucl: float | None
    spread: ChartPoint | None
    ewma: ChartPoint | None
    cusum_high: float | None
    cusum_low: float | None
    yield_fraction: float | None
    outliers: int
    rigs: tuple[str, ...]


@dataclass(frozen=True)
class Outlier:
    """A cell far from the rest of its batch: `score` sigmas from their median."""

    serial: str
    batch: str
    value: float
    score: float
    rig: str | None
    slot: int | None
    trail: tuple[TrailEntry, ...] = ()


@dataclass(frozen=True)
class Change:
    """A lasting step in the figure. `batch` is the first after it; `summary` is for people."""

    batch: str
    at: datetime
    before: float
    after: float
    size: float
    u_size: float
    percent: float | None
    cause: Cause
    rigs: tuple[str, ...]
    slot: int | None
    summary: str


@dataclass(frozen=True)
class Counts:
    """The results of the batches shown. Only `cells` are in the statistics."""

    cells: int
    retests: int
    error: int
    pending: int
    no_value: int


@dataclass(frozen=True)
class Trend:
    """One figure of one part, batch by batch.

    `center`, `sigma`, `lcl`, `ucl`, `cpk` and `capability` come from the baseline; `lcl` and `ucl`
    hold at its usual batch size. `performance` and `yield_fraction` cover the batches shown.
    `label` and `unit` are the figure's for people, such as "slope" and "F/Ω". `notes` are
    sentences that a reader must see.
    """

    part: str
    figure: str
    label: str
    unit: str
    center: float
    sigma: float | None
    lcl: float | None
    ucl: float | None
    cpk: float | None
    lsl: float | None
    usl: float | None
    simulated: bool
    complete: bool
    setups: tuple[Setup, ...]
    retest: Retest
    rules: tuple[str, ...]
    baseline: Baseline
    capability: Capability | None
    performance: Capability | None
    yield_fraction: float | None
    counts: Counts
    spread_kind: Literal["range", "sd", "moving range"]
    cusum_limit: float
    batches: tuple[BatchPoint, ...]
    changes: tuple[Change, ...]
    outliers: tuple[Outlier, ...]
    notes: tuple[str, ...]
    recent: Recent | None = None

    @property
    def signals(self) -> bool:
        """Whether any batch shown breaks a rule."""
        return any(batch.signals for batch in self.batches)
