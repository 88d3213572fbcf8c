"""The simulated STM32 rig."""
