"""The lap library and the stint-time map: how they are sampled, solved and stored.

Start at `lap_library.py` for what a library holds, then `builder.py` for how it is made.
"""
