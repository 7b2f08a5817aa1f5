"""The daemon: runs the advisor against a broker, with a write-ahead journal and a solver process.

Start at `daemon.py`. Crash recovery is in `recovery.py`.
"""
