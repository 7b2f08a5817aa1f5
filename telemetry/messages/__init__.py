"""The wire format: the messages, their JSON codec, and the mapping of a logger's own fields.

Start at `inbound.py` for what the daemon receives; it publishes `plan.py` and `status.py`.
"""
