"""RFC 2217 servers that leave some requests unanswered."""

import socket
import threading
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from bench.errors import RigError
from drivers.stm32.wire.transport import Transport

pytestmark = pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")


@contextmanager
def server(unanswered):
    """pyserial's own server, over a port that echoes, without its answers of one kind."""

    def serve():
        client, _ = listener.accept()

        def answer(data):
            if not data.startswith(unanswered):
                client.sendall(data)

        with client, serial.serial_for_url("loop://", timeout=0) as line, suppress(OSError):
            manager = rfc2217.PortManager(line, SimpleNamespace(write=answer))
            while data := client.recv(1024):
                client.sendall(b"".join(manager.filter(data)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"rfc2217://127.0.0.1:{listener.getsockname()[1]}"


def answers_to(code):
    return rfc2217.IAC + rfc2217.SB + rfc2217.COM_PORT_OPTION + code


@pytest.mark.slow
@pytest.mark.parametrize(
    ("unanswered", "advice"),
    [
        (answers_to(rfc2217.SERVER_SET_CONTROL), r"add \?ign_set_control"),
        (answers_to(rfc2217.SERVER_PURGE_DATA), r"port's settings.*\?timeout=10.*socket://"),
        (answers_to(rfc2217.SERVER_SET_BAUDRATE), r"port's settings.*\?timeout=10.*socket://"),
        (rfc2217.IAC, r"not answer in RFC 2217.*\?timeout=10.*socket://"),
    ],
    ids=["control", "purge", "baud", "anything"],
)
def test_a_missing_answer_is_met_with_the_option_that_helps(unanswered, advice):
    with server(unanswered) as port, pytest.raises(RigError, match=advice):
        Transport(port)


def test_the_advised_options_open_the_port():
    with (
        server(answers_to(rfc2217.SERVER_SET_CONTROL)) as port,
        closing(Transport(f"{port}?ign_set_control&timeout=60")) as transport,
    ):
        transport.write(b"x")
        assert b"x" in (transport.read() for _ in range(1200))


def test_a_misspelt_option_is_met_with_the_right_spelling():
    with pytest.raises(RigError, match=r"options as \?ign_set_control&timeout=10"):
        Transport("rfc2217://127.0.0.1:1?ignore_set_control")
