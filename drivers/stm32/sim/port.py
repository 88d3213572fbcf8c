"""A pyserial port with a virtual board behind it: `sim://?rig=FILE` or `emu://?rig=FILE`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from serial import PortNotOpenError, SerialBase, SerialException

from drivers.physics.settings import Settings, read_settings
from drivers.stm32.sim.cable import CabledBoard
from drivers.stm32.sim.circuitry import Circuitry
from drivers.stm32.sim.virtual import VirtualBoard

_LONGEST_READ_S = 10.0  # A virtual read with no time-out would otherwise spin for ever.


def board_maker(scheme: str) -> Callable[[Circuitry], VirtualBoard]:
    if scheme == "emu":
        from drivers.stm32.emu.board import EmulatedBoard

        return EmulatedBoard
    from drivers.stm32.sim.board.line import SimulatedBoard

    return SimulatedBoard


class VirtualSerial(SerialBase):
    """Time passes only while the port is read. The board outlives `close`, as a real one does."""

    bench: CabledBoard

    @property
    def clock(self) -> CabledBoard:
        return self.bench

    def open(self) -> None:
        if not hasattr(self, "bench"):
            url = urlsplit(str(self.portstr))
            rig = parse_qs(url.query).get("rig")
            settings = read_settings(Path(rig[0])) if rig else Settings()
            self.bench = CabledBoard(settings, board_maker(url.scheme))
        if not self.bench.plugged_in:
            raise SerialException("no such device")
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def _reconfigure_port(self) -> None:
        """The line's settings are fixed."""

    def _require_line(self) -> None:
        if not self.is_open:
            raise PortNotOpenError
        if not self.bench.plugged_in:
            raise SerialException("device disconnected")

    @property
    def in_waiting(self) -> int:
        self._require_line()
        return len(self.bench.output)

    def read(self, size: int = 1) -> bytes:
        self._require_line()
        bench = self.bench
        until_s = bench.now_s() + (_LONGEST_READ_S if self.timeout is None else self.timeout)
        while len(bench.output) < size and bench.now_s() < until_s - 1e-9:
            bench.run(until_s)
            self._require_line()
        data = bytes(bench.output[:size])
        del bench.output[:size]
        return data

    def write(self, data: Any) -> int:
        self._require_line()
        self.bench.send(bytes(data))
        return len(data)

    def reset_input_buffer(self) -> None:
        self.bench.output.clear()

    def reset_output_buffer(self) -> None:
        """Written bytes are on the line at once."""
