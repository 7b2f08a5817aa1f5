"""The simulated charger's faults: a charge that fails to start, drops out or ends short of full."""

import math
from collections.abc import Iterable

import numpy as np

from replay.sim.faults import Fault

_PAUSE_S = (60.0, 240.0)
"""How long the crew takes to notice that nothing flows, and to plug in again."""
_PAUSE_AT = {"no_start": (0.0, 0.0), "dropout": (0.2, 0.8)}
"""The share of the stop's charge that is in when each kind of pause begins."""
_SHORT_SOE = (0.90, 0.98)
"""Where a pack with unbalanced cells stops taking charge, as a share of its capacity."""


class FaultyCharger:
    """Says when a charge is interrupted, and where it ends. With no faults, it never interferes."""

    def __init__(self, faults: Iterable[Fault], capacity: float) -> None:
        self._to_come: list[tuple[float, float, float]] = []
        """Each pause's earliest time, its share of the charge, and its length."""
        self._ceilings: list[tuple[float, float]] = []
        for fault in faults:
            uniform = np.random.default_rng(fault.seed).uniform
            if fault.kind in _PAUSE_AT:
                pause = uniform(*_PAUSE_AT[fault.kind]), uniform(*_PAUSE_S)
                self._to_come.append((fault.start_s, *pause))
            elif fault.kind == "short":
                self._ceilings.append((fault.start_s, capacity * uniform(*_SHORT_SOE)))
        self._pauses: list[tuple[float, float]] = []
        self._arrival_energy = self._resume_s = 0.0

    def begin_stop(self, t_s: float, energy: float) -> None:
        self._pauses = sorted(pause[1:] for pause in self._to_come if pause[0] <= t_s)
        self._to_come = [pause for pause in self._to_come if pause[0] > t_s]
        self._arrival_energy, self._resume_s = energy, 0.0

    def ceiling(self, t_s: float) -> float:
        """The stored energy at which the pack stops taking charge."""
        return min((most for start_s, most in self._ceilings if start_s <= t_s), default=math.inf)

    def pause_s(self, t_s: float, energy: float, target: float) -> float:
        """The time until power flows again, in a charge that has reached `energy` of `target`."""
        gained, wanted = energy - self._arrival_energy, target - self._arrival_energy
        while self._pauses and gained >= self._pauses[0][0] * wanted:
            self._resume_s = max(self._resume_s, t_s) + self._pauses.pop(0)[1]
        return max(self._resume_s - t_s, 0.0)
