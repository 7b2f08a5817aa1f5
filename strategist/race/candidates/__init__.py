"""Candidates that depend on the current state: first stints, and stops under a caution.

Start at `first_stint.py`, which builds the race problem.
"""
