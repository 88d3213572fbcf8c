"""Whether it was the cells or the rig. The benchmark measures the rates more finely."""

from dataclasses import replace

import numpy as np
import pytest

from bench.core.results import RunRecord
from bench.history.store import Store
from tests.bench.history import records
from tests.bench.trends.stores import add, batches, day, normal_lots, trend_of
from tests.benchmarks import attribution

CLEAR = [s for s in attribution.CHANGES if abs(s.size) >= 0.02]


@pytest.mark.parametrize("scenario", CLEAR, ids=lambda scenario: scenario.name)
def test_a_clear_change_is_found_and_rightly_attributed(scenario):
    _, right, _, wrong, _ = attribution.score(scenario, 24)
    assert right >= 0.75
    assert wrong <= 0.2


def test_a_slow_drift_of_the_cells_is_told_once_and_no_rig_is_blamed():
    drift = attribution.Scenario("drift", "cells", -0.06, ramp_nights=20)
    for seed in range(10, 35):
        changes, _ = attribution.changes_in(drift, seed)
        assert {change.cause for change in changes} <= {"cells", "cannot tell"}
        assert -7.5 < sum(change.percent for change in changes) < -4


@pytest.mark.parametrize("bad_share", [0, 0.04])
def test_steady_histories_seldom_show_a_change_even_with_stray_bad_cells(bad_share):
    assert attribution.false_alarms(replace(attribution.STEADY[0], bad_share=bad_share), 50) <= 0.08


def checks(store, gains, rig_kind="hardware", calibrated_from=None):
    """A nightly check of rig `a`, whose current reads high by each night's gain."""
    noise, runs = np.random.default_rng(4), []
    for night, gain in enumerate(gains):
        run = records.run(run_id=f"check-{rig_kind}-{night}", started_at=day(night - 0.01))
        check = records.verification(run)
        c, r = noise.normal((gain, 1 / (1 + gain) - 1), 3e-4)
        later = calibrated_from is not None and night >= calibrated_from
        station = replace(check.station, rig="a", rig_kind=rig_kind, calibration_id=f"c{later:d}")
        load = replace(check.loads[0], c_residual=c, r_residual=r, pulses=())
        check = replace(check, station=station, passed=True, loads=(load,))
        runs.append(RunRecord(run, (check,), ()))
    Store(store).add_records(runs)


GAIN = 1.04**0.5 - 1  # The slope goes with its square, so it moves by 4.0 %.


@pytest.mark.parametrize(
    ("gain", "rig_kind", "calibrated_from", "ending"),
    [
        (0.0, "hardware", 10, "Likely cause: the cells. The dummy loads did not move."),
        (GAIN, "hardware", 10, "Likely cause: the rig. The dummy loads moved too, by +4.0 %."),
        (
            GAIN,
            "hardware",
            25,
            "Likely cause: the calibration. The dummy loads moved too, by +4.0 %. "
            "The calibration changed from c0 to c1.",
        ),
        (
            GAIN,
            "sim",
            25,
            "unclear. There are too few good reference checks to tell whether the rig moved.",
        ),
    ],
)
def test_a_stored_change_is_set_against_the_same_rigs_checks(
    tmp_path, gain, rig_kind, calibrated_from, ending
):
    later = np.arange(40) >= 25
    lots = normal_lots(40) * np.where(later, 1.04, 1)[:, None]
    add(tmp_path, batches(lots, rig="a", rig_kind="hardware"))
    checks(tmp_path, gain * later, rig_kind, calibrated_from)
    (change,) = trend_of(tmp_path).changes
    assert (change.batch, change.at, change.percent) == ("B25", day(25), pytest.approx(4, abs=0.5))
    assert change.summary.endswith(ending)


def test_a_change_is_placed_among_batches_that_share_a_date(tmp_path):
    lots = normal_lots(40) - 8 * (np.arange(40) >= 17)[:, None]
    (change,) = trend_of(add(tmp_path, batches(lots, measured_at=day(0)))).changes
    assert (change.batch, change.at) == ("B17", day(0))


def test_a_new_rig_that_reads_high_is_blamed(tmp_path):
    old = batches(normal_lots(40), rig="a")
    new = batches(normal_lots(15, seed=1) + 10, 25, rig="b")
    (change,) = trend_of(add(tmp_path, old + new)).changes
    assert (change.batch, change.cause, change.rigs) == ("B25", "rig", ("b",))
