"""A virtual board served in real time, so that another process can use it as a real one."""

import json
import random
import signal
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TextIO

from bench.errors import InputError
from bench.specs.rig import scheme_of
from drivers.physics.settings import Settings, read_settings
from drivers.stm32.sim.cable import CabledBoard
from drivers.stm32.sim.circuitry import Circuitry, Outputs
from drivers.stm32.sim.outlets import Outlet, PtyOutlet, TcpOutlet
from drivers.stm32.sim.port import board_maker

QUIRKS = ("split", "late", "junk", "reset-on-open")
"""What real adapters and boards do to a line."""

_BUSY_TICK_S, _IDLE_TICK_S = 0.001, 0.01
_BUSY_FOR_S = 0.6  # After a request: longer than any takes.
_BOOT_S = 1.2
_LATE_S = 0.45  # More than the host waits before it sends a request again.
_LATE_SHARE = 0.1
_JUNK = b"\x00\xff\xfe\x80boot v2.1\r\n0001 OK #00000000\n\xc3\x28\x1b[0m" + b"\xf8" * 300


def serve(
    rig: Path,
    board: str | None,
    place: Path | int | None,
    quirks: Collection[str],
    log: Path | None,
    ready: Callable[[str], None],
) -> None:
    """Serve until Ctrl-C or SIGTERM. `place` is a TCP port, or a pseudo-terminal's link if any."""
    if unknown := set(quirks) - set(QUIRKS):
        raise InputError(f"there is no quirk {min(unknown)}; choose from {', '.join(QUIRKS)}")
    settings = read_settings(rig)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, before)
        try:
            lines = stack.enter_context(log.open("a", encoding="utf-8")) if log else None
        except OSError as error:
            raise InputError.at(str(log), f"cannot write the log: {error.strerror}") from None
        outlet: Outlet = TcpOutlet(place) if isinstance(place, int) else PtyOutlet(place)
        stack.enter_context(closing(outlet))
        server = Server(settings, board or scheme_of(settings.rig.port), outlet, quirks, lines)
        ready(outlet.port)
        while True:
            server.step()


class Server:
    """The board's time is the wall clock's, with or without a host, so its heartbeat works."""

    def __init__(
        self,
        settings: Settings,
        board: str,
        outlet: Outlet,
        quirks: Collection[str] = (),
        log: TextIO | None = None,
    ) -> None:
        self.bench = CabledBoard(settings, board_maker(board))
        self.bench.speed = None
        if log:
            _log_outputs(self.bench.circuitry, log)
        self._outlet, self._quirks = outlet, quirks
        self._random = random.Random(settings.sim.seed)
        self._zero_s = time.monotonic() - self.bench.now_s()
        self._plugged_in, self._has_host = True, False
        self._heard_s = self._deaf_until_s = self._held_until_s = 0.0
        self._junk = b""
        self._unsent = bytearray()

    def step(self) -> None:
        """Wait a moment for the host, and bring the board up to the present."""
        bench, outlet = self.bench, self._outlet
        busy = bench.now_s() < self._heard_s + _BUSY_FOR_S or self._unsent
        data = outlet.read(_BUSY_TICK_S if busy else _IDLE_TICK_S)
        bench.sleep(time.monotonic() - self._zero_s - bench.now_s())
        if bench.plugged_in != self._plugged_in:
            self._plugged_in = bench.plugged_in
            outlet.plug() if bench.plugged_in else outlet.unplug()
        if outlet.has_host and not self._has_host:
            self._port_opened()
        self._has_host = outlet.has_host
        if data and bench.now_s() >= self._deaf_until_s and bench.plugged_in:
            self._heard_s = bench.now_s()
            self._unsent += self._junk
            self._junk = b""
            bench.send(data)
        self._send()

    def _port_opened(self) -> None:
        self._unsent.clear()
        self._junk = _JUNK if "junk" in self._quirks else b""
        if "reset-on-open" in self._quirks:
            self.bench.board.reset()
            self._deaf_until_s = self.bench.now_s() + _BOOT_S

    def _send(self) -> None:
        bench = self.bench
        if bench.output and "late" in self._quirks and self._random.random() < _LATE_SHARE:
            self._held_until_s = bench.now_s() + _LATE_S
        self._unsent += bench.output
        bench.output.clear()
        if self._unsent and bench.now_s() >= self._held_until_s:
            size = self._random.randint(1, 24) if "split" in self._quirks else len(self._unsent)
            self._outlet.write(bytes(self._unsent[:size]))
            del self._unsent[:size]


def _log_outputs(circuitry: Circuitry, log: TextIO) -> None:
    """Write a line of JSON now, and whenever the chip's outputs change.

    `at` follows the board's clock, so it is right even if this process is held up for a while.
    """
    drive, began = circuitry.drive, datetime.now(UTC) - timedelta(seconds=circuitry.now_s)

    def write(outputs: Outputs) -> None:
        at = began + timedelta(seconds=circuitry.now_s)
        times = {"at": at.isoformat(), "t_s": circuitry.now_s}
        print(json.dumps(times | asdict(outputs)), file=log, flush=True)

    def drive_and_write(outputs: Outputs) -> None:
        if outputs != circuitry.outputs:
            write(outputs)
        drive(outputs)

    write(circuitry.outputs)
    circuitry.drive = drive_and_write  # type: ignore[method-assign]
