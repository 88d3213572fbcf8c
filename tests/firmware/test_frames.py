"""What needs the ring's size or the exact time. The rest of framing is in tests/conformance."""

import pytest

from drivers.stm32.wire.protocol import frame
from tests.firmware.board import MS, fields


def test_queued_requests_are_answered_in_order(board):
    board.write(frame(7, "WAIT 20") + frame(8, "*CLS") + frame(9, "TEMP?"))
    board.run(60 * MS)
    assert [line[:7] for line in board.take().splitlines()] == [b"0007 OK", b"0008 OK", b"0009 OK"]


def test_requests_go_on_working_when_the_receive_ring_wraps(board):
    assert {board.ask("TEMP?") for _ in range(120)} == {"OK code=931"}


@pytest.mark.parametrize(
    ("line", "reply"),
    [
        (b"*idn?", b"capbench,STM32F103C8,00A1B2C000A1B2C100A1B2C2,1.2.3"),
        (b"Info?", b"protocol=1 rate=100000 slots=32 ranges=2 windows=50 bins=768"),
        (b"meas? 2", b"n=2 i=512 u=512 ii=131072 uu=131072 clip=0"),
        (b"temp?", b"code=931"),
        (b"safe", b"OK"),
        (b"meas? 0", b"ERR ARGUMENT"),
        (b"puls:res?", b"ERR STATE"),
        (b"hello", b"ERR COMMAND"),
        (b"slot 1", b"ERR FRAME"),
        (b"sess", b"ERR FRAME"),
        (b"wait 1", b"ERR FRAME"),
        (b"*rst", b"ERR FRAME"),
    ],
)
def test_a_terminal_can_ask_but_not_switch(fresh, line, reply):
    assert fresh.exchange(line + b"\r") == reply + b"\r\n"
    assert fresh.closed == []


def test_the_status_has_the_documented_fields_and_tells_the_time(fresh):
    fresh.run(70_000)
    assert fresh.exchange(b"stat?\n") == (
        b"ms=700 slot=0 charge=0 drain=0 short=0 range=0 pulse=IDLE count=0 trip=NONE "
        b"reset=POWER\r\n"
    )


def test_time_is_kept_through_a_stall_longer_than_the_ring(board):
    board.run(60_000, step=60_000)
    asked_ms = (board.host.now + board.step) // MS
    assert fields(board.ask("STAT?"))["ms"] == asked_ms
