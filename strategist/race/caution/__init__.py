"""Decides the stops under a caution by expected laps, with a stochastic dynamic program.

Start at `policy.py`. It reads `value_function.py`, which is backed up from `terminal_value.py`.
"""
