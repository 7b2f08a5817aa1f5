"""The `pitwall` commands, one to a file: the only place that wires the packages together.

Start at `main.py`.
"""
