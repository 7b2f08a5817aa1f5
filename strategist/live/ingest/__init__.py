"""Puts telemetry, typed states and race control's messages in order of race time.

Start at `time_sync.py`, which dates each sample; `rewind.py` then feeds them to the estimator.
"""
