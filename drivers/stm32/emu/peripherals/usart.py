"""USART1 (RM0008 chapter 27) on PA9 and PA10, facing a host at 115200 baud, 8N1."""

import numpy as np

from drivers.stm32.emu.clock import Clock, ticks
from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.peripherals.dma import Channel, Dma
from drivers.stm32.emu.peripherals.gpio import Mode, Port
from drivers.stm32.emu.peripherals.rcc import Rcc
from drivers.stm32.emu.peripherals.registers import ALL, Peripheral, Register
from drivers.stm32.sim.virtual import BYTE_S
from drivers.stm32.wire.protocol import BAUD

BYTE_TICKS = ticks(BYTE_S)

_BAUD_TOLERANCE = 0.02  # The receiver bears 3.3 %, and the host's adapter needs its share.
_TX_CHANNEL, _RX_CHANNEL = 4, 5
_RXNE, _TC, _TXE = 1 << 5, 1 << 6, 1 << 7
_RE, _TE, _UE = 1 << 2, 1 << 3, 1 << 13
_DMAR, _DMAT = 1 << 6, 1 << 7
_LAYOUT = {
    "SR": Register(0x00, ALL, _TXE | _TC),
    "DR": Register(0x04, 0xFF),
    "BRR": Register(0x08, 0xFFFF),
    "CR1": Register(0x0C, _UE | _TE | _RE),
    "CR2": Register(0x10, 0),
    "CR3": Register(0x14, _DMAR | _DMAT),
}


class Usart(Peripheral):
    """`sent` gathers the bytes whose stop bit has left the pin."""

    def __init__(self, clock: Clock, rcc: Rcc, port: Port, dma: Dma, sent: bytearray) -> None:
        super().__init__("USART1", 0x4001_3800, _LAYOUT)
        self._clock, self._rcc, self._port, self._dma, self._sent = clock, rcc, port, dma, sent
        self._waiting: int | None = None
        self._shifting: int | None = None
        self._baud_checked = False
        dma.on_enable |= {_TX_CHANNEL: self._transmit, _RX_CHANNEL: self._hand_over}
        rcc.listeners.append(self._forget_baud)

    def read(self, register: str) -> int:
        if register == "DR":
            self.values["SR"] &= ~_RXNE
        return self.values[register]

    def write(self, register: str, value: int) -> None:
        if register == "SR":
            self.values["SR"] &= value | ~(_TC | _RXNE)
        elif register == "DR":
            if self._waiting is not None:
                raise FirmwareError("USART1_DR was overwritten before its byte was sent (TXE)")
            self._waiting = value
            self.values["SR"] &= ~_TC
        else:
            self.values[register] = value
            self._forget_baud()
        self._transmit()

    def arrive(self, byte: int) -> None:
        """A byte's stop bit has reached the pin. It is lost if the receiver is off."""
        if not self._enabled(_RE):
            return
        self._check_baud()
        self._port.require(10, "USART1 RX", Mode.PULLED, Mode.FLOATING)
        if self.values["SR"] & _RXNE:
            raise FirmwareError("USART1 overrun: nothing took a received byte before the next")
        self.values["DR"] = byte
        self.values["SR"] |= _RXNE
        self._hand_over()
        if self.values["SR"] & _RXNE:
            self._clock.wake()

    def _enabled(self, direction: int) -> bool:
        return self.values["CR1"] & (_UE | direction) == _UE | direction

    def _channel(self, number: int, request: int) -> Channel | None:
        channel = self._dma.channels.get(number)
        if not (channel and channel.left and self.values["CR3"] & request):
            return None
        channel.require("USART1_DR", self.base + 4, 1, outwards=request == _DMAT)
        return channel

    def _hand_over(self) -> None:
        if self.values["SR"] & _RXNE and (channel := self._channel(_RX_CHANNEL, _DMAR)):
            channel.store(np.array([self.read("DR")]))

    def _transmit(self) -> None:
        """Fill the data register from DMA, and the shift register from the data register."""
        while self._enabled(_TE):
            if self._waiting is None and (channel := self._channel(_TX_CHANNEL, _DMAT)):
                self._waiting = channel.fetch()
            if self._waiting is None or self._shifting is not None:
                break
            self._check_baud()
            self._port.require(9, "USART1 TX", Mode.ALTERNATE)
            self._shifting, self._waiting = self._waiting, None
            self._clock.after(BYTE_TICKS, self._shifted)
        self.values["SR"] = self.values["SR"] & ~_TXE | (_TXE if self._waiting is None else 0)

    def _shifted(self) -> None:
        assert self._shifting is not None
        self._sent.append(self._shifting)
        self._shifting = None
        self._transmit()
        if self._shifting is None:
            self.values["SR"] |= _TC
        if self._waiting is None or self._sent[-1] == ord("\n"):
            self._clock.wake()

    def _forget_baud(self) -> None:
        self._baud_checked = False

    def _check_baud(self) -> None:
        if self._baud_checked:
            return
        baud = self._rcc.bus_hz(2) / self.values["BRR"] if self.values["BRR"] else 0
        if abs(baud / BAUD - 1) > _BAUD_TOLERANCE:
            raise FirmwareError(f"wrong baud rate: USART1 runs at {baud:.0f}, the host at {BAUD}")
        self._baud_checked = True
