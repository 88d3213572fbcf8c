"""Strict models of the chip's peripherals, after ST's reference manual RM0008."""
