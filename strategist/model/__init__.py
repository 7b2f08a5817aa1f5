"""The car, the track and the rules: validated configuration, and physics with no solver in it.

Start at `physics.py` for the powertrain's equations; `car.py` holds their parameters.
"""
