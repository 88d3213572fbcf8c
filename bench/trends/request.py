"""What a trend is asked for: which results, and how they are charted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from bench.errors import InputError

DEFAULT_BASELINE = 25


class Retest(StrEnum):
    """Which of a cell's valid results counts."""

    FIRST = "first"
    LAST = "last"


class Sigma(StrEnum):
    """Which variation the control limits allow for.

    The standard error of a batch of n cells is σ_within/√n for `within`, √(σ²_between +
    σ²_within/n) for `between`, and the means' moving range over d2 for `individuals`, which is the
    default when batches have one cell.
    `auto` is `between` if the baseline's lots differ, and otherwise as if none were asked for.
    """

    WITHIN = "within"
    BETWEEN = "between"
    INDIVIDUALS = "individuals"
    AUTO = "auto"


class Appraiser(StrEnum):
    """What a gauge study compares. Operators are compared only in a table of readings."""

    RIG = "rig"
    SLOT = "slot"
    OPERATOR = "operator"


@dataclass(frozen=True)
class Selection:
    """The results of one part.

    `rigs`, `slots` and `where` (batch-file columns) choose cells. `batches`, `since` and `until`
    only choose which batches are shown, so they never move the limits. `until` is exclusive.
    `setups` names the setups to take, by id or as `latest`; `pool` takes them all. Both pass
    over simulated setups if there is a real one.
    """

    part: str
    figure: str | None = None
    rigs: tuple[str, ...] = ()
    slots: tuple[int, ...] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    batches: tuple[str, ...] = ()
    since: datetime | None = None
    until: datetime | None = None
    setups: tuple[str, ...] = ()
    pool: bool = False
    retest: Retest = Retest.FIRST

    def __post_init__(self) -> None:
        _require_zone(since=self.since, until=self.until)
        if self.since and self.until and self.since >= self.until:
            raise InputError("--since must be before --until")
        if self.setups and self.pool:
            raise InputError("give --setup or --pool, not both")
        for name in ("rigs", "batches", "setups"):
            if isinstance(getattr(self, name), str):
                raise InputError(
                    f"{name} takes a tuple of names, such as ('{getattr(self, name)}',)"
                )


@dataclass(frozen=True)
class Charting:
    """How the batches are judged.

    With neither `baseline` nor `baseline_from`, a frozen baseline is used if the store has one.
    With neither `lsl` nor `usl`, the limits are those that judged the latest result.
    """

    baseline: int | None = None
    baseline_from: datetime | None = None
    sigma: Sigma | None = None
    rules: tuple[str, ...] = ()
    lsl: float | None = None
    usl: float | None = None

    def __post_init__(self) -> None:
        if self.baseline is not None and self.baseline < 1:
            raise InputError(f"--baseline {self.baseline}: give a number of batches, 1 or more")
        _require_zone(baseline_from=self.baseline_from)
        check_specification(self.lsl, self.usl)


def _require_zone(**times: datetime | None) -> None:
    for name, time in times.items():
        if time is not None and time.tzinfo is None:
            raise InputError(f"{name} {time} has no time zone; give it tzinfo=UTC")


def check_specification(lsl: float | None, usl: float | None) -> None:
    """Refuse specification limits that are not finite, or not in order."""
    for name, limit in (("--lsl", lsl), ("--usl", usl)):
        if limit is not None and not math.isfinite(limit):
            raise InputError(f"{name} {limit}: give a finite number")
    if lsl is not None and usl is not None and lsl >= usl:
        raise InputError(f"--lsl {lsl:g} must be below --usl {usl:g}")
