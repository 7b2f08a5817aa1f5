"""A race simulated through the lap library and the true charging curve, and the rules it breaks.

Each stint starts as the last stop left the car. A plan's stints, forecast, lap target and finish
come from its rollout.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from strategist.model.rule_state import Breach, Stop
from strategist.model.units import KWH
from strategist.race.context import PlanningContext, StintStart
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.solver import LpSolution

# A smaller excess over a rule is rounding.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class StintRollout:
    """One simulated stint, and the stop before it unless it is already under way."""

    start: StintStart
    laps: int
    solution: LpSolution
    stop_before: PitStops | None
    driver: int = 0
    part_lap: float = 0.0
    """In a race for distance, the share of a lap that follows the last whole one."""

    @property
    def end_s(self) -> float:
        return self.start.t_s + self.solution.simulated.time + self.solution.wait_s


@dataclass(frozen=True)
class Rollout:
    stints: tuple[StintRollout, ...]
    crossing: float
    in_time: bool
    """Whether `crossing` meets the deadline, or need not."""
    held_back: bool
    """The car is slower than it could be, so as not to cross the line before the deadline."""

    @property
    def laps(self) -> int:
        return sum(stint.laps for stint in self.stints)

    @property
    def stops(self) -> int:
        return len(self.stints) - 1

    @property
    def first_stop(self) -> int:
        return self.stints[0].laps if self.stops else 0

    @property
    def finish_s(self) -> float:
        return self.stints[-1].end_s


def stops_of(context: PlanningContext, stints: Sequence[StintRollout]) -> Iterator[Stop]:
    """The stops as the rules see them. One in progress counts from the car's arrival."""
    lap, capacity = context.inputs.car.laps_completed, context.tables.race.car.battery.capacity
    for index, stint in enumerate(stints):
        if stop := stint.stop_before:
            arrived_s, soe_pct = stint.start.t_s - float(stop.stand), stop.arrival_energy / capacity
            arrival = 100 * float(soe_pct), float(stop.arrival_battery_c)
            past = Stop(lap, arrived_s, arrived_s, *arrival) if index else context.stop_so_far
            gained = 0.0 if context.tables.pit.pack else float(stop.energy - stop.arrival_energy)
            charged = past.charge_s + float(stop.charge), past.stored_kwh + gained / KWH
            arrival = past.soe_pct, past.battery_c
            yield Stop(lap, past.arrived_s, stint.start.t_s, *arrival, *charged, stint.driver)
        lap += stint.laps


def breaches(context: PlanningContext, stints: Sequence[StintRollout]) -> list[Breach]:
    """The worst breach of each rule."""
    race, state, stops = context.tables.race, context.rule_state, stops_of(context, stints)
    found: list[Breach] = []
    flag_s = max(stints[-1].end_s, context.finish.expiry if context.finish.for_distance else 0.0)
    for stint in stints:
        if stint.stop_before:
            stop = next(stops)
            found += state.stop_breaches(race, stop)
            state = state.after(race, stop)
        red_s = 0.0 if stint.stop_before else stint.start.t_s - context.inputs.car.t_s
        for breach in state.stint_breaches(race, flag_s if stint is stints[-1] else stint.end_s):
            found += [breach] * (
                breach.key != "rules.max_stint" or breach.excess > red_s + _TOLERANCE
            )
    found += state.flag_breaches(race, flag_s)
    worst = {breach.key: breach for breach in sorted(found, key=lambda breach: breach.excess)}
    return [breach for breach in worst.values() if breach.excess > _TOLERANCE]
