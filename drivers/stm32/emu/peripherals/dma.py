"""The DMA controller (RM0008 chapter 13). Each request is wired to one fixed channel."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.memory import RAM, RAM_BYTES, Memory
from drivers.stm32.emu.peripherals.registers import ALL, Peripheral, Register, field

_EN, _DIR, _CIRC, _PINC, _MINC = 1, 1 << 4, 1 << 5, 1 << 6, 1 << 7
_CHANNEL = {
    "CCR": (0x08, 0x3FF1),
    "CNDTR": (0x0C, 0xFFFF),
    "CPAR": (0x10, ALL),
    "CMAR": (0x14, ALL),
}
_LAYOUT = {
    f"{name}{number}": Register(offset + 20 * (number - 1), bits)
    for number in range(1, 8)
    for name, (offset, bits) in _CHANNEL.items()
}


class Channel:
    """An enabled channel and its buffer in RAM."""

    def __init__(self, values: dict[str, int], number: int, memory: Memory) -> None:
        self._values, self._counter = values, f"CNDTR{number}"
        self._name = f"DMA1 channel {number}"
        self._setup, self._register = values[f"CCR{number}"], values[f"CPAR{number}"]
        self._item_bytes = 1 << field(self._setup, 10, 2)
        start, size = values[f"CMAR{number}"] - RAM, values[self._counter] * self._item_bytes
        if self._setup & (_PINC | _MINC) != _MINC:
            raise FirmwareError(f"{self._name} must step through memory only (MINC, not PINC)")
        if not 0 <= start <= RAM_BYTES - size or start % self._item_bytes:
            raise FirmwareError(f"{self._name} has a buffer that is misaligned or outside RAM")
        self._buffer = memory.ram[start : start + size].view(f"<u{self._item_bytes}")

    @property
    def left(self) -> int:
        return self._values[self._counter]

    def require(self, purpose: str, register: int, item_bytes: int, *, outwards: bool) -> None:
        """Check that the channel is set up for the peripheral that makes the request."""
        if self._register != register:
            raise FirmwareError(
                f"{self._name} serves {purpose} at {register:#010x}, not {self._register:#010x}"
            )
        if bool(self._setup & _DIR) != outwards:
            raise FirmwareError(f"{self._name} runs in the wrong direction for {purpose}")
        if self._item_bytes != item_bytes or 1 << field(self._setup, 8, 2) < item_bytes:
            raise FirmwareError(f"{self._name} must move {8 * item_bytes} bits for {purpose}")

    def store(self, items: NDArray[Any]) -> int:
        """Move items to memory, and return how many the channel took."""
        done = 0
        while done < len(items) and (left := self.left):
            count, start = min(left, len(items) - done), len(self._buffer) - left
            self._buffer[start : start + count] = items[done : done + count]
            self._count(count)
            done += count
        return done

    def fetch(self) -> int:
        item = self._buffer[len(self._buffer) - self.left]
        self._count(1)
        return int(item)

    def _count(self, moved: int) -> None:
        reload = len(self._buffer) if self._setup & _CIRC else 0
        self._values[self._counter] = self.left - moved or reload


class Dma(Peripheral):
    """`channels` are the enabled ones. `on_enable[n]` lets a waiting request be served."""

    def __init__(self, memory: Memory) -> None:
        super().__init__("DMA1", 0x4002_0000, _LAYOUT)
        self._memory = memory
        self.channels: dict[int, Channel] = {}
        self.on_enable: dict[int, Callable[[], None]] = {}

    def write(self, register: str, value: int) -> None:
        name, number = register[:-1], int(register[-1])
        stops = name == "CCR" and not value & _EN
        if number in self.channels and not stops:
            raise FirmwareError(f"DMA1_{register} was written while the channel is enabled")
        self.values[register] = value
        if stops:
            self.channels.pop(number, None)
        elif name == "CCR":
            if 3 in (field(value, 8, 2), field(value, 10, 2)):
                raise FirmwareError(f"DMA1_{register} has a reserved transfer size")
            if number not in self.on_enable:
                raise FirmwareError(f"DMA1 channel {number} gets no request from ADC1 or USART1")
            self.channels[number] = Channel(self.values, number, self._memory)
            self.on_enable[number]()
