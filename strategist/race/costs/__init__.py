"""Surrogate costs: what each kind of stint takes, tabulated once for a calibrated car.

Start at `cost_tables.py`.
"""
