"""The emulated board: the compiled firmware image on a model of the STM32F103C8."""
