"""Fits a car to its practice laps, so that its lap time against energy passes through them.

Start at `calibration.py`.
"""
