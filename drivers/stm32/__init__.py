"""The rig with an STM32 board: its driver, its firmware's tools, and its stand-ins."""
