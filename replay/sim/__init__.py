"""The simulated race: the plant (car, driver, sensors, race control) for closed-loop runs.

It shares no solver with the advisor. Start at `race.py`.
"""
