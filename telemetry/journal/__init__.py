"""The write-ahead journal: every message and plan of a race, as JSON Lines.

Start at `records.py` for the format; `writer.py` puts it on the disk.
"""
