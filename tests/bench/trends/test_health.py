from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from bench.core.results import RunRecord
from bench.errors import InputError
from bench.history.store import Store
from bench.history.views import connect
from bench.trends.health import rig_health
from tests.bench.history import records
from tests.bench.trends.stores import add, day

DUE = records.STATION.calibration_expires_at
EARLY = DUE - timedelta(days=30)


def checked(store, residuals, last_passed=True, **station):
    """A nightly check, with the C residual of each load in each night's row."""
    noise, runs = np.random.default_rng(0), []
    for night, row in enumerate(residuals):
        run = records.run(night, run_id=f"{station}-{night}")
        check = records.verification(run)
        loads = tuple(
            replace(check.loads[0], slot=slot, c_residual=noise.normal(c, 2e-4), pulses=())
            for slot, c in enumerate(row, 1)
        )
        passed = last_passed or night < len(residuals) - 1
        check = replace(
            check, loads=loads, passed=passed, station=replace(check.station, **station)
        )
        runs.append(RunRecord(run, (check,), ()))
    Store(store).add_records(runs)
    return store


def health_of(store, now=EARLY):
    with connect(store) as history:
        (health,) = rig_health(history, now=now)
    return health


def causes(health):
    return [(finding.cause, finding.slot) for finding in health.findings]


def test_a_sound_rig_has_no_finding_until_its_calibration_nears(tmp_path):
    health = health_of(checked(tmp_path, [(0.003, 0)] * 20))
    assert (health.findings, health.checks, health.calibration_days_left) == ((), 20, 30)
    assert [(slot.slot, slot.relay_operations) for slot in health.slots] == [(1, 20), (2, 20)]
    assert causes(health_of(tmp_path, DUE - timedelta(days=3))) == [("calibration_due", None)]
    assert causes(health_of(tmp_path, DUE)) == [("calibration_expired", None)]


@pytest.mark.parametrize(
    ("levels", "slots", "advice"),
    [
        ([(0, 0), (0, 0.007)], [2], "check that load"),
        ([(0, 0), (0.007, 0.007)], [1, 2], "check the rig's gain"),
        ([(0, 0), (0, 0.003), (0, 0.006)], [2], "check that load"),
        ([(0, 0), (0.007, 0.007), (0, 0)], [], None),
        ([(0.008, 0.008), (0, 0)], [], None),
    ],
)
def test_loads_that_left_their_twins_are_named_until_they_return(tmp_path, levels, slots, advice):
    health = health_of(checked(tmp_path, np.repeat(levels, 10, axis=0).tolist()))
    assert causes(health) == [("load_moved", slot) for slot in slots]
    assert all(advice in f.message and "since 2026-03-14" in f.message for f in health.findings)


def test_a_failed_last_check_gives_its_reason(tmp_path):
    health = health_of(checked(tmp_path, [(0,)] * 3, last_passed=False))
    assert (health.failed_checks, health.last_check_passed) == (1, False)
    assert health.findings[0].message == "the reference check of 2026-03-06 failed: No current"


def test_worn_and_failing_slots_are_named_and_one_odd_day_is_not(tmp_path):
    loops = {3: [0.02] * 8 + [0.03] * 2, 4: [0.02] * 9 + [0.05], 5: [0.02] * 7 + [None] * 3}
    fault = {"verdict": "ERROR", "fault": {"cause": "empty", "message": "no current"}}
    rows = [
        {"rig": "a", "rig_kind": "hardware", "slot": slot, "measured_at": day(k), "loop_ohm": loop}
        | ({} if loop else fault)
        for slot, own in loops.items()
        for k, loop in enumerate(own)
    ]
    health = health_of(add(tmp_path, rows))
    assert causes(health) == [("worn_contact", 3), ("slot_failing", 5)]
    assert [slot.loop_rise_ohm for slot in health.slots] == pytest.approx([0.01, 0, 0])
    assert [slot.errors for slot in health.slots] == [0, 0, 3]
    assert health.notes == ("no reference check of this rig is stored",)


def test_a_simulated_rig_is_kept_apart_from_the_real_one_of_its_name(tmp_path):
    checked(tmp_path, [(0,)] * 2, rig_kind="hardware", firmware="1")
    checked(tmp_path, [(0,)] * 3, rig_kind="sim", firmware="2")
    with connect(tmp_path) as history:
        found = [(h.simulated, h.checks, h.events) for h in rig_health(history, "rig-a")]
        assert found == [(False, 2, ()), (True, 3, ())]
        with pytest.raises(InputError, match="no rig b; it has rig-a"):
            rig_health(history, "b")


def test_imports_have_no_rig(tmp_path):
    with connect(add(tmp_path, [{"slope_f_per_ohm": 1.0}])) as history:
        assert rig_health(history) == []
