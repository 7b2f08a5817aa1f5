"""The MQTT client: reconnection, acknowledgement after the journal, and checks on the broker.

Start at `link.py`.
"""
