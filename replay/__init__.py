"""Replays a recorded race through the advisor, and reviews the advice afterwards.

Start at `run.py`. The simulated car is in `sim/`, and its scoring in `scoring/`.
"""
