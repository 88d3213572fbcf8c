"""Measuring one cell, in phases that a tray can interleave: each needs only its slot connected.

`CellInSlot` has the phases: arrive, top up, read the fall of self-discharge, glance at the droop,
and record. tray.py decides their order, and a single cell is a tray of one.
"""
