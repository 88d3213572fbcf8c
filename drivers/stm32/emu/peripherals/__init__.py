"""Strict models of the chip's peripherals, after ST's reference manual RM0008.

Where silicon might happen to work, they refuse. An unknown register, a bit that is reserved or not
modelled, a peripheral without its clock and an access that is not a 32-bit word are all errors.

When the firmware needs another register or bit, add it to the layout here, model it from the
manual, and add a build that misuses it to tests/drivers/stm32/emu/test_broken_builds.py. The output
pins are assigned in wiring.py, and the inputs in sampling.py.
"""
