"""What only the image can show: whether it keeps up, and what it does when it cannot."""

import gc
import signal

import numpy as np
import pytest

from drivers.stm32.emu import machine
from drivers.stm32.emu.chip import Chip
from drivers.stm32.emu.machine import Pace
from drivers.stm32.emu.peripherals.adc import Adc
from tests.benchmarks.firmware_budget import CYCLES_PER_PAIR, WORKLOADS, instructions_per_pair
from tests.conformance.terminal import CELL, Terminal
from tests.firmware_image import use_image

RING_COUNTER = 0x4002_000C  # DMA1_CNDTR1


@pytest.fixture
def selected(tmp_path, monkeypatch):
    use_image(monkeypatch)
    terminal = Terminal("emu", tmp_path)
    terminal.do("SESS", f"SLOT {CELL}")
    return terminal


@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_sample_pair_takes_under_a_quarter_of_its_cycles(selected, workload):
    assert 5 < instructions_per_pair(selected, workload) < CYCLES_PER_PAIR / 4


@pytest.mark.slow
def test_no_sample_is_lost_at_four_cycles_an_instruction_while_the_host_asks(selected):
    selected.board.pace = Pace(cycles_per_instruction=4, longest_skip_samples=1)
    selected.fire(3000, windows=[(0, 4, 768)])
    while selected.fields()["pulse"] == "RUN":
        pass
    result = selected.fields("PULS:RES?")
    (on, _), (off, _) = selected.probe.changes("short")
    i, u = selected.probe.samples(on - 128, 3228)
    assert (off - on, result["overrun"], result["ui"]) == (3000, 0, u @ i)


def test_a_limit_opens_the_gate_within_100_us_of_the_fourth_sample(selected):
    selected.fire(100_000)
    selected.sleep(25)
    selected.board.pace = Pace(cycles_per_instruction=2, longest_skip_samples=1)
    fourth = selected.probe.force("i", [4095] * 4) + 4
    selected.sleep(2)
    assert 0 <= selected.probe.changes("short")[1][0] - fourth <= 10


@pytest.mark.parametrize("query", ["STAT?", "WAIT 1", "*IDN?", "INFO?"])
def test_a_reply_in_a_pulse_leaves_the_limits_unwatched_for_under_150_us(
    selected, monkeypatch, query
):
    selected.fire(100_000, windows=[(0, 128, 768)])
    selected.sleep(25)
    selected.board.pace = Pace(cycles_per_instruction=2, longest_skip_samples=1)
    selected.sleep(6)
    read, looked_at_us = Chip.read, []

    def noting(chip, address, size):
        if address == RING_COUNTER:
            looked_at_us.append(chip.clock.now / 72)
        return read(chip, address, size)

    monkeypatch.setattr(Chip, "read", noting)
    selected.text(query)
    assert 30 < max(np.diff(looked_at_us)) < 150


@pytest.mark.parametrize("samples", [800, 1024, 2100])
def test_falling_behind_trips_even_by_whole_laps_of_the_ring(selected, samples):
    selected.fire(1_000_000)
    selected.sleep(200)
    selected.board.pace = Pace(longest_skip_samples=samples)
    selected.sleep(50)
    selected.board.pace = Pace()
    selected.sleep(10)
    assert selected.probe.all_open
    selected.shows(trip="OVERRUN", pulse="ABORTED")


def test_falling_behind_is_harmless_while_all_is_open(selected):
    selected.do("SAFE")
    selected.board.pace = Pace(longest_skip_samples=900)
    selected.sleep(200)
    selected.board.pace = Pace()
    selected.do(f"SLOT {CELL}")
    assert selected.pulse(100)["pulse"] == "DONE"


@pytest.mark.parametrize("lost", [1, 2, 5])
def test_conversions_lost_at_a_temperature_reading_do_no_harm(selected, monkeypatch, lost):
    inject = Adc.inject

    def losing(adc, code):
        selected.board._chip.sampling.to_lose = lost
        inject(adc, code)

    monkeypatch.setattr(Adc, "inject", losing)
    for _ in range(5):
        selected.fields("TEMP?")
        assert selected.pulse(100, windows=[(124, 1, 8)])["trip"] == "NONE"
        around_the_edge = selected.probe.samples(selected.probe.changes("short")[-2][0] - 4, 8)
        assert selected.numbers("PULS:DATA? 0,0") == around_the_edge.T.ravel().tolist()


@pytest.mark.parametrize("cycles", [1, 2, 3, 4])
def test_one_lost_conversion_is_noticed_however_fast_the_loop_turns(selected, cycles):
    selected.fire(100_000)
    selected.sleep(25)
    selected.board.pace = Pace(cycles_per_instruction=cycles, longest_skip_samples=1)
    selected.sleep(3)
    assert selected.probe.pins.short
    selected.board._chip.sampling.to_lose = 1
    selected.sleep(0.5)
    assert not selected.probe.pins.short
    selected.shows(trip="LOST")


def test_the_same_seed_gives_the_same_run(selected, tmp_path):
    again = Terminal("emu", tmp_path)
    again.do("SESS", f"SLOT {CELL}")
    assert selected.pulse(1000) == again.pulse(1000)
    assert selected.text("PULS:RES?") == again.text("PULS:RES?")


@pytest.mark.parametrize("instructions", [1009, 1013, 4001])
def test_the_cpu_can_be_paused_at_any_instruction(selected, monkeypatch, instructions):
    monkeypatch.setattr(machine, "_SLICE_INSTRUCTIONS", instructions)
    selected.pulse(20_000)
    i, u = selected.probe.samples(selected.probe.changes("short")[0][0] - 128, 20_228)
    result = selected.fields("PULS:RES?")
    assert (result["peak"], result["ii"], result["ui"]) == (i.max(), i @ i, u @ i)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_ctrl_c_is_never_lost_and_leaves_the_board_sound(selected):
    before = signal.signal(signal.SIGPROF, lambda *_: signal.raise_signal(signal.SIGINT))
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    gc.disable()  # Python drops an interrupt that lands in Hypothesis's callback for collections.
    try:
        for _ in range(20):
            signal.setitimer(signal.ITIMER_PROF, 0.002)
            with pytest.raises(KeyboardInterrupt):
                selected.sleep(1400)
            selected.shows(slot=CELL, trip="NONE")
    finally:
        gc.enable()
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
        signal.signal(signal.SIGINT, interrupt)


@pytest.mark.slow
def test_the_longest_pulse_at_full_scale_is_exact(selected):
    circuitry = selected.port.bench.circuitry
    codes = np.full(1024, 4094)
    selected.do("LIM 4095,0,4095")

    def full_scale(count):
        circuitry.skip(count)
        return codes[:count], codes[:count]

    circuitry.convert = full_scale
    assert selected.pulse(10**8, tail=50_000)["pulse"] == "DONE"
    (on, _), (off, _) = selected.probe.changes("short")
    result = selected.fields("PULS:RES?")
    assert off - on == 10**8
    assert (result["i"], result["ii"]) == (4094 * 100_050_128, 4094**2 * 100_050_128)
