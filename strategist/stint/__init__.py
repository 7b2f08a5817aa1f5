"""The minimum-time stint: the paper's low-level problem, and a fast approximation of it.

`ocp/` solves the optimal control problem, `library/` stores its optimal laps, and `lp/` combines
those laps into stints for the planner. Start at `precompute.py`, which builds or loads the laps.
"""
