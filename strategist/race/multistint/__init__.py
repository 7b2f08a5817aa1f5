"""Consecutive stints as one linear program, with the state carried through the stops.

Start at `program.py`. `search.py` uses it to choose the number of stops and the stints' lengths.
"""
