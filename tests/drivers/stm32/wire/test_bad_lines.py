"""Ports that will not open, and lines that carry anything but a board's prompt reply."""

import os
import socket
import struct
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest
import serial

from bench.errors import InputError, Interruption, RigError
from drivers.stm32.wire import transport as transport_module
from drivers.stm32.wire.link import Link
from drivers.stm32.wire.protocol import frame
from drivers.stm32.wire.transport import Transport
from tests.drivers.stm32.sim.served import needs_pty, until


@contextmanager
def line_to(behave):
    """A link over loopback TCP to `behave(socket)`, which runs until the link hangs up."""

    def answer():
        with listener.accept()[0] as peer, suppress(OSError):
            behave(peer)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=answer, daemon=True)
        thread.start()
        with closing(Transport(f"socket://127.0.0.1:{listener.getsockname()[1]}")) as transport:
            yield Link(transport)
        thread.join(30)


def sequences(peer):
    """The sequence number of each request, as it comes."""
    return (int(line[:4], 16) for line in peer.makefile("rb") if line.strip())


@pytest.mark.parametrize(("piece", "pause_s"), [(b"x", 0.01), (b"\xff" * 4096, 0.001)])
def test_bytes_that_never_end_a_line_do_not_put_off_the_deadline(piece, pause_s):
    ended = threading.Event()

    def babble(peer):
        peer.recv(100)
        for _ in range(round(20 / pause_s)):
            peer.sendall(piece)
            time.sleep(pause_s)
        ended.set()

    with line_to(babble) as link:
        assert link.try_once("*IDN?") is None
        assert not ended.is_set()


def test_half_a_reply_or_an_old_one_is_never_taken_for_the_answer():
    def answer(peer):
        requests = sequences(peer)
        number = next(requests)
        peer.sendall(frame(number - 1 or 0xFFFF, "OK code=1") + frame(number, "OK code=2345")[:-12])
        for again in requests:
            peer.sendall(frame(again, "OK code=2345"))

    with line_to(answer) as link:
        assert link.ask("TEMP?") == "code=2345"
        assert link.retries >= 1
        assert link.bad_frames >= 1


def test_a_board_behind_a_slow_network_is_still_found():
    def answer_each_when_the_next_comes(peer):
        requests = sequences(peer)
        waiting = next(requests)
        for number in requests:
            peer.sendall(frame(waiting, "OK hello"))
            waiting = number

    with line_to(answer_each_when_the_next_comes) as link:
        assert "hello" in (link.try_once("*IDN?") for _ in range(8))


def test_a_host_that_stalls_reads_all_that_came_meanwhile():
    sent = threading.Event()

    def answer(peer):
        peer.recv(1)
        peer.sendall(b"x" * 200)
        sent.set()
        peer.recv(1)

    with line_to(answer) as link:
        link.transport.write(b"?")
        sent.wait(30)
        assert until(link.transport.read) == b"x" * 200


def test_a_server_that_hangs_up_is_an_interruption():
    with line_to(lambda peer: peer.recv(1)) as link, pytest.raises(Interruption, match="hung up"):
        link.ask("STAT?")


@pytest.mark.parametrize("port", ["socket://bench", "rfc2217://:23", "socket://a:b", "ftp://a:1"])
def test_a_malformed_address_is_bad_input(port):
    with pytest.raises(InputError, match="port: "):
        Transport(port)


@needs_pty
def test_what_is_no_serial_port_is_called_so(tmp_path):
    (tmp_path / "file").touch()
    for name, advice in [
        ("file", "no serial port"),
        (".", "no serial port"),
        ("x", "no such port"),
    ]:
        with pytest.raises(RigError, match=advice):
            Transport(str(tmp_path / name))


@pytest.mark.parametrize(
    ("wording", "advice"),
    [
        ("'COM3': PermissionError(13, 'Zugriff verweigert', None, 5)", "another program"),
        ("'COM3': FileNotFoundError(2, 'Fichier introuvable.', None, 2)", "no such port"),
        ("/dev/ttyUSB0: [Errno 13] Permission denied: '/dev/ttyUSB0'", "dialout"),
        ("/dev/ttyUSB0: [Errno 16] Device or resource busy: '/dev/ttyUSB0'", "another program"),
    ],
)
def test_the_advice_does_not_depend_on_the_language(monkeypatch, wording, advice):
    """As pyserial's serialwin32 and serialposix put them."""

    def refuse(*_, **__):
        raise serial.SerialException(f"could not open port {wording}")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(RigError, match=advice):
        Transport("COM3")


@pytest.fixture
def pty():
    ends = os.openpty()
    yield ends[1]
    for end in ends:
        os.close(end)


@needs_pty
def test_an_adapter_that_vanishes_while_it_is_opened_is_an_interruption(pty, monkeypatch):
    import termios

    def gone(*_):
        raise termios.error(5, "Input/output error")

    with closing(Transport(os.ttyname(pty))) as transport:
        monkeypatch.setattr(termios, "tcflush", gone)
        with pytest.raises(Interruption):
            transport.reopen()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a port is exclusive")
@pytest.mark.parametrize("real", [True, False])
def test_the_kernel_keeps_other_programs_off_a_real_port(pty, monkeypatch, real):
    import fcntl

    tiocgexcl = 0x80045440
    if real:
        monkeypatch.setattr(transport_module, "is_pty", lambda device: False)
    with closing(Transport(os.ttyname(pty))):
        assert struct.unpack("i", fcntl.ioctl(pty, tiocgexcl, bytes(4))) == (real,)
        with pytest.raises(RigError, match="another program has it open"):
            Transport(os.ttyname(pty))
