"""The simulated circuit against ngspice's traces and against closed forms."""

import numpy as np
import pytest

from bench.networks.netlist import parse_circuit, read_circuit
from drivers.physics.settings import Settings, SimSpec
from drivers.stm32.sim.circuitry import Circuitry, Outputs
from tests.lab import DATA

COUNT_V = 3.3 / 4096 / 0.9
COUNT_A = 3.3 / 4096 / 3.6 / 0.01
ONE_RC = parse_circuit(".subckt rc p n\nR1 p x 0.03\nC1 x n 1\n.ends")


class Probe:
    """Reads a circuitry in volts and amperes, with its slot 1 connected."""

    def __init__(self, circuit=ONE_RC, **sim):
        self.circuitry = Circuitry(Settings(sim=SimSpec(**sim), circuits={1: circuit}))
        self.zero = [codes.mean() for codes in self.circuitry.convert(20_000)]
        self.after(0.03)

    def after(self, seconds, **pins):
        self.circuitry.drive(Outputs(**{"slot": 1, **pins}))
        i, u = self.circuitry.convert(round(seconds * 1e5))
        return (i - self.zero[0]) * COUNT_A, (u - self.zero[1]) * COUNT_V


@pytest.mark.parametrize("name", ["cell5f", "nonlinear"])
def test_a_pulse_passes_the_charge_that_ngspice_finds(name):
    table = np.genfromtxt(DATA / f"traces/{name}_expected.csv", delimiter=",", names=True)
    circuit = read_circuit(DATA / f"circuits/{name}.cir")

    def measured_f(tau_s, seed):
        probe = Probe(circuit, start_v=2.5, seed=seed)
        i_a = np.append(probe.after(tau_s, short=True)[0], probe.after(5e-5)[0])
        return i_a.sum() * 1e-5 / (2.5 - probe.after(1e-4)[1].mean())

    for row in table:
        # After a brief pulse, the noise in ten samples of U1 shows in the small fall of voltage.
        seeds = range(16 if row["tau_s"] < 0.1 else 1)
        c_f = np.mean([measured_f(row["tau_s"], seed) for seed in seeds])
        assert c_f == pytest.approx(row["c_f"], rel=0.004)


def test_the_charger_holds_its_current_and_then_its_voltage():
    i_a, u_v = Probe(start_v=0).after(3, charge=True, setpoint=2048)
    assert i_a[100:50_000].mean() == pytest.approx(-2, abs=0.005)
    assert u_v[49_000:51_000].mean() == pytest.approx(2 * 0.5 / 1 + 2 * 0.03, abs=0.002)
    assert u_v[-1000:].mean() == pytest.approx(1.65, abs=0.001)


def test_the_charger_cannot_discharge_but_the_drain_does():
    probe = Probe(start_v=2.5)
    assert probe.after(0.5, charge=True, setpoint=1000)[1][-500:].mean() == pytest.approx(2.5, 1e-3)
    probe.after(1, drain=True)
    assert probe.after(0.01)[1][9:].mean() == pytest.approx(2.5 * np.exp(-1 / 1.048), rel=0.001)


def test_a_cell_rebounds_while_it_is_disconnected_and_keeps_its_charge():
    probe = Probe(read_circuit(DATA / "circuits/cell5f.cir"), start_v=2.5)
    probe.after(0.1, short=True)
    probe.after(0.03, slot=0)
    probe.circuitry.skip(3_000_000)
    assert probe.after(0.05)[1][-1000:].mean() == pytest.approx(2.5 - 3.16733 / 5, abs=0.001)


def test_a_slot_relay_closes_late_and_bounces():
    probe = Probe(start_v=2.5)
    probe.after(0.03, slot=0)
    closed = probe.after(0.025)[1] > 1.25
    assert np.argmax(closed) == pytest.approx(1000, abs=2)
    assert np.count_nonzero(np.diff(closed)) >= 3
    assert closed[1900:].all()


def test_an_amplifier_settles_and_the_adc_clips_and_is_noisy():
    probe = Probe(start_v=2.5)
    assert probe.circuitry.convert(20_000)[0].std() == pytest.approx(np.hypot(1.5, 12**-0.5), 0.02)
    i_a = probe.after(0.001, short=True)[0]
    assert i_a[:2] == pytest.approx(50 * (1 - np.exp([-1, -3])), abs=0.2)
    probe.circuitry.drive(Outputs(slot=1, short=True, current_range=1))
    assert set(probe.circuitry.convert(100)[0][10:]) == {4095}


def test_a_seed_gives_the_same_samples_again():
    first, same, other = (Probe(seed=seed).after(0.01)[0].tolist() for seed in (1, 1, 2))
    assert first == same != other
