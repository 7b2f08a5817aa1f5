"""RMonitor, the live timing protocol of MyLaps Orbits, Race Monitor and IMSA.

Start at `decoder.py`, which turns the lines that `records.py` parses into timing messages.
`client.py` and `recording.py` feed it, and `server.py` plays the timekeepers with `encoder.py`.
"""
