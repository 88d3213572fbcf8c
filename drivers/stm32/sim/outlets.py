"""Where a served board meets its host: a pseudo-terminal, or a TCP port on loopback."""

import os
import select
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from bench.errors import InputError
from drivers.stm32.wire.transport import is_pty

_READ = 4096
_LOOPBACK = "127.0.0.1"


class Outlet(Protocol):
    """`port` is what the host's rig file names. As on a wire, bytes that nobody takes are lost."""

    port: str
    has_host: bool

    def read(self, wait_s: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def unplug(self) -> None: ...

    def plug(self) -> None: ...

    def close(self) -> None: ...


class TcpOutlet:
    """Serves one host at a time and hangs up on others, as serial device servers do."""

    def __init__(self, number: int) -> None:
        try:
            self._listener = socket.create_server((_LOOPBACK, number))
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise InputError(f"cannot listen on port {number}: {reason}; try --tcp 0") from None
        self.port = f"socket://{_LOOPBACK}:{self._listener.getsockname()[1]}"
        self.has_host = False
        self._host: socket.socket | None = None
        self._plugged_in = True

    def read(self, wait_s: float) -> bytes:
        ready, _, _ = select.select([self._listener, *filter(None, [self._host])], [], [], wait_s)
        # The host comes first: one that has just hung up makes room for its own next call.
        if self._host and self._host in ready:
            with suppress(OSError):
                if data := self._host.recv(_READ):
                    return data
            self._hang_up()
        elif ready:
            with suppress(OSError):
                self._answer(self._listener.accept()[0])
        return b""

    def _answer(self, caller: socket.socket) -> None:
        if self._host or not self._plugged_in:
            caller.close()
            return
        self._host, self.has_host = caller, True
        caller.setblocking(False)
        caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host, self.has_host = None, False

    def write(self, data: bytes) -> None:
        if self._host:
            with suppress(OSError):
                self._host.send(data)

    def unplug(self) -> None:
        self._plugged_in = False
        self._hang_up()

    def plug(self) -> None:
        self._plugged_in = True

    def close(self) -> None:
        self._hang_up()
        self._listener.close()


class PtyOutlet:
    """Comes back from being unplugged under another name. `link` follows it, as udev's links do."""

    def __init__(self, link: Path | None) -> None:
        # A server that was killed leaves its link behind, and that alone may be replaced.
        if link and link.exists() and not (link.is_symlink() and is_pty(link)):
            raise InputError.at(link, "exists, and would be replaced; give --link a new name")
        self._link = link
        self._master: int | None = None
        self._next = _new_pty()
        self.has_host = False
        self.plug()

    def plug(self) -> None:
        self._master, self.port = self._next
        self._device = self.port
        if self._link:
            try:
                self._link.unlink(missing_ok=True)
                self._link.symlink_to(self._device)
            except OSError as error:
                raise InputError.at(self._link, f"cannot make the link: {error.strerror}") from None
            self.port = str(self._link.absolute())

    def unplug(self) -> None:
        self._next = _new_pty()  # While the old name is still taken.
        self._remove()

    def read(self, wait_s: float) -> bytes:
        if self._master is not None:
            try:
                ready, _, _ = select.select([self._master], [], [], wait_s)
                data = os.read(self._master, _READ) if ready else b""
                self.has_host = True
                return data
            except OSError:  # Nobody has the other end open.
                self.has_host = False
        time.sleep(wait_s)
        return b""

    def write(self, data: bytes) -> None:
        if self._master is not None and self.has_host:
            with suppress(OSError):
                os.write(self._master, data)

    def close(self) -> None:
        if self._master is None:
            os.close(self._next[0])
        self._remove()

    def _remove(self) -> None:
        with suppress(OSError):
            if self._link and str(self._link.readlink()) == self._device:
                self._link.unlink()
        if self._master is not None:
            os.close(self._master)
        self._master, self.has_host = None, False


def _new_pty() -> tuple[int, str]:
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals; serve the board with --tcp 0")
    import tty

    master, other = os.openpty()
    tty.setraw(other)  # Or the board would hear its own replies echoed.
    name = os.ttyname(other)
    os.close(other)
    os.set_blocking(master, False)
    return master, name
