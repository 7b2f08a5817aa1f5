"""What is wrong now, as `state.alarms`. An alarm keeps its code while its text changes.

`car` covers the car, its charge and its feed, and `driving_time` the rules on time at the wheel.
"""
