"""Partial strategies that end in the box, and their extension by a stop and a final stint."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from strategist.model.units import Array
from strategist.race.problem import Candidates, Counts, StintChoice, StintChoices, StintSequences
from strategist.stint.lp.pit import PitModel
from strategist.stint.lp.simulate import SimulatedStint


@dataclass(frozen=True, eq=False)
class PitArrivals(StintSequences):
    """Sequences that end at rest in the box, with the time and the state of arrival."""

    time: Array
    time_after_regular_stop: Array
    """Includes the thermal terminal cost. Unlike the state it is smooth, and interpolates well."""
    energy: Array
    motor_c: Array
    battery_c: Array

    @classmethod
    def of(cls, stints: Sequence[StintChoices], results: Array) -> Self:
        """`results` has a row for each sequence, as `with_regular_stop` gives them."""
        return cls(np.fromiter(stints, object, len(stints)), *results.reshape(-1, 5).T)

    @cached_property
    def laps(self) -> Counts:
        return np.array([sum(stint.laps for stint in row) for row in self.stints], int)

    @property
    def state(self) -> tuple[Array, Array, Array]:
        """As columns, to broadcast against a row of charge levels."""
        return self.energy[:, None], self.motor_c[:, None], self.battery_c[:, None]

    def exit_times(self, pit: PitModel, regular_level: float, levels: Array) -> Array:
        """`time_after_regular_stop`, for a stop to each of `levels` (columns) instead."""
        cost = pit.stops(*self.state, np.append(levels, regular_level)).cost
        return self.time_after_regular_stop[:, None] + cost[:, :-1] - cost[:, -1:]


NO_ARRIVALS = PitArrivals.of([], np.zeros(0))


def at_rest(simulated: SimulatedStint, start: float = 0.0) -> list[float]:
    """The time and state of arrival in the box, for a stint that begins at the time `start`."""
    end = simulated.end
    return [start + simulated.time, end.energy, end.motor_c, end.battery_c]


def with_regular_stop(pit: PitModel, regular_level: float, rows: ArrayLike) -> Array:
    """Inserts `time_after_regular_stop` into rows from `at_rest`."""
    time, energy, motor_c, battery_c = np.transpose(rows)
    stop_cost = pit.stops(energy, motor_c, battery_c, regular_level).cost
    return np.insert(rows, 1, time + stop_cost, axis=1)


def with_final_stint(
    before: Sequence[StintChoices],
    laps: Counts,
    levels: Array,
    time: Array,
    crossing: Array,
) -> Candidates:
    """Each sequence in `before`, then a final stint of its `laps` from the best charge level.

    Times are indexed by the pace of the laps after the deadline, the sequence and the level. At
    racing pace (the first) the finish is minimised, and at the slower ones the crossing.
    """
    cost = np.concatenate([time[:1], crossing[1:]])
    cost[np.isnan(cost)] = np.inf
    pace, row = np.nonzero(cost.min(axis=-1) < np.inf)
    level = cost.argmin(axis=-1)[pace, row]
    energy = np.broadcast_to(levels, time.shape[1:])[row, level]
    finals = zip(row.tolist(), laps[row].tolist(), energy.tolist(), strict=True)
    stints = [(*before[index], StintChoice(*final)) for index, *final in finals]
    return Candidates.of(stints, time[pace, row, level], crossing[pace, row, level])
