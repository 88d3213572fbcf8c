"""What the history says of a rig. Residuals are measured / twin − 1."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from bench.core.points import Finding

EventKind = Literal["firmware", "calibration"]
UNCALIBRATED = (
    "It was never calibrated, so its results rest on nominal component values; "
    "run `capbench calibrate`."
)


@dataclass(frozen=True)
class Residual:
    """One dummy load in one reference check."""

    checked_at: datetime
    c_residual: float | None
    r_residual: float | None
    passed: bool


@dataclass(frozen=True)
class LoadHealth:
    """One dummy load on one current range, in order of time."""

    slot: int
    load: str
    current_range: int | None
    residuals: tuple[Residual, ...]


@dataclass(frozen=True)
class LoopDay:
    """A slot's median loop resistance on one day."""

    day: date
    loop_ohm: float


@dataclass(frozen=True)
class SlotHealth:
    """One slot. `loop_ohm` is its level now, and `loop_rise_ohm` the rise since its first days.

    `relay_operations` counts the closings that the store knows of: one for each sweep.
    """

    slot: int
    relay_operations: int
    errors: int
    loop_ohm: float | None
    loop_rise_ohm: float | None
    days: tuple[LoopDay, ...]


@dataclass(frozen=True)
class RigEvent:
    """The first use of another firmware or calibration."""

    at: datetime
    kind: EventKind
    before: str | None
    after: str | None


@dataclass(frozen=True)
class RigHealth:
    """One rig. `findings` are what needs attention; a sound rig has none."""

    rig: str
    rig_kind: str
    simulated: bool
    firmware: str | None
    calibration_id: str | None
    calibration_expires_at: datetime | None
    calibration_days_left: float | None
    checks: int
    failed_checks: int
    last_checked_at: datetime | None
    last_check_passed: bool | None
    loads: tuple[LoadHealth, ...]
    slots: tuple[SlotHealth, ...]
    events: tuple[RigEvent, ...]
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
