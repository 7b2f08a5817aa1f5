"""Reads a series' published lap timing, and finds the race's cautions in it.

Start at `al_kamel.py`, which reads the file and calls `cautions.py`.
Live timing is in `rmonitor/`.
"""
