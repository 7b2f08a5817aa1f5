"""The remaining race as both solvers see it: pieces to join, each with its laps and time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from strategist.model.units import Array

Counts = NDArray[np.int64]
Which = Counts | NDArray[np.bool_]


class StintChoice(NamedTuple):
    """A stint, and the energy that it starts with; None for the stint that is under way."""

    laps: int
    energy: float | None


StintChoices = tuple[StintChoice, ...]


@dataclass(frozen=True, eq=False)
class Candidates:
    """Runs of stints, an entry in each array for each run."""

    legs: NDArray[np.object_]
    laps: Counts
    stops: Counts
    first_stop: Counts
    """The laps before the first stop; 0 where there is none."""
    time: Array
    crossing: Array
    """For a run that ends the race, the time of the crossing that the deadline binds."""

    @classmethod
    def of(cls, legs: Sequence[StintChoices], time: Array, crossing: Array | None = None) -> Self:
        """With a `crossing` the runs end at the flag; without one, each ends with a stop."""
        boxed = np.fromiter(legs, object, len(legs))
        laps = np.array([sum(leg.laps for leg in run) for run in legs], int)
        stops = np.array([len(run) for run in legs], int) - (crossing is not None)
        first_stop = np.array([run[0].laps for run in legs], int) * (stops > 0)
        return cls(boxed, laps, stops, first_stop, time, time if crossing is None else crossing)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        parts = [cls.of([], np.zeros(0)), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.laps)

    def __getitem__(self, which: Which) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    def best(self) -> Self:
        """For each count of laps and stops: the earliest finish, crossing, and one between."""
        keep = []
        for weight in (1.0, 0.2, 1e-3):
            order = np.lexsort(
                (weight * self.time + (1 - weight) * self.crossing, self.stops, self.laps)
            )
            counts = np.column_stack([self.laps, self.stops])[order]
            keep.append(order[np.diff(counts, axis=0, prepend=-1).any(axis=1)])
        return self[np.unique(np.concatenate(keep))]


@dataclass(frozen=True, eq=False)
class RegularCosts:
    """Regular stints. With c seconds on the charger, stint j and its stop together take

        time_j + bend_j·(c − charge_j)² / (c − pole_j),

    which is of the form a + b·c + d/(c + e), and is least at its best charge time.
    """

    stints: Candidates
    charge: Array
    bend: Array
    pole: Array

    def __getitem__(self, which: Which) -> "RegularCosts":
        return RegularCosts(
            self.stints[which], self.charge[which], self.bend[which], self.pole[which]
        )


@dataclass(frozen=True, eq=False)
class RaceProblem:
    """Choose a whole route, or an opening, any regular stints and an ending.

    The best route has the most laps, and of those the earliest finish. Openings and whole routes
    are timed from the start of the race; the others from leaving the box.
    """

    wholes: Candidates
    openings: Candidates
    body: RegularCosts
    endings: Candidates
    deadline: float
    least_laps: int
    """These must be driven, and a route of just so many need not meet the deadline."""
    most_laps: int
    stops: int = 0
    exact_stops: bool = False
    """Whether `stops` is the exact number to make, or the least."""

    def stopping_after(self, laps: int) -> Self:
        """The same problem with the first stop fixed; 0 for none."""
        wholes, openings = (p[p.first_stop == laps] for p in (self.wholes, self.openings))
        return replace(self, wholes=wholes, openings=openings)

    def repeating(self, laps: int) -> Self:
        """The same problem with every stint but the last `laps` long, and every stop regular."""
        wholes, openings, endings = self.wholes, self.openings, self.endings
        return replace(
            self,
            wholes=wholes[(wholes.stops == 0) & (wholes.laps <= laps)],
            openings=openings[openings.laps == min(laps, openings.laps.max(initial=0))],
            body=self.body[self.body.stints.laps == laps],
            endings=endings[(endings.stops == 0) & (endings.laps <= laps)],
        )

    def allows(self, stops: Counts) -> NDArray[np.bool_]:
        return stops == self.stops if self.exact_stops else stops >= self.stops

    def deadline_for(self, laps: Counts | int) -> Array:
        return np.where(laps == self.least_laps, math.inf, self.deadline)


@dataclass(frozen=True)
class Strategy:
    legs: StintChoices
    time: float
    crossing: float

    @classmethod
    def whole(cls, problem: RaceProblem, index: int) -> Self:
        wholes = problem.wholes
        return cls(wholes.legs[index], float(wholes.time[index]), float(wholes.crossing[index]))

    @classmethod
    def through(
        cls, problem: RaceProblem, opening: int, stints: Sequence[int], ending: int
    ) -> Self:
        """Regular stints go in order of length, so that each is like its neighbours."""
        regular, endings = problem.body.stints, problem.endings
        body = sorted((regular.legs[stint][0] for stint in stints), reverse=True)
        before = problem.openings.time[opening] + regular.time[list(stints)].sum()
        return cls(
            (*problem.openings.legs[opening], *body, *endings.legs[ending]),
            float(before + endings.time[ending]),
            float(before + endings.crossing[ending]),
        )

    @property
    def laps(self) -> int:
        return sum(leg.laps for leg in self.legs)

    @property
    def first_stop(self) -> int:
        return self.legs[0].laps if len(self.legs) > 1 else 0
