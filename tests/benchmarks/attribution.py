"""How often a change is found and rightly attributed, and how often a steady history alarms.

Every history is synthetic: 90 nightly lots, each shared between two rigs with 12 slots each.
Cells scatter by 2.5 % within a lot and lots by 0.8 %; one cell in 100 is 20 % low; a reference
check scatters by 0.1 %. Each rig has one harmless recalibration and one harmless firmware update
on random nights. The change comes on a random night from the 25th to the 70th. The method was
developed on seeds below 20,000, and these figures come from others.

    python -m tests.benchmarks.attribution
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from bench.core.figures import SLOPE
from bench.trends.baseline import estimate, with_sigma
from bench.trends.causes.changes import find_changes
from bench.trends.causes.evidence import Cells, Reference, RigRecord
from bench.trends.control import BatchCharts
from bench.trends.health_results import RigEvent
from bench.trends.request import Sigma
from bench.trends.spc.rules import choose
from bench.trends.spc.subgroups import Subgroups

NIGHTS, SLOTS, DAY_S, START_S = 90, 12, 86400.0, 1.75e9
HISTORIES, STEADY_HISTORIES = 200, 1000
FIRST_SEED = 7_000_000


@dataclass(frozen=True)
class Scenario:
    """`kind` is what changes, by `size`; `answer` is the right cause."""

    name: str
    kind: str | None
    size: float = 0.0
    answer: str | None = None
    rigs: int = 2
    lot_sd: float = 0.008
    references: bool = True
    ramp_nights: int = 1
    bad_share: float = 0.01


CHANGES = (
    Scenario("Cells -6 %", "cells", -0.06, "cells"),
    Scenario("Cells -2 %", "cells", -0.02, "cells"),
    Scenario("Cells -1 %", "cells", -0.01, "cells"),
    Scenario("Cells -6 % over 20 nights", "cells", -0.06, "cells", ramp_nights=20),
    Scenario("Cells -6 %, one rig", "cells", -0.06, "cells", rigs=1),
    Scenario("Cells -6 %, lots scatter 3 %", "cells", -0.06, "cells", lot_sd=0.03),
    Scenario("One rig's gain, +2 %", "gain", 0.02, "rig"),
    Scenario("One rig's gain, +4 % over 20 nights", "gain", 0.04, "rig", ramp_nights=20),
    Scenario("The only rig's gain, +3 %", "gain", 0.03, "rig", rigs=1),
    Scenario("The only rig's gain, +4 % over 20 nights", "gain", 0.04, "rig", 1, ramp_nights=20),
    Scenario("One rig's loop, +10 mΩ, -5 %", "loop", -0.05, "rig"),
    Scenario("One slot -8 %", "slot", -0.08, "slot"),
    Scenario("One slot -4 %", "slot", -0.04, "slot"),
    Scenario("A calibration, +3 %", "calibration", 0.03, "calibration"),
    Scenario("Firmware, +3 %, unseen by references", "firmware", 0.03, "firmware"),
    Scenario("Cells -6 %, one rig, no references", "cells", -0.06, "cannot tell", 1, 0.008, False),
)
STEADY = (
    Scenario("Two rigs", None),
    Scenario("One rig", None, rigs=1),
    Scenario("Lots scatter 3 %", None, lot_sd=0.03),
    Scenario("One cell in 25 is 20 % low", None, bad_share=0.04),
)
CHARTS = (
    *(("quiet", sigma) for sigma in (Sigma.WITHIN, Sigma.BETWEEN, Sigma.AUTO)),
    *((names, Sigma.BETWEEN) for names in ("western-electric", "nelson", "ewma", "cusum")),
)


def history(scenario, seed):
    """The cells and the rigs' records of one history, and the night of its change."""
    rng = np.random.default_rng(seed)
    onset = int(rng.integers(25, 71))
    effect = scenario.size * np.clip((np.arange(NIGHTS) - onset + 1) / scenario.ramp_nights, 0, 1)
    night, rig, slot = (a.ravel() for a in np.indices((NIGHTS, scenario.rigs, SLOTS)))
    hit = {"cells": night >= 0, "slot": (rig == 0) & (slot == 4)}.get(scenario.kind, rig == 0)
    relative = (
        rng.normal(0, scenario.lot_sd, NIGHTS)[night]
        + rng.normal(0, 0.003, scenario.rigs)[rig]
        + rng.normal(0, 0.025, len(night))
        - 0.2 * (rng.random(len(night)) < scenario.bad_share)
        + hit * effect[night]
    )
    worn = hit * (night >= onset) * (scenario.kind == "loop")
    names = tuple(f"bench-{k + 1}" for k in range(scenario.rigs))
    cells = Cells(
        batch_names=tuple(f"L{k}" for k in range(NIGHTS)),
        rig_names=names,
        batch=night,
        rig=rig,
        slot=slot + 3,
        at=START_S + DAY_S * night + 60.0 * (slot + 1),
        value=121.6 * (1 + relative),
        loop_ohm=0.02 + 0.01 * worn + rng.normal(0, 3e-4, len(night)),
    )
    checks = START_S + DAY_S * np.arange(NIGHTS)
    records = {}
    for name in names:
        faulty = name == names[0]
        shift = effect * (faulty and scenario.kind in ("gain", "calibration"))
        loads = [Reference(checks, shift + rng.normal(0, 0.001, NIGHTS)) for _ in range(2)]
        events = []
        for kind in ("firmware", "calibration"):
            day = onset if faulty and scenario.kind == kind else rng.integers(1, NIGHTS)
            events.append(RigEvent(datetime.fromtimestamp(checks[day], UTC), kind, "a", "b"))
        records[name] = RigRecord(tuple(loads) if scenario.references else (), tuple(events))
    return cells, records, onset


def changes_in(scenario, seed):
    cells, records, onset = history(scenario, seed)
    return find_changes(cells, lambda *_: records, SLOPE)[0], onset


def score(scenario, histories, first_seed=0):
    """The shares of histories found, right, undecided and wrong, and the median date error.

    A history is judged by its clearest change.
    """
    counts, late = np.zeros(4), []
    for seed in range(first_seed, first_seed + histories):
        changes, onset = changes_in(scenario, seed)
        if changes:
            change = max(changes, key=lambda c: abs(c.size) / c.u_size)
            right = change.cause == scenario.answer
            undecided = not right and change.cause == "cannot tell"
            counts += (1, right, undecided, not right and not undecided)
            late.append(abs(int(change.batch[1:]) - onset - (scenario.ramp_nights - 1) / 2))
    return (*(counts / histories), float(np.median(late)) if late else float("nan"))


def false_alarms(scenario, histories, first_seed=0):
    """The share of steady histories in which any change is reported."""
    seeds = range(first_seed + 10_000, first_seed + 10_000 + histories)
    return np.mean([bool(changes_in(scenario, seed)[0]) for seed in seeds])


def signal_rate(rule_names, sigma, lot_sd, histories):
    """The share of steady batches after a baseline of 25 that signal. No cell is bad."""
    rng, rates = np.random.default_rng(FIRST_SEED), []
    for _ in range(histories):
        values = rng.normal(1, lot_sd, (NIGHTS, 1)) + rng.normal(0, 0.025, (NIGHTS, 2 * SLOTS))
        groups = Subgroups.of(values.ravel(), [2 * SLOTS] * NIGHTS)
        limits = with_sigma(estimate(["lot"] * 25, groups[:25]), sigma)
        signals = BatchCharts(groups, limits, 0).columns(choose(rule_names))["signals"]
        rates.append(np.mean([bool(own) for own in signals[25:]]))
    return np.mean(rates)


def main():
    print(f"Synthetic histories, {HISTORIES} for each row.\n")
    print("| Change | Right cause | Found | Right | Cannot tell | Wrong | Median date error |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for scenario in CHANGES:
        *shares, nights = score(scenario, HISTORIES, FIRST_SEED)
        cells = " | ".join(f"{100 * share:.1f} %" for share in shares)
        print(f"| {scenario.name} | {scenario.answer} | {cells} | {nights:g} nights |")
    print(f"\n| Steady synthetic history | With a false change, of {STEADY_HISTORIES} |\n|---|--:|")
    for scenario in STEADY:
        share = false_alarms(scenario, STEADY_HISTORIES, FIRST_SEED)
        print(f"| {scenario.name} | {100 * share:.1f} % |")
    print("\n| Steady batches that signal | Lots alike | Lots scatter 0.8 % |\n|---|--:|--:|")
    for names, sigma in CHARTS:
        rates = (signal_rate([names], sigma, lot_sd, STEADY_HISTORIES) for lot_sd in (0, 0.008))
        cells = " | ".join(f"{100 * rate:.1f} %" for rate in rates)
        print(f"| `--rules {names} --sigma {sigma}` | {cells} |")


if __name__ == "__main__":
    main()
