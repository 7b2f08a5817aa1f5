"""The other cars: their state from live timing, the standings, and each car's projected finish.

Start at `state.py`, which folds the timing messages, and `standings.py`, which reads the result.
"""
