"""A stint as a linear program: each lap is a convex combination (a mix) of library laps.

The planner solves all its stints this way. Start at `solver.py`, which states the program.
"""
