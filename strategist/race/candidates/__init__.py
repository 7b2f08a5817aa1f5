"""Candidates that depend on the current state: first stints, caution stops and mandatory stops.

Start at `first_stint.py`, which builds the race problem.
"""
