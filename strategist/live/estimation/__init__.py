"""Estimates the car's state (laps, stops, SoE, temperatures) and the model's correction factors.

Start at `tracker.py`, which runs the filters on each sample. The thresholds are in `settings.py`.
"""
