"""The one CSV reader behind tracks, logs, timing files and fit data.

Start at `table.py`; `dialect.py` finds the separator and header, `columns.py` a column by meaning.
"""
