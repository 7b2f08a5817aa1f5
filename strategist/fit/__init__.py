"""System identification: a car file's parameters from a team's test data.

Start at `result.py`. The fits are in `motor.py`, `battery.py`, `thermal.py`, `drive.py` and
`charging.py`, and in `laps/`. `cautions.py` fits a race file's flags to a series' timing.
"""
