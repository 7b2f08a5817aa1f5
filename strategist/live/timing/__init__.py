"""What live timing tells the advisor, as far as the car and the field bear it out.

Start at `follower.py`, which turns the field's state into the controls that an engineer would send.
"""
