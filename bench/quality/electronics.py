"""The flaws of real electronics, each with the most of it that a sound rig may have."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot

from bench.core.points import Finding
from bench.core.results import LoadCheck
from bench.estimators.flaws import SETTLING_LIMIT_OHM
from bench.specs.rig import RigSpec

_SHOWN = {"a": (1e9, "nA"), "h": (1e6, "µH"), "ohm": (1e3, "mΩ"), "share": (100, "%")}


@dataclass(frozen=True)
class Flaw:
    """`limit` is in the unit that `suffix` names. `seen` has a {} for the size."""

    cause: str
    limit: float
    suffix: str
    seen: str
    advice: str


LEAKAGE = Flaw(
    *("leakage", 60e-9, "a", "leakage into the open bus is {}"),
    "clean the board around the bus, and check the charger's switch and the slots' relays",
)
HUM = Flaw(
    *("hum", 4.5, "counts", "mains hum has a peak of {}"),
    "twist the sense leads, keep them from transformers, and earth the rig at one point",
)
INDUCTANCE = Flaw(
    *("inductance", 4.5e-6, "h", "the loop's inductance is {}"),
    "shorten its wires and run them side by side, and use no wire-wound resistor in it",
)
SCATTER = Flaw(
    *("contact_scatter", 0.004, "ohm", "the loop changes by {} from one closing to another"),
    "clean or replace the slot's contacts or its relay",
)
SETTLING = Flaw(
    *("unsteady_contact", SETTLING_LIMIT_OHM, "ohm", "the loop settles by {} in a pulse"),
    SCATTER.advice,
)
ABSORPTION = Flaw(
    *("absorption", 0.005, "share", "a dummy load slowly gives {} more charge than its file says"),
    "characterise it down to a lower frequency, or use better capacitors",
)


def nonlinearity_of(rig: RigSpec) -> Flaw:
    seen = "the voltage channel strays from a straight line by {}"
    advice = (
        "see with a meter that the charger is linear, check the amplifiers, or replace the board"
    )
    return Flaw("nonlinearity", rig.front_end.inl_counts, "counts", seen, advice)


@dataclass(frozen=True)
class Size:
    """How much of a flaw a rig has. It is too much only if it passes the limit by its `doubt`."""

    flaw: Flaw
    value: float
    doubt: float = 0.0

    def _shown(self, value: float) -> str:
        factor, unit = _SHOWN.get(self.flaw.suffix, (1, self.flaw.suffix))
        return f"{float(f'{round(value * factor, 2):.2g}') + 0.0:g} {unit}"

    @property
    def text(self) -> str:
        doubt = f" (to within {self._shown(self.doubt)})" if self.doubt else ""
        seen = self.flaw.seen.format(self._shown(self.value) + doubt)
        coarse = self.doubt > self.flaw.limit and not self._is_beyond
        finer = ", finer than this rig can tell" if coarse else ""
        return f"{seen}; the limit is {self._shown(self.flaw.limit)}{finer}"

    @property
    def _is_beyond(self) -> bool:
        return abs(self.value) - self.doubt > self.flaw.limit

    @property
    def findings(self) -> list[Finding]:
        if not self._is_beyond:
            return []
        return [Finding(self.flaw.cause, f"{self.text}; {self.flaw.advice}")]


def supply_dip(checks: Sequence[LoadCheck], rig: RigSpec) -> Size | None:
    """The least dip that each load of a check shows.

    With a dip d, the loop's voltage reads high, so every R reads low by d·R_loop beyond what the
    gain seen in C explains. Behind a small loop that hardly shows, and a dip is a gain error.
    """
    surest: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for check in checks:
        loop_ohm = max(check.loop_ohm or 0.0, rig.least_loop_ohm)
        for point in check.points:
            gain, r_ohm = point.c_f / point.twin_c_f, point.twin_r_ohm
            doubt_ohm = hypot(point.band_r_ohm, r_ohm * point.band_c_f / point.twin_c_f)
            dip = (r_ohm - point.r_ohm * gain) / loop_ohm
            surest[check.slot].append((doubt_ohm / loop_ohm, dip))
    if len(surest) < 2 or rig.instruments:  # A scope's converters have a reference of their own.
        return None
    doubt, dip = min(map(min, surest.values()), key=lambda found: found[1])
    seen = "the converters' supply dips by {} in a pulse"
    advice = "give the 3.3 V a regulator of its own, and join its ground at the star point"
    flaw = Flaw("supply_dip", rig.front_end.supply_dip, "share", seen, advice)
    return Size(flaw, max(dip, 0.0), doubt)


def dip_behind_wrong_loads(checks: Sequence[LoadCheck], rig: RigSpec) -> list[Finding]:
    """A dip that is likely, though not certain, explains loads that are all wrong in R."""
    dip = supply_dip(checks, rig)
    return replace(dip, doubt=0.0).findings if dip and dip.value > dip.doubt / 2 else []
