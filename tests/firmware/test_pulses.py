import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.layout import LEAD
from tests.firmware.board import MS, Board, fields


def numbers(reply):
    return [int(number) for number in reply.split(",")]


def fire(board, length, tail=100, windows=(), count=1):
    board.do(f"PULS:DEF {length},{tail}", *("PULS:WIND {},{},{}".format(*w) for w in windows))
    board.do(f"PULS:FIRE {count}")
    while (status := fields(board.do("WAIT 500")))["pulse"] == "RUN":
        pass
    return status


@pytest.mark.parametrize("step", [1, 97, 768])
@pytest.mark.parametrize("length", [100, 1023, 1024, 1025, 2048, 65_536, 200_001])
def test_the_gate_is_on_once_and_for_exactly_the_length_however_slow_the_loop(board, length, step):
    board.step = step
    board.do("SLOT 1")
    assert fire(board, length, tail=3000)["pulse"] == "DONE"
    board.run(5000)
    assert (board.host.gate_edges, board.host.gate_off_at - board.host.gate_on_at) == (2, length)


def test_the_gate_lies_at_sample_128_whenever_in_a_lap_the_pulse_is_fired(board):
    board.step = 1
    board.do("SLOT 1")
    for count, phase in enumerate([*range(1020, 1029), 895, 896, 897], 1):
        board.do("PULS:DEF 100,100", "PULS:WIND 127,1,2", "PULS:WIND 227,1,2")
        board.run((phase - board.host.now - 2) % 1024 + 1)
        board.do(f"PULS:FIRE {count}", "WAIT 500")
        edges = [numbers(board.do(f"PULS:DATA? {window},0"))[::2] for window in (0, 1)]
        assert edges == [[256, 2000], [2000, 256]]


@st.composite
def records(draw):
    length, tail = draw(st.integers(100, 6000)), draw(st.integers(100, 1500))
    size, start, windows = LEAD + length + tail, 0, []
    gaps = st.sampled_from([0, 0, 1, 127, 128]) | st.integers(0, 2000)
    strides = st.sampled_from([1, 2, 256, 1024]) | st.integers(1, 300)
    for gap, stride, bins in draw(
        st.lists(st.tuples(gaps, strides, st.integers(1, 30)), max_size=8)
    ):
        if bins := min(bins, max(size - start - gap, 0) // stride):
            windows.append((start + gap, stride, bins))
            start += gap + stride * bins
    if start < size and draw(st.booleans()):
        windows.append((size - 1, 1, 1))
    return length, tail, windows


@given(records(), st.sampled_from([1, 7, 256, 768]))
def test_the_record_holds_the_sums_of_the_samples(logic, record, step):
    length, tail, windows = record
    board = Board(logic)
    board.step, board.host.noise = step, 20
    board.do("SESS", "SLOT 1")
    fire(board, length, tail, windows)

    first, n = board.host.gate_on_at - LEAD, LEAD + length + tail
    i, u = (channel[first : first + n] for channel in board.samples())
    running = np.cumsum(np.pad([i, u, i * i, u * i], ((0, 0), (1, 0))), axis=1).T.tolist()
    flags = {"count": 1, "n": n, "clip": 0, "overrun": 0, "peak": i.max()}
    totals = dict(zip(("i", "u", "ii", "ui"), running[n], strict=True))
    assert fields(board.do("PULS:RES?")) == flags | totals
    for w, (start, stride, bins) in enumerate(windows):
        end = start + stride * bins
        assert numbers(board.do(f"PULS:SUMS? {w}")) == running[start] + running[end]
        binned = np.stack([i, u], axis=1)[start:end].reshape(bins, stride, 2).sum(axis=1)
        for k in range(0, bins, 12):
            assert numbers(board.do(f"PULS:DATA? {w},{k}")) == binned[k : k + 12].ravel().tolist()


def test_a_pulse_of_1000_s_at_full_scale_overflows_nothing(board):
    length, tail, top = 10**8, 50_000, 4094
    board.step, board.host.rest_i = 512, top
    board.host.cell_u = board.host.pulse_i = top
    n = LEAD + length + tail
    board.do("LIM 4095,0,4095", "SLOT 1", f"PULS:DEF {length},{tail}")
    board.do(f"PULS:WIND {n - 768 * 1024},1024,768", "PULS:FIRE 1")
    while board.status()["pulse"] == "RUN":
        board.run_unlogged(1400 * MS)

    def sums(count):
        return [count * top, count * top, count * top**2, count * top**2]

    assert list(fields(board.do("PULS:RES?")).values()) == [1, n, 0, 0, top, *sums(n)]
    assert numbers(board.do("PULS:SUMS? 0")) == sums(n - 768 * 1024) + sums(n)
    assert numbers(board.do("PULS:DATA? 0,756")) == [1024 * top] * 24
    assert board.host.gate_off_at - board.host.gate_on_at == length


def test_a_second_pulse_keeps_nothing_of_the_first(board):
    board.do("SLOT 1")
    fire(board, 1000, windows=[(128, 10, 2), (200, 1, 1)])
    board.host.pulse_i = 1000
    fire(board, 100, windows=[(128, 10, 1)], count=2)
    assert board.do("PULS:DATA? 0,0") == "10000,30000"
    assert board.ask("PULS:SUMS? 1") == "ERR WINDOW"
    result = fields(board.do("PULS:RES?"))
    assert (result["count"], result["peak"], result["i"]) == (2, 1000, 228 * 256 + 100 * 1000)


@pytest.mark.parametrize("after_ms", [0, 8, 40])
def test_an_aborted_pulse_leaves_nothing_planned_for_the_next(board, after_ms):
    board.do("SLOT 1", "PULS:DEF 100000,100", "PULS:FIRE 1")
    board.run(after_ms * MS)
    board.do("SAFE")
    assert (board.closed, board.status()["pulse"]) == ([], "ABORTED")
    edges = board.host.gate_edges
    board.do("SLOT 1")
    fire(board, 100, count=2)
    assert board.host.gate_edges == edges + 2
    assert board.host.gate_off_at - board.host.gate_on_at == 100
