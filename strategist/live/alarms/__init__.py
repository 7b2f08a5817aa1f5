"""What is wrong now, as `state.alarms`. An alarm keeps its code while its text changes.

Start at `car.py`, for the car, its charge and its feed. `driving_time.py` is for time at the wheel.
"""
