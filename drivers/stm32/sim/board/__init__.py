"""The simulated board: what the firmware does, in Python."""
