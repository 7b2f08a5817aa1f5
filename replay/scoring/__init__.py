"""Scores the live advice in simulated races, against baselines and perfect foresight.

Start at `scores.py`.
"""
