"""Simulated instruments that speak the real wire protocols on loopback.

They answer at once. At 50 ms a command, the starter batch would take four times as long.
"""
