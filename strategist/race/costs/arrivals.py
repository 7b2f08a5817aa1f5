"""Ways to reach the box, and how each goes on: to a regular stint, or to the final one."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from strategist.model.units import Array
from strategist.race.problem import Candidates, Counts, StintChoice, Which
from strategist.stint.lp.pit import PitModel
from strategist.stint.lp.simulate import SimulatedStint


@dataclass(frozen=True, eq=False)
class PitArrivals:
    """Runs of stints that end at rest in the box, an entry in each array for each run."""

    legs: NDArray[np.object_]
    time: Array
    onward: Array
    """The time of leaving for a regular stint, with the price of the heat carried into it.

    It follows from the others, but unlike them it is smooth, so it interpolates well.
    """
    energy: Array
    motor_c: Array
    battery_c: Array

    @classmethod
    def of(cls, legs: Sequence[tuple[StintChoice, ...]], results: Array) -> Self:
        """`results` has a row for each run, as `with_onward` gives them."""
        return cls(np.fromiter(legs, object, len(legs)), *results.reshape(-1, 5).T)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        parts = [cls.of([], np.zeros(0)), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: Which) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @cached_property
    def laps(self) -> Counts:
        return np.array([sum(leg.laps for leg in run) for run in self.legs], int)

    def openings(self) -> Candidates:
        return Candidates.of(self.legs.tolist(), self.onward)

    def leaving(self, pit: PitModel, regular: float, levels: Array) -> Array:
        """`onward` for each run (rows) and each energy to leave at, in place of `regular`."""
        state = (self.energy[:, None], self.motor_c[:, None], self.battery_c[:, None])
        cost = pit.stops(*state, np.append(levels, regular)).cost
        return self.onward[:, None] + cost[:, :-1] - cost[:, -1:]


def at_rest(simulated: SimulatedStint, start: float = 0.0) -> list[float]:
    end = simulated.end
    return [start + simulated.time, end.energy, end.motor_c, end.battery_c]


def with_onward(pit: PitModel, regular: float, rows: Array) -> Array:
    """Rows of `at_rest`, made into rows for `PitArrivals` by a stop to the energy `regular`."""
    time, energy, motor_c, battery_c = rows.T
    onward = time + pit.stops(energy, motor_c, battery_c, regular).cost
    return np.insert(rows, 1, onward, axis=1)


def finishing(
    before: Sequence[tuple[StintChoice, ...]],
    laps: Counts,
    levels: Array,
    time: Array,
    crossing: Array,
) -> Candidates:
    """Each run `before`, followed by a final stint of its `laps` that starts at the best level.

    Times are indexed by the way of driving the last laps, the run and the level. The first way
    aims at the earliest finish, and the others at the earliest crossing.
    """
    aim = np.concatenate([time[:1], crossing[1:]])
    aim[np.isnan(aim)] = np.inf
    way, run = np.nonzero(aim.min(axis=-1) < np.inf)
    level = aim.argmin(axis=-1)[way, run]
    energy = np.broadcast_to(levels, time.shape[1:])[run, level]
    finals = zip(run.tolist(), laps[run].tolist(), energy.tolist(), strict=True)
    legs = [(*before[index], StintChoice(*final)) for index, *final in finals]
    return Candidates.of(legs, time[way, run, level], crossing[way, run, level])
