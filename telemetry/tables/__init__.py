"""The one CSV reader behind tracks, logs, timing files and fit data.

Start at `table.py`; `layout.py` sniffs the dialect, and `columns.py` finds a column by its meaning.
"""
