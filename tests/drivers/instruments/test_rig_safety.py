"""Whenever the host stops or dies, no cell stays shorted and none is overcharged."""

import subprocess
import sys
import threading

import pytest

import capbench as api
from bench.specs.instruments import CHARGE_RELAY, SHORT_RELAY, relays_of
from drivers.instruments.sim.served import served
from drivers.protocols import Ratings
from tests.flows.pytest_plugin.project import ROOT
from tests.instrument_lab import at_addresses, instrument_lab, watched

RATED_V, RATED_A = 2.7, 5.5
OPEN_WITHIN_S = 16  # The longest pulse, and the ten seconds for which a relay is held.

# Its clock asks the test for each moment that passes, so that the test can choose the last.
HOST = """
import sys
import capbench
from drivers.instruments.rig import InstrumentRig

class Asking:
    passed_s = 0.0

    def now_s(self):
        return self.passed_s

    def sleep(self, seconds):
        print(seconds, flush=True)
        self.passed_s = float(sys.stdin.readline())

class Rig(InstrumentRig):
    def __init__(self, file):
        super().__init__(file, clock=Asking())

with capbench.open_rig(sys.argv[1], driver=Rig) as rig:
    capbench.sweep(rig, sys.argv[2], 3)
"""
PHASES = {
    "connected": lambda world: world.slot and not world.bus.charger_v,
    "probe": lambda world: world.bus.short,
    "charge": lambda world: world.slot and (world.bus.charger_v or 0) > 2.6,
    "rest at U0": lambda world: world.slot and world.peak_v > 2.5 and not world.bus.charger_v,
    "pulse": lambda world: world.bus.short and world.peak_a > 4,
    "drain": lambda world: world.slot and world.bus.drain,
}


@pytest.fixture
def lab(tmp_path):
    """With a supply that has no over-voltage trip, and a part that is drained in the end."""
    return instrument_lab(tmp_path / "lab", supply="SPD3303X").part_with(storage_v=0.2)


def assert_safe(world):
    world.catch_up()
    assert world.relays_closed() == set()
    assert (world.slot, world.bus.short, world.bus.drain) == (0, False, False)
    assert not world.clashes
    assert world.peak_v < RATED_V
    assert world.peak_a < RATED_A


@pytest.mark.slow
@pytest.mark.parametrize("phase", PHASES)
def test_a_killed_host_leaves_nothing_closed(lab, tmp_path, phase):
    with served(lab.rig) as bench:
        rig = at_addresses(instrument_lab(tmp_path / "host"), bench.addresses).rig
        command = [sys.executable, "-c", HOST, rig, lab.part]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with subprocess.Popen(command, cwd=ROOT, **pipes) as host:
            try:
                while not PHASES[phase](bench.world):
                    bench.clock.sleep(float(host.stdout.readline()))
                    bench.world.catch_up()
                    if not PHASES[phase](bench.world):
                        print(bench.clock.now_s(), file=host.stdin)
            finally:
                host.kill()
        assert bench.world.relays_closed()
        bench.clock.sleep(OPEN_WITHIN_S)
        assert_safe(bench.world)


def test_every_closing_is_on_the_boards_timer_and_the_supply_within_the_rating(lab, monkeypatch):
    """So the phases above stand for every other moment."""
    lasts_s, settings = [], []
    with watched(lab.rig_with(sim={"instruments": {"supply": "DP832"}})) as (rig, world):
        set_relay, set_supply = world.set_relay, world.set_supply

        def relay(number, closed, opens_at_s=None):
            lasts_s.extend([opens_at_s - world.now_s()] if closed else [])
            set_relay(number, closed, opens_at_s)

        def supply(volts, amps, trip_v, on):
            settings.extend([(volts, amps, trip_v)] if on else [])
            set_supply(volts, amps, trip_v, on)

        monkeypatch.setattr(world, "set_relay", relay)
        monkeypatch.setattr(world, "set_supply", supply)
        api.sweep(rig, lab.part, 3)
    assert len(lasts_s) > 50
    assert max(lasts_s) < OPEN_WITHIN_S
    volts, amps, trip_v = map(max, zip(*settings, strict=True))
    assert (volts < RATED_V, amps, trip_v) == (True, 1, 2.75)


@pytest.mark.slow
@pytest.mark.parametrize("phase", ["charge", "pulse"])
def test_a_stop_opens_the_relays_at_once(lab, phase):
    stop, stopped_s = threading.Event(), []

    def stop_in_the_phase(world):
        if not stop.is_set() and PHASES[phase](world):
            stop.set()
            stopped_s.append(world.now_s())

    with watched(lab, stop_in_the_phase) as (rig, world):
        with pytest.raises(api.Stopped):
            api.sweep(rig, lab.part, 3, stop=stop)
        assert world.now_s() - stopped_s[0] < 0.5  # In the simulated rig's own time.
        assert_safe(world)
        assert not world.supply_on()


def test_a_relay_board_that_will_not_open_is_reported(lab, monkeypatch):
    def work(rig, world):
        with rig.connected(1, Ratings(RATED_A)):
            monkeypatch.setattr(world, "set_relay", lambda *_: None)

    with pytest.raises(api.RigError, match="cut its power"), watched(lab) as opened:
        work(*opened)


@pytest.mark.slow
def test_no_two_cells_meet_and_the_supply_never_feeds_a_load(lab):
    with watched(lab) as (rig, world):
        assert api.verify(rig).passed
        api.sweep(rig, lab.part, 3)
        assert_safe(world)
        rig.relays.close(SHORT_RELAY, CHARGE_RELAY, relays_of(1)[0], relays_of(2)[1])
        assert world.clashes == {"two cells", "supply and load"}
