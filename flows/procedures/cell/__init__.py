"""Measuring one cell, in phases that a tray can interleave: each needs only its slot connected."""
