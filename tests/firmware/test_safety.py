from itertools import groupby

import pytest

from drivers.stm32.wire.protocol import frame
from tests.firmware.board import MS, PEDESTAL, fields

PULSING = ["SLOT 1", "PULS:DEF 1000000,100", "PULS:FIRE 1", "WAIT 30"]
CLOSINGS = [["SLOT 1"], ["SLOT 1", "CHAR 3000"], ["SLOT 1", "DRAIN 1"], PULSING]


def watch(board, command):
    """The reply, and each state of the switches up to it with its length in ms."""
    board.send(command)
    states = []
    while not board.host.sent:
        board.run(10)
        states.append((board.host.slot, board.host.drain, board.host.charge, board.host.setpoint))
    return board.reply(), [(*state, len(list(run)) / 10) for state, run in groupby(states)]


@pytest.mark.parametrize("closing", CLOSINGS)
def test_all_opens_when_the_host_has_been_quiet_for_one_and_a_half_seconds(board, closing):
    board.do(*closing)
    closed, last_frame_at = board.closed, board.host.now
    board.do("INFO?")
    board.run(last_frame_at + 1499 * MS - board.host.now)
    assert board.closed == closed
    board.run(2 * MS)
    assert board.closed == ["slot"]
    board.run(2 * MS)
    assert (board.closed, board.status()["trip"]) == ([], "HEARTBEAT")


def test_requests_that_a_dead_host_left_queued_are_no_heartbeat(board):
    board.do(*PULSING)
    board.write(b"".join(frame(100 + k, "WAIT 500") for k in range(20)))
    board.run(1510 * MS)
    assert board.closed == []


@pytest.mark.parametrize("step", [1, 3, 100])
@pytest.mark.parametrize(
    ("inside", "beyond", "cause"),
    [
        ((2999, 2000), (3000, 2000), "OVERCURRENT"),
        ((256, 3499), (256, 3500), "OVERVOLTAGE"),
        ((256, 201), (256, 200), "REVERSED"),
    ],
)
def test_the_fourth_sample_in_a_row_at_a_limit_trips(board, inside, beyond, cause, step):
    board.do("LIM 3000,200,3500", *PULSING)
    board.step = step
    board.play(*zip(*[inside] * 9 + ([beyond] * 3 + [inside]) * 5 + [beyond] * 3, strict=True))
    assert board.closed == ["slot", "gate"]
    board.play(*zip(beyond, strict=True))
    assert board.closed == ["slot"]
    board.run(3 * MS, step=1)
    assert board.host.slot_moved_at - board.host.gate_off_at == 2 * MS
    assert board.status().items() >= {"slot": 0, "pulse": "ABORTED", "trip": cause}.items()


def test_samples_beyond_different_limits_do_not_add_up(board):
    board.do("SLOT 1")
    board.play([4095, 4095, 256, 256, 256, 256] * 3, [2000, 2000, 4000, 4000, 0, 0] * 3)
    assert board.status()["trip"] == "NONE"


def test_nothing_closes_onto_a_relay_that_a_cleared_trip_is_still_to_open(board):
    board.do("SLOT 1", "CHAR 3000")
    board.play([4095] * 4, 2000)
    board.write(frame(98, "*CLS") + frame(99, "DRAIN 1"))
    board.run(10 * MS, step=1)
    assert board.take() == frame(98, "OK") + frame(99, "ERR INTERLOCK")


def test_deselecting_just_after_a_trip_still_lets_the_relay_open_and_settle(board):
    board.do("SLOT 1", "CHAR 3000")
    board.play([4095] * 4, 2000)
    reply, states = watch(board, "SLOT 0")
    assert board.host.slot_moved_at - board.host.current_off_at == 2 * MS
    assert reply == "OK"
    assert states[-1][-1] >= 25 + len(frame(1, "OK")) * 0.09  # The reply takes its time too.


@pytest.mark.parametrize("closing", CLOSINGS)
@pytest.mark.parametrize("stall", [769, 1024, 5 * 1024 + 1])
def test_falling_behind_the_samples_trips(board, closing, stall):
    board.do(*closing)
    board.run(stall, step=stall)
    assert board.closed == ["slot"]
    assert board.status()["trip"] == "OVERRUN"
    assert board.ask("PULS:RES?") == "ERR STATE"


@pytest.mark.parametrize(
    ("left", "trip", "pulse"), [(32, "NONE", "DONE"), (33, "WELDED", "ABORTED")]
)
def test_current_that_outlasts_the_gate_means_a_welded_switch(board, left, trip, pulse):
    board.do("SLOT 1", "PULS:DEF 5000,100", "PULS:FIRE 1", "WAIT 25")
    board.host.rest_i = PEDESTAL + left
    assert fields(board.do("WAIT 500")).items() >= {"trip": trip, "pulse": pulse}.items()
    assert bool(board.closed) == (trip == "NONE")


@pytest.mark.parametrize("command", ["SAFE", "SESS"])
@pytest.mark.parametrize("closing", CLOSINGS[1:])
def test_safe_opens_the_switches_then_the_relay_and_answers_when_it_has_settled(
    board, closing, command
):
    board.do(*closing)
    reply, states = watch(board, command)
    assert board.host.slot_moved_at - board.host.current_off_at == 2 * MS
    assert (reply, board.closed) == ("OK", [])
    assert 25 <= states[-1][-1] < 27.5


def test_selecting_a_slot_tests_the_bus_between_the_two_relays(board):
    board.do("SLOT 1")
    reply, (*states, last) = watch(board, "SLOT 2")
    assert reply == "OK"
    assert states[:3] == [(0, 0, 0, 1241, 25), (0, 1, 0, 1241, 2), (0, 0, 1, 1241, 2)]
    assert states[3:] == [(0, 1, 0, 0, 2), (0, 0, 0, 0, 0.5)]
    assert last[:4] == (2, 0, 0, 0)
    assert 25 <= last[4] < 27.5


@pytest.mark.parametrize(
    ("low_ms", "waits_ms", "trip"), [(3, 3.5, "NONE"), (40, 40.5, "NONE"), (60, 50, "REVERSED")]
)
def test_the_relay_waits_while_the_opened_drain_holds_the_bus_below_zero(
    board, low_ms, waits_ms, trip
):
    board.send("SLOT 2")
    while not (board.host.drain and board.host.setpoint == 0):
        board.run(10)
    board.run(2 * MS)
    opened_at = board.host.current_off_at
    board.play(PEDESTAL, [0] * low_ms * MS)
    assert board.reply() == "OK"
    closed_at = board.host.slot_moved_at - (trip != "NONE") * 2 * MS
    assert (closed_at - opened_at) / MS == pytest.approx(waits_ms, abs=0.11)
    assert board.status()["trip"] == trip


@pytest.mark.parametrize(
    ("circuit", "cause"),
    [
        ({"stuck": 1, "cell_u": PEDESTAL + 129}, "RELAY"),
        ({"stuck": 1, "cell_u": PEDESTAL - 129}, "RELAY"),
        ({"stuck": 1, "cell_u": PEDESTAL + 128}, "RELAY"),
        ({"welded": 1}, "WELDED"),
        ({"rest_i": 4095}, "OVERCURRENT"),
    ],
)
def test_no_relay_closes_onto_a_bus_that_fails_its_test(board, circuit, cause):
    board.send("SLOT 2")
    board.run(MS)
    for name, value in circuit.items():
        setattr(board.host, name, value)
    assert board.reply() == "ERR TRIPPED"
    assert (board.host.slot_moved_at, board.closed, board.host.setpoint) == (0, [], 0)
    assert board.status()["trip"] == cause


@pytest.mark.parametrize(("counts", "charges"), [(129, False), (-129, False), (128, True)])
def test_the_charger_is_not_tried_on_a_cell_that_shows_a_voltage(board, counts, charges):
    board.host.stuck, board.host.cell_u = 1, PEDESTAL + counts
    _, states = watch(board, "SLOT 2")
    assert any(charge for _, _, charge, _, _ in states) == charges


@pytest.mark.parametrize(
    ("before", "lit_share"), [([], 1 / 16), (["SLOT 1"], 1), (["LIM 0,1,2"], 1 / 2)]
)
def test_the_led_tells_idle_from_closed_from_tripped(board, before, lit_share):
    board.do("*CLS", *before)
    lit = 0
    for _ in range(128):
        board.run(1024)
        lit += board.host.lit
    assert lit / 128 == lit_share
