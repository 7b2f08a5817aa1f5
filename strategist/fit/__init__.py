"""System identification: motor loss, battery resistance and thermal parameters from test data.

Start at `result.py`. The three fits are in `motor.py`, `battery.py` and `thermal.py`.
"""
