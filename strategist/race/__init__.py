"""The planner. Each plan is one step of a receding-horizon (here shrinking-horizon) controller.

Start at `planner.py`, which gives the order in which a plan is made: cost tables, planning
context, candidates, dynamic program and pit policy, rollout, output.
"""
