"""Reads and validates the race, car and track files that users write.

Start at `race_file.py`, which layers them with `settings.py` and calls `track_file.py`.
"""
