"""The remaining race as both solvers see it: candidates to join, each with its laps and time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from strategist.model.units import Array

Counts = NDArray[np.int64]
Index = Counts | NDArray[np.bool_]


class StintChoice(NamedTuple):
    """A stint's length and starting energy. The energy is None for the stint under way."""

    laps: int
    energy: float | None


StintChoices = tuple[StintChoice, ...]


@dataclass(frozen=True, eq=False)
class StintSequences:
    """Sequences of stints as parallel arrays: each field has one entry for each sequence."""

    stints: NDArray[np.object_]

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.stints)

    def __getitem__(self, index: Index) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Candidates(StintSequences):
    """Sequences that a solver may use as all or part of a strategy."""

    laps: Counts
    stops: Counts
    first_stop: Counts
    """The laps before the first stop; 0 where there is none."""
    time: Array
    crossing: Array
    """For a sequence that ends the race, when it makes the crossing due before the deadline."""

    @classmethod
    def of(cls, stints: Sequence[StintChoices], time: Array, crossing: Array | None = None) -> Self:
        """With a `crossing` the sequences end at the flag; without one, each ends with a stop."""
        objects = np.fromiter(stints, object, len(stints))
        laps = np.array([sum(stint.laps for stint in row) for row in stints], int)
        stops = np.array([len(row) for row in stints], int) - (crossing is not None)
        first_stop = np.array([row[0].laps for row in stints], int) * (stops > 0)
        return cls(objects, laps, stops, first_stop, time, time if crossing is None else crossing)

    def best(self) -> Self:
        """For each count of laps and stops: the earliest finish, crossing, and a compromise."""
        keep = []
        for weight in (1.0, 0.2, 1e-3):
            cost = weight * self.time + (1 - weight) * self.crossing
            order = np.lexsort((cost, self.stops, self.laps))
            counts = np.column_stack([self.laps, self.stops])[order]
            keep.append(order[np.diff(counts, axis=0, prepend=-1).any(axis=1)])
        return self[np.unique(np.concatenate(keep))]


NO_CANDIDATES = Candidates.of([], np.zeros(0))


@dataclass(frozen=True, eq=False)
class RegularCosts(Candidates):
    """Regular stints. With c seconds on the charger, stint j and its stop together take

        time_j + curvature_j·(c − charge_j)² / (c − pole_j),

    which has the form a + b·c + d/(c + e) and its minimum at the optimal charge time charge_j.
    On less than `least_charge` the stint cannot be driven. Each second of c stores `power` joules.
    """

    charge: Array
    curvature: Array
    pole_s: Array
    least_charge: Array
    power: Array

    def lost(self, charge: Array) -> Array:
        """The time lost to charging for so long, and not for the optimal time."""
        return self.curvature * (charge - self.charge) ** 2 / (charge - self.pole_s)

    def capped(self, max_stored: float) -> Self:
        """The stints that can be driven on so much energy from each stop, as they then are."""
        kept = self[self.least_charge * self.power <= max_stored]
        charge = np.minimum(kept.charge, max_stored / kept.power)
        time = kept.time + kept.lost(charge)
        return replace(kept, time=time, crossing=time, charge=charge)

    @property
    def fastest(self) -> int:
        """The stint with the least time for each lap."""
        return int(np.argmin(self.time / self.laps))


@dataclass(frozen=True, eq=False)
class RaceProblem:
    """Choose a `complete` candidate, or a `first` one, any `regular` stints and a `final` one.

    The best strategy has the most laps, and of those the earliest finish. Complete and first
    candidates are timed from the start of the race, and the others from leaving the box.
    """

    complete: Candidates
    first: Candidates
    regular: RegularCosts
    final: Candidates
    deadline: float
    min_laps: int
    """A strategy of exactly this many laps need not meet the deadline."""
    max_laps: int
    min_stops: int = 0
    max_stops: int | None = None
    charge_budget_s: float = math.inf
    """The charging time that is allowed, plus the time that the energy now stored is worth."""
    is_approximate: bool = False
    """The tables leave out something that binds, so the answer is only a start."""
    level_step: float = 1.0
    """The joules between one charge level and the next."""

    def stopping_after(self, laps: int) -> Self:
        """The same problem with the first stop fixed; 0 for none."""
        complete, first = (p[p.first_stop == laps] for p in (self.complete, self.first))
        return replace(self, complete=complete, first=first)

    def repeating(self, laps: int) -> Self:
        """The same problem with every stint but the last `laps` long, and every stop regular."""
        complete, first, final = self.complete, self.first, self.final
        return replace(
            self,
            complete=complete[(complete.stops == 0) & (complete.laps <= laps)],
            first=first[first.laps == min(laps, first.laps.max(initial=0))],
            regular=self.regular[self.regular.laps == laps],
            final=final[(final.stops == 0) & (final.laps <= laps)],
        )

    def allows(self, stops: Counts) -> NDArray[np.bool_]:
        return (stops >= self.min_stops) & (self.max_stops is None or stops <= self.max_stops)

    def deadline_for(self, laps: Counts | int) -> Array:
        return np.where(laps == self.min_laps, math.inf, self.deadline)


@dataclass(frozen=True)
class Strategy:
    """A solution: the stints to the flag, with their times according to the cost tables."""

    stints: StintChoices
    time: float
    crossing: float

    @classmethod
    def complete(cls, problem: RaceProblem, index: int) -> Self:
        part = problem.complete
        return cls(part.stints[index], float(part.time[index]), float(part.crossing[index]))

    @classmethod
    def from_parts(
        cls, problem: RaceProblem, first: int, regular: list[int], final: int, charge: Array
    ) -> Self:
        """Joins candidates by index, with a `charge` time for each length of regular stint.

        Regular stints are sorted, so that neighbours are alike.
        """
        costs, step = problem.regular, problem.level_step
        more = step * np.rint((charge - costs.charge) * costs.power / step)
        chosen = ((costs.stints[j][0], float(more[j])) for j in regular)
        middle = [StintChoice(laps, energy + extra) for (laps, energy), extra in chosen]
        before = problem.first.time[first] + costs.time[regular].sum()
        return cls(
            (*problem.first.stints[first], *sorted(middle)[::-1], *problem.final.stints[final]),
            float(before + problem.final.time[final]),
            float(before + problem.final.crossing[final]),
        )

    def delayed(self, seconds: float) -> Self:
        return replace(self, time=self.time + seconds, crossing=self.crossing + seconds)

    @property
    def laps(self) -> int:
        return sum(stint.laps for stint in self.stints)

    @property
    def first_stop(self) -> int:
        return self.stints[0].laps if len(self.stints) > 1 else 0
