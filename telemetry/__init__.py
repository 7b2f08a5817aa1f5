"""Carries, stores and reads data from the car and from timing. It imports nothing else of ours.

Start at `messages/inbound.py`.
"""
