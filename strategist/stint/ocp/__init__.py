"""The stint as an optimal control problem in distance, solved by direct transcription.

This is Problem 1 of the paper: van Kampen et al., arXiv:2301.08060. Start at `socp.py` for the
solver and the energy and thermal states; `constraints.py` and `chassis.py` hold the rest.
"""
