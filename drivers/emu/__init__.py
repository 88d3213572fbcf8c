"""The released import path of the emulator's `Pace`."""
