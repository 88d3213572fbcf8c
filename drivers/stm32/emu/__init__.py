"""The emulated board: the compiled firmware image on a model of the STM32F103C8.

Not modelled: interrupts, SysTick, sleep, bit-banding, flash programming and the boot loader;
pipeline stalls, flash wait states and DMA's share of the bus; alignment faults, a failing crystal,
brown-out and errata; the set-point's filter; and the delay that a temperature reading gives one
sample. A mistake in the path of the samples or the serial line is found when data first takes that
path, so its address is the main loop's.

tests/conformance holds both this board and the simulated one to docs/protocol.md.
tests/firmware/test_labwired.py boots the same image in an independent simulator.
"""
