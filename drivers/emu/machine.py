"""Kept for programs that import `Pace` from here."""

from drivers.stm32.emu.machine import Pace

__all__ = ["Pace"]
