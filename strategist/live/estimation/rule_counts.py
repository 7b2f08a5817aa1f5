"""Folds the stops made into what the rules count, with each stint's driver.

A stint's driver is the last whom a `driver` control named between the stop before it and the stop
after it; failing that, whom the plan named; failing that, the driver before. The fold is made from
the logs alone, so a late sample, a backdated control or an undo needs no correction here.
"""

from bisect import bisect_right
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.history import RaceHistory
from strategist.live.estimation.process_model import ProcessModel
from strategist.model.race import Race
from strategist.model.rule_state import RuleState, Stop
from telemetry.messages.status import StopRow


class RuleCounts(NamedTuple):
    state: RuleState
    """Without the stop in progress."""
    drivers: tuple[int, ...]
    """Who drove on from each stop made."""
    next_driver: int | None
    """Who was said to be in since the stop in progress began."""


def rule_counts(history: RaceHistory, arrived_s: float | None, ctx: EstimatorContext) -> RuleCounts:
    """The counts now, or with `arrived_s` before the stop that began then."""
    race, rows = ctx.model.race, history.stops
    made = tuple(row for row in rows if arrived_s is None or row.start_s < arrived_s)
    starts_s = [row.start_s for row in made] + ([] if arrived_s is None else [arrived_s])
    said: dict[int, str] = {}
    for t_s, name in ctx.race_control.drivers() if race.drivers.names else ():
        # A called car is shown in the box from the line on, so it is there for the engineer too.
        said[bisect_right(starts_s, t_s + ctx.model.line_to_box_s + 1e-6)] = name
    names = tuple(said.get(i, name) for i, name in enumerate([None, *(r.driver for r in made)]))
    unlogged = history.stops_made - len(rows)
    state, drivers = _fold(ctx.model, history.first_left_s, unlogged, made, names)
    return RuleCounts(state, drivers, driver_index(race, said.get(len(made) + 1)))


def driver_index(race: Race, name: str | None) -> int | None:
    """The place of a name in `drivers.names`, in any letter case."""
    names = [each.strip().casefold() for each in race.drivers.names]
    wanted = None if name is None else name.strip().casefold()
    return names.index(wanted) if wanted in names else None


@lru_cache(maxsize=8)
def _fold(
    model: ProcessModel,
    left_s: float,
    unlogged: int,
    rows: tuple[StopRow, ...],
    names: tuple[str | None, ...],
) -> tuple[RuleState, tuple[int, ...]]:
    race = model.race  # The model is the key, since it is hashed by identity and a race by value.
    first, *named = (driver_index(race, name) for name in names)
    state, drivers = replace(RuleState.assumed(race, left_s, unlogged), driver=first or 0), []
    for row, driver in zip(rows, named, strict=True):
        drivers.append(state.driver if driver is None else driver)
        arrival = row.soe_in_pct, row.battery_in_c or 0.0
        stop = Stop(row.lap, row.start_s, row.end_s, *arrival, row.charge_s, driver=drivers[-1])
        state = state.after(race, stop)
    return state, tuple(drivers)
