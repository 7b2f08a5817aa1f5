"""Reads a data logger's CSV export and converts it to telemetry messages.

Start at `export.py`, which reads the file; `samples.py` makes the messages.
"""
