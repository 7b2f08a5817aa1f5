"""Offline output: strategy comparisons, sensitivities, tables, plots and the HTML briefing.

Start at `briefing.py`, which gathers what `html_page.py` renders.
"""
