"""False and missed changes in series whose noise is awkward.

Each series is 120 nightly batch means with noise of σ = 1, or as its row says. It has no step, or
one true step of 2 or 4 σ, up or down, on a random night from the 30th to the 90th. It counts as
found if a step in its direction is reported within 7 nights of it. Any other step is false. The
method was developed on seeds below 10,000, and these figures come from others.

    python -m tests.benchmarks.change_points
"""

import numpy as np
from scipy.signal import lfilter

from bench.trends.causes.track import Track

NIGHTS, SERIES, DAY_S, NEAR = 120, 500, 86400.0, 7
FIRST_SEED = 7_000_000
FALSE_ALARMS = 0.01


def _noise_changes(rng, days, factor):
    louder = np.arange(NIGHTS) >= rng.integers(20, 100)
    return rng.normal(size=NIGHTS) * np.where(louder ^ (rng.random() < 0.5), factor, 1)


def _wave(rng, days, period, amplitude):
    return rng.normal(size=NIGHTS) + amplitude * np.sin(2 * np.pi * (days / period + rng.random()))


def _weekend(rng, days):
    return rng.normal(size=NIGHTS) + 3 * ((days + rng.integers(7)) % 7 < 2)


def _correlated(rng, days, phi):
    return lfilter([(1 - phi**2) ** 0.5], [1, -phi], rng.normal(size=NIGHTS + 50))[50:]


def _turns(rng, days, nights):
    return rng.normal(size=NIGHTS) + 3 * ((np.arange(NIGHTS) + rng.integers(10)) // nights % 2)


SKIPPING = "A weekly wave of ±3 σ, one night in five missed"
CASES = {
    "Steady": lambda rng, _: rng.normal(size=NIGHTS),
    "Heavy tails (Student's t, 3 degrees)": lambda rng, _: rng.standard_t(3, NIGHTS),
    "The noise doubles, or halves": lambda *both: _noise_changes(*both, 2),
    "The noise triples, or falls to a third": lambda *both: _noise_changes(*both, 3),
    "The noise grows slowly to 3 σ": lambda rng, _: rng.normal(0, np.linspace(1, 3, NIGHTS)),
    "Weekends 3 σ higher": _weekend,
    SKIPPING: lambda *both: _wave(*both, 7, 3),
    "A wave of ±1 σ, every 30 to 60 nights": lambda r, d: _wave(r, d, r.uniform(30, 60), 1),
    "A wave of ±3 σ, every 30 to 60 nights": lambda r, d: _wave(r, d, r.uniform(30, 60), 3),
    "Two rigs 3 σ apart alternate nightly": lambda *both: _turns(*both, 1),
    "Two rigs 3 σ apart alternate every 5 nights": lambda *both: _turns(*both, 5),
    "Autocorrelation 0.3": lambda *both: _correlated(*both, 0.3),
    "Autocorrelation 0.7": lambda *both: _correlated(*both, 0.7),
}


def outcome(case, size, seed):
    """Whether the true step was found, and whether a false one was."""
    rng = np.random.default_rng([seed, list(CASES).index(case), size])
    days = np.cumsum(rng.geometric(0.8 if case == SKIPPING else 1, NIGHTS))
    onset, sign = rng.integers(30, 91), rng.choice([-1, 1])
    values = 100 + CASES[case](rng, days) + sign * size * (np.arange(NIGHTS) >= onset)
    steps = [step for _, step in Track(DAY_S * days, values, FALSE_ALARMS).steps]
    found = any(size * sign * step.size > 0 and abs(step.index - onset) <= NEAR for step in steps)
    return found, len(steps) > found


def rates(case, size, seeds):
    """The shares of series in which the true step was missed, and a false one reported."""
    found, false = np.mean([outcome(case, size, seed) for seed in seeds], axis=0)
    return 1 - found, false


def main(seeds=range(FIRST_SEED, FIRST_SEED + SERIES)):
    print(f"Synthetic series, {len(seeds)} for each figure.\n")
    print("| Noise | No step: false | 2 σ: missed | 2 σ: false | 4 σ: missed | 4 σ: false |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in CASES:
        shares = [share for size in (0, 2, 4) for share in rates(case, size, seeds)][1:]
        print(f"| {case} | {' | '.join(f'{100 * share:.1f} %' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
