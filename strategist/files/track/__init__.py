"""The steps from a track file to a racing line, which `files/track_file.py` runs in order.

Start at `road.py`, the type that every reader returns, then `drawing.py` for files of points.
"""
