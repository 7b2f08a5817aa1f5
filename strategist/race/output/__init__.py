"""Converts a solved race into the `plan` message: stint sheet, lap target and warnings.

Start at `plan.py`.
"""
