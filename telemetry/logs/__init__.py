"""Reads a data logger's export and converts it to telemetry messages.

Start at `export.py`, which reads the file; `samples.py` makes the messages, with the time
from `clock.py` and the laps from `laps.py`.
"""
