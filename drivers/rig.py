"""Kept for programs that import the STM32's rig from here."""

from drivers.access import open_rig
from drivers.protocols import Ratings
from drivers.stm32.rig import Stm32Rig as Rig

__all__ = ["Ratings", "Rig", "open_rig"]
