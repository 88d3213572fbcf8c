"""emu://"""

from drivers.stm32.sim.port import VirtualSerial as Serial

__all__ = ["Serial"]
