"""The serial ports of this PC, and which board answers on one."""

from contextlib import closing
from dataclasses import dataclass

from serial.tools import list_ports

from bench.errors import RigError
from drivers.protocols import Identity
from drivers.stm32.board import Board, identity_of
from drivers.stm32.wire.link import Link
from drivers.stm32.wire.transport import Transport


@dataclass(frozen=True)
class Port:
    """`port` is what to write in a rig file: by the adapter's serial number, if it has its own."""

    port: str
    device: str
    description: str
    usb_id: str | None


def serial_ports() -> list[Port]:
    """No port is opened, since that resets some devices."""
    found = sorted(list_ports.comports())
    numbers = [adapter.serial_number for adapter in found]
    return [
        Port(
            f"usb://{number}" if number and numbers.count(number) == 1 else adapter.device,
            adapter.device,
            adapter.description,
            None if adapter.vid is None else f"{adapter.vid:04x}:{adapter.pid:04x}",
        )
        for adapter, number in zip(found, numbers, strict=True)
    ]


def identify(port: str) -> Identity:
    """The board on a real port, whichever protocol it speaks. Nothing is switched."""
    with closing(Transport(port)) as transport:
        maker, *fields = (Board(Link(transport)).first_answer() or "").split(",", 3)
    if maker == "capbench" and len(fields) == 3:
        return identity_of(*fields)
    raise RigError(f"no capbench board answers on {port}; check its power and wiring")
