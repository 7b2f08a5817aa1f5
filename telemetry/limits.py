"""The range of each quantity that a message may hold. Readers keep what they send inside it."""

MAX_TIME_S = 360_000
SHORTEST_LAP_S, LONGEST_LAP_S = 5.0, 7200.0
MIN_C, MAX_C = -50, 260
