"""The serial port: opening it alone, finding it again, and the clock that goes with it."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import serial
from serial.tools import list_ports

from bench.errors import InputError, Interruption, RigError
from bench.specs.rig import BOARD_SCHEMES, is_virtual, scheme_of
from drivers.protocols import Clock, RealClock
from drivers.stm32.wire.protocol import BAUD

if "drivers.stm32.sim.urls" not in serial.protocol_handler_packages:
    serial.protocol_handler_packages.append("drivers.stm32.sim.urls")

_NETWORK = ("socket", "rfc2217")
_POLL_S = 0.05  # Never changed while open: on Windows and rfc2217 that sets the port up anew.
_WRITE_S = 1.0
_MOST_BYTES = 4096  # In one read, so that a flood cannot keep a deadline from being looked at.

# pyserial raises TypeError on a port that was closed under it, and ValueError if an rfc2217
# server rejects a setting. It lets termios's errors through, which are no OSError.
_PORT_ERRORS: tuple[type[Exception], ...] = (OSError, TypeError, ValueError)
if sys.platform != "win32":
    import fcntl
    import termios

    _PORT_ERRORS += (termios.error,)

_RAW = f"set it to raw TCP at {BAUD} baud, 8N1, and use socket://HOST:PORT"
_SLOW_OR_RAW = f"if it is slow, add ?timeout=10 to the port in the rig file; or else {_RAW}"
# Windows words its errors in the user's language, so they are told apart by their class.
_ADVICE = {
    r"exclusively lock|\[Errno 16\]|PermissionError\(": (
        "another program has it open; close that program"
    ),
    r"\[Errno 13\]": "permission denied; add this user to the port's group (dialout on Debian)",
    r"\[Errno 2\]|FileNotFoundError\(": (
        "there is no such port; check the cable, and see `capbench rig list`"
    ),
    r"Inappropriate ioctl|\[Errno 21\]": "that is no serial port; see `capbench rig list`",
    r"Connection refused|WinError 10061": "nothing listens there; check the serial server",
    r"socket disconnected|reset by peer|Broken pipe|reader thread died|WinError 1005[34]": (
        "the serial server hung up; check that it runs, and that no other program is using it"
    ),
    r"waiting for option 'control'|rejected value for option 'control'": (
        "the serial server does not acknowledge the control lines, which capbench does not need; "
        "add ?ign_set_control to the port in the rig file"
    ),
    r"waiting for option|does not accept parameter change": (
        "the serial server does not acknowledge the port's settings; " + _SLOW_OR_RAW
    ),
    r"does not seem to support RFC2217": (
        "the serial server does not answer in RFC 2217; " + _SLOW_OR_RAW
    ),
    r"rejected value for option": f"the serial server refuses the port's settings; {_RAW}",
    r"expected a string in the form": (
        "write the port's options as ?ign_set_control&timeout=10, either of which may be left out"
    ),
    r"timed out|WinError 10060": "the serial server does not answer; check its address and power",
    r"returned no data|\[Errno 5\]": "it was unplugged, or another program is reading it",
}


def is_pty(device: Path | str) -> bool:
    return re.fullmatch(r"/dev/(pts/|ttys)\d+", str(Path(device).resolve())) is not None


def device_of(port: str) -> str:
    """The device that `usb://<adapter serial>` is now; any other port as it is."""
    if scheme_of(port) != "usb":
        return port
    wanted = port.split("://", 1)[1].strip("/").casefold()
    found = [p.device for p in list_ports.comports() if _has_serial(p.serial_number, wanted)]
    if len(found) != 1:
        count = "several adapters have" if found else "no adapter has"
        raise serial.SerialException(f"{count} that serial number; see `capbench rig list`")
    return str(found[0])


def _has_serial(number: str | None, wanted: str) -> bool:
    # FTDI's Windows driver adds the channel's letter to the number.
    return (number or "").casefold() in (wanted, f"{wanted}a") and bool(wanted)


class Transport:
    def __init__(self, port: str, rig_path: Path | None = None) -> None:
        self.name = self._address = port
        if scheme_of(port) not in ("", *BOARD_SCHEMES):
            known = ", ".join(f"{scheme}://" for scheme in BOARD_SCHEMES)
            raise InputError.at(rig_path or port, f"port: give a device, or one of {known}")
        if scheme_of(port) in _NETWORK and not _names_host_and_port(port):
            raise InputError.at(rig_path or port, f"port: write {scheme_of(port)}://HOST:PORT")
        if is_virtual(port) and rig_path:
            self._address = f"{scheme_of(port)}://?{urlencode({'rig': rig_path})}"
        try:
            self._port = self._opened()
        except _PORT_ERRORS as error:
            raise RigError(f"cannot open {port}: {_advice(error)}") from None
        self.clock: Clock = getattr(self._port, "clock", RealClock())
        self._remember_adapter()

    def _opened(self) -> serial.SerialBase:
        address = device_of(self._address)
        # pyserial's rfc2217 refuses a write time-out; its socket has one of its own.
        write_s = None if scheme_of(address) == "rfc2217" else _WRITE_S
        port = serial.serial_for_url(
            address, BAUD, timeout=_POLL_S, write_timeout=write_s, exclusive=True
        )
        # pyserial's lock binds only programs that ask for it, which terminals and modem probers
        # do not. A pseudo-terminal is spared, since it would stay shut after its user was killed.
        if sys.platform != "win32" and not scheme_of(address) and not is_pty(address):
            with suppress(OSError):
                fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
        return port

    def _remember_adapter(self) -> None:
        """A replugged adapter may come back under another name, but with its serial number."""
        if scheme_of(self._address):
            return
        names = {self._address.casefold(), str(Path(self._address).resolve()).casefold()}
        adapters = list_ports.comports()
        numbers = [adapter.serial_number for adapter in adapters]
        for adapter in adapters:
            number = adapter.serial_number
            if adapter.device.casefold() in names and number and numbers.count(number) == 1:
                self._address = f"usb://{number}"

    def reopen(self) -> None:
        self.close()
        with self._line():
            if is_virtual(self._address):
                self._port.open()  # type: ignore[attr-defined]
            else:
                self._port = self._opened()

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def write(self, data: bytes) -> None:
        with self._line():
            self._port.write(data)

    def read(self) -> bytes:
        """What has arrived, after a short wait if nothing has."""
        with self._line():
            data = bytes(self._port.read(self._waiting() or 1))
            # A socket's `in_waiting` is 1 however much has come.
            for _ in range(_MOST_BYTES):
                if len(data) >= _MOST_BYTES or not (waiting := self._waiting()):
                    break
                data += self._port.read(waiting)
            return data

    def _waiting(self) -> int:
        return min(int(self._port.in_waiting), _MOST_BYTES)  # type: ignore[attr-defined]

    @contextmanager
    def _line(self) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS as error:
            raise Interruption(f"{self.name} went away: {_advice(error)}") from None


def _names_host_and_port(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(parts.hostname and parts.port)
    except ValueError:
        return False


def _advice(error: Exception) -> str:
    text = str(error)
    return next((advice for sign, advice in _ADVICE.items() if re.search(sign, text)), text)
