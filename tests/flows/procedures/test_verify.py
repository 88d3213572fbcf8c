import pytest

from bench.errors import InputError
from bench.specs.rig import read_rig
from drivers.state.notes import state_stems
from drivers.state.out_of_service import last_failure


def causes(check):
    return [finding.cause for finding in check.findings]


def test_a_sound_rig_passes_on_both_ranges_and_says_that_it_is_not_calibrated(lab):
    check = lab.verify()
    assert (check.passed, check.findings) == (True, ())
    assert {load.current_range for load in check.loads} == {0, 1}
    assert [note.cause for note in check.notes] == ["simulated", "not_calibrated"]


def test_the_band_of_one_rc_is_its_tolerance_and_the_rigs(lab):
    point = lab.declared_flawless().verify().loads[0].points[-1]
    assert (point.twin_c_f, point.twin_r_ohm) == pytest.approx((0.22, 0.047))
    assert point.band_c_f / 0.22 == pytest.approx(0.005 + 2 * 0.005 / 3**0.5, abs=0.003)


def test_loads_and_gain_at_the_ends_of_their_tolerances_pass(lab):
    lab.with_faults(current_gain_error=0.005, capacitance_error={1: 0.005, 2: 0.005})
    assert lab.verify().passed


@pytest.mark.parametrize(
    ("faults", "cause", "words"),
    [
        ({"current_gain_error": 0.03}, "gain_drift", "reads 3.0 % high"),
        ({"current_gain_error": -0.02, "capacitance_error": {1: 0.005}}, "gain_drift", "low"),
        ({"fine_range_gain_error": 0.03}, "gain_drift", "the fine current range"),
        ({"clock_error": 0.03}, "clock", "clock"),
        ({"current_offset_a": 0.3}, "offset", "counts"),
        ({"current_offset_a": 200}, "offset", "amplifier"),
        ({"extra_noise_counts": 6}, "noise", "rms"),
        ({"saturation_counts": 1400}, "clipping", "clipping"),
        ({"bounce_s": 0.001}, "bounce", "slot 1"),
        ({"contact_ohm": {1: 0.03}}, "worn_contact", "slot 1 is 50.0 mΩ"),
        ({"capacitance_error": {2: -0.04}}, "wrong_load", "ref_ladder in slot 2"),
        ({"capacitance_error": {1: 0.04}}, "wrong_load", "ref_single in slot 1"),
        ({"stuck_open": [2]}, "stuck_relay", "slot 2"),
        ({"stuck_closed": [1]}, "stuck_relay", "stuck closed"),
        ({"stuck_range": True}, "stuck_range", "range switch"),
        ({"reversed": [1]}, "reversed", "dummy load is reversed"),
        ({"welded_short": True}, "welded_switch", "welded"),
        ({"dead_short": True}, "dead_switch", "gate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failed_check_names_its_cause(lab, faults, cause, words):
    check = lab.with_faults(**faults).verify()
    assert not check.passed
    assert causes(check)[0] == cause
    assert words in check.findings[0].message


@pytest.mark.slow
def test_swapped_loads_are_both_named(lab):
    check = lab.rig_with(sim={"slots": {1: "ref_ladder.cir", 2: "ref_single.cir"}}).verify()
    assert {(f.cause, f.slot) for f in check.findings} == {("wrong_load", 1), ("wrong_load", 2)}


@pytest.fixture
def three_loads(lab):
    """As docs/hardware.md has them: the last is the only one on the fine range."""
    lab.with_cell(3, "R1 p x 0.47 ; tol=0.5%\nC1 x n 0.1 ; tol=0.5%")
    return lab.rig_with(references={3: "slot3.cir"})


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ({}, []),
        ({"stuck_closed": [3]}, ["stuck_relay"]),
        ({"fine_range_gain_error": 0.03}, ["gain_drift"]),
        ({"stuck_range": True}, ["stuck_range"]),
        ({"capacitance_error": {3: -0.04}}, ["wrong_load"]),
    ],
    ids=str,
)
def test_a_rig_with_a_load_for_each_range_is_diagnosed_too(three_loads, faults, expected):
    assert causes(three_loads.with_faults(**faults).verify()) == expected


@pytest.mark.slow
def test_a_stuck_range_switch_is_named_beside_a_gain_error(lab):
    check = lab.with_faults(stuck_range=True, current_gain_error=0.03).verify()
    assert causes(check) == ["gain_drift", "stuck_range"]


def test_a_check_says_when_its_loads_are_too_rough_to_vouch_for_the_gain(lab):
    lab.with_cell(1, "R1 p x 0.047 ; tol=5%\nC1 x n 0.22 ; tol=20%")
    lab.rig_with(references={1: "slot1.cir", 2: None}).with_faults(current_gain_error=0.03)
    notes = [note.message for note in lab.verify().notes if note.cause == "wide_band"]
    assert "the high current range only to 6 %" in notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reference_u0_v": 5}, "reaches only 3.13 V"),
        ({"min_loop_ohm": 0.05, "max_loop_ohm": 0.03}, "no slot could meet this"),
        ({"front_end": {"current_gains": [36, 3.6]}}, "lower gain first"),
    ],
)
def test_a_rig_file_that_contradicts_itself_is_refused(lab, changes, words):
    with pytest.raises(InputError, match=words):
        lab.rig_with(**changes).verify()


def test_a_failure_is_remembered_though_a_power_cut_emptied_its_note(lab):
    lab.with_faults(welded_short=True).verify()
    rig = read_rig(lab.rig)
    failed_at = last_failure(rig)
    state_stems(rig)[0].with_suffix(".failed").write_bytes(b"")
    assert last_failure(rig).timestamp() == pytest.approx(failed_at.timestamp(), abs=60)


def test_a_small_offset_is_noted_and_does_no_harm(lab):
    check = lab.with_faults(current_offset_a=0.05).verify()
    assert check.passed
    assert "offset" in [note.cause for note in check.notes]


def test_a_loop_above_the_declared_limit_fails(lab):
    assert set(causes(lab.rig_with(max_loop_ohm=0.015).verify())) == {"loop_too_high"}


def test_a_loop_below_the_declared_least_fails(lab):
    assert set(causes(lab.rig_with(min_loop_ohm=0.03).verify())) == {"loop_too_low"}


def test_a_rig_rated_for_less_current_is_checked_at_a_lower_voltage(lab):
    assert lab.rig_with(max_current_a=12).verify().passed


def test_a_rig_without_dummy_loads_is_refused(lab):
    with pytest.raises(InputError, match="names no dummy load"):
        lab.rig_with(references=None).verify()


def test_a_rig_that_shorts_with_a_relay_needs_slow_loads(lab):
    with pytest.raises(InputError, match="ref_ladder decays before a relay has settled"):
        lab.rig_with(short_switch="relay", references={1: None}).verify()
    lab.with_cell(1, "R1 p x 0.1 ; tol=0.5%\nC1 x n 0.45 ; tol=0.5%")
    assert lab.rig_with(references={1: "slot1.cir", 2: None}).verify().passed


@pytest.mark.slow
def test_a_failed_rig_is_out_of_service_for_its_first_cause_until_it_passes(lab, capbench):
    sweep = ("sweep", "--rig", lab.rig, "--part", lab.part, "--slot", 3)
    assert capbench("verify", "--rig", lab.with_faults(stuck_open=[2]).rig).code == 3
    assert capbench("verify", "--rig", lab.with_faults(welded_short=True).rig).code == 3
    lab.rig_with(sim={"faults": None})
    refused = capbench(*sweep)
    assert refused.code == 3
    assert "out of service" in refused.err
    assert "slot 2 shows no dummy load" in refused.err
    passed = capbench("verify", "--rig", lab.rig, "--json", "--store", lab.store)
    assert (passed.code, passed.json["passed"], passed.json["findings"]) == (0, True, [])
    assert capbench(*sweep).code == 0
    stored = capbench("query", "SELECT stage FROM verifications", "--store", lab.store, "--json")
    assert stored.json == [{"stage": "alone"}]
