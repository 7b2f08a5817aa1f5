"""Estimates the car's state (laps, stops, SoE, temperatures) and the model's correction factors.

Start at `tracker.py`, which runs `state_filter.py` on each sample and `residuals.py` on each lap.
"""
