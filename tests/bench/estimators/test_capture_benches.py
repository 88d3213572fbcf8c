"""Captures as real benches give them, against the twin of the same cell through a steady loop."""

import numpy as np
import pytest
from scipy.signal import lfilter

from bench.errors import InputError
from bench.estimators.capture.analysis import capture_of
from bench.estimators.capture.trace import traces_of
from bench.networks.netlist import read_circuit
from bench.networks.twin import short_circuit
from tests.bench.networks.circuits import column, with_per_v
from tests.made_files import FARADS, LOOP_OHM, OHMS, U0_V, digitised, one_pulse, run_cell


@pytest.fixture(scope="module")
def cell(data):
    return read_circuit(data / "circuits" / "cell5f.cir")


def measured(time_s, u_v, i_a, bits=12, seed=0):
    i_a, u_v = digitised(i_a, 1.3 * i_a.max(), bits, seed + 50), digitised(u_v, 3.3, bits, seed)
    return capture_of(traces_of("made.csv", time_s, i_a, u_v), single=True).curve


def errors(found, cell):
    """Each figure's relative error, and that error in stated standard uncertainties."""
    true = short_circuit(cell, column(found, "tau_s"), found.loop_ohm, U0_V)
    mine, theirs = (np.r_[column(c, "c_f"), column(c, "r_ohm"), c.r1_ohm] for c in (found, true))
    return abs(mine / theirs - 1), abs(mine - theirs) / np.sqrt(found.covariance.diagonal()[:-1])


def causes(found):
    return {flag.cause for flag in found.flags} - {"r1_unchecked"}


def held_by_hand(waver, per_v, sample_s=1e-4):
    """Half a second through a contact that wanders, by small steps in time."""
    time_s = np.arange(-0.1, 0.65, sample_s) + sample_s / 2
    wander = lfilter([1], [1, -0.997], np.random.default_rng(3).normal(size=len(time_s)))
    loops_ohm = LOOP_OHM * np.exp(waver * wander / wander.std())
    loops_ohm[(time_s < 0) | (time_s > 0.5)] = np.inf
    nodes_v, u_v, i_a = np.full(6, U0_V), [], []
    for loop_ohm in loops_ohm:
        flows_a = np.r_[nodes_v[0] / (OHMS[0] + loop_ohm), np.diff(nodes_v) / OHMS[1:], 0]
        step_v = np.diff(flows_a) / (FARADS * (1 + per_v * nodes_v) / (1 + 1.25 * per_v)) * sample_s
        first_v, nodes_v = nodes_v[0] + step_v[0] / 2, nodes_v + step_v
        i_a.append(first_v / (OHMS[0] + loop_ohm))
        u_v.append(first_v - OHMS[0] * i_a[-1])
    return time_s, np.array(u_v), np.array(i_a)


@pytest.mark.parametrize(("waver", "per_v"), [(0.01, 0), (0.15, 0), (0.15, 0.25)])
def test_a_wire_held_by_hand_gives_the_sweep_of_its_mean_loop(cell, waver, per_v):
    found = measured(*held_by_hand(waver, per_v))
    shares, scores = errors(found, with_per_v(cell, per_v))
    assert shares.max() < 0.01
    assert scores.max() < 4
    assert causes(found) == {"bounce"}


def test_a_loop_that_opens_for_a_moment_is_corrected(cell):
    phases = [("open", 0.1), ("short", 0.1), ("open", 0.015), ("short", 0.3), ("open", 0.1)]
    found = measured(*run_cell(phases, 1e-4))
    assert errors(found, cell)[0].max() < 0.005
    assert causes(found) == {"bounce"}


def test_a_loggers_slow_filter_does_not_hide_r1(cell):
    time_s, *signals = one_pulse(1, 15_000)
    slowed = [s[0] + lfilter([0.1], [1, -0.9], s - s[0]) for s in signals]
    assert errors(measured(time_s, *slowed), cell)[0].max() < 0.005


def test_ringing_that_no_cell_explains_is_flagged():
    time_s, u_v, i_a = one_pulse(0.5, 15_000)
    since_s = np.maximum(time_s, 0)
    ringing = np.exp(-since_s / 5e-4) * np.sin(since_s * 12_000)
    assert "unsteady" in causes(measured(time_s, u_v + 0.8 * ringing, i_a + 15 * ringing))


@pytest.mark.parametrize(("tau_s", "mains_hz"), [(0.1, 50), (2, 49.93), (2, 60.04)])
def test_hum_is_taken_off(cell, tau_s, mains_hz):
    time_s, u_v, i_a = one_pulse(tau_s, 30_000)
    hum = 0.01 * np.sin(2 * np.pi * mains_hz * time_s + 1)
    found = measured(time_s, u_v + 3.3 * hum, i_a - 65 * hum)
    assert errors(found, cell)[0].max() < 0.01
    assert causes(found) == {"hum"}


def test_hum_is_found_in_a_rest_of_a_quarter_period(cell):
    time_s, u_v, i_a = run_cell([("open", 0.005), ("short", 0.1), ("open", 0.03)], 1e-4)
    hum = 0.02 * np.sin(2 * np.pi * 50 * time_s + 1)
    assert errors(measured(time_s, u_v + 3.3 * hum, i_a + 65 * hum), cell)[0].max() < 0.02


def test_hum_in_a_record_too_short_to_fit_it_is_named():
    time_s, u_v, i_a = one_pulse(0.02)
    with pytest.raises(InputError, match="if that is hum"):
        measured(time_s, u_v, i_a + 0.3 * np.sin(314 * time_s + 0.6))


def test_lone_spikes_are_not_pulses(cell):
    time_s, u_v, i_a = one_pulse(1, 15_000)
    i_a[[300, 5000, 14_000]] += 20
    found = measured(time_s, u_v, i_a)
    assert errors(found, cell)[0].max() < 0.005
    assert not causes(found)


def test_the_edges_unknown_time_is_in_the_uncertainty(cell):
    scores = []
    for early_s in np.linspace(0, 1e-3, 5, endpoint=False):
        record = run_cell([("open", 0.2 + early_s), ("short", 1), ("open", 0.3)], 1e-3)
        scores += errors(measured(*record, bits=14), cell)[1].tolist()
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_loop_far_above_r1_states_how_little_short_times_tell(cell):
    record = run_cell([("open", 1), ("short", 5), ("open", 1)], 1e-4, loop_ohm=1.0)
    scores = np.hstack([errors(measured(*record, bits=9, seed=n), cell)[1] for n in range(4)])
    assert np.sqrt(np.mean(scores**2)) < 1.6
