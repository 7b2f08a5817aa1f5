"""Solves the rest of the race: on the cost tables where they hold, and else by search.

The tables take each stop to restore the car, and know no rule that ties stints together. Their
strategy stands if its rollout bears them out and keeps every rule. Otherwise it is the start of a
search with the multi-stint program, which assumes neither.
"""

import math
from dataclasses import dataclass, field, replace

from strategist.race import pit_policy
from strategist.race.context import PlanningContext
from strategist.race.multistint import options as relaxed
from strategist.race.multistint.rotation import rotation
from strategist.race.multistint.rules import counted_stops
from strategist.race.multistint.search import StopSearch
from strategist.race.multistint.simulate import Decision
from strategist.race.problem import Strategy
from strategist.race.rollout import Rollout, breaches
from strategist.race.table_solver import TableSolver, Verified
from strategist.race.verification import CAUTION_ERROR_S, bears_out, may_hold

# A relaxation whose penalties exceed the best one's by this many seconds breaks something more.
_MORE_VIOLATION_S = 50.0
# A number of stops that loses more laps than this offers no options worth showing.
_MAX_LAPS_LOST = 5
_CALLED = "the engineer's call"


@dataclass(frozen=True)
class Solution:
    rollout: Rollout
    options: dict[int, pit_policy.PitLapLoss] = field(default_factory=dict)
    crossings: tuple[float, float] = (math.inf, math.inf)
    """The earliest last crossing of the rollout's laps, and of one lap more."""
    pit_reason: str | None = None
    """What chose the first stop, if it was not the time alone."""


def solve_race(context: PlanningContext, tables: TableSolver, is_baseline: bool) -> Solution:
    """Obeys the engineer's call if the car can get there."""
    called = (context.inputs.conditions.pit_call or 0) - context.inputs.car.laps_completed
    reachable = called in tables.horizon.first_laps
    _, likely = tables.stopping_after(called if reachable else tables.preferred.laps)
    if is_baseline or may_hold(context, likely or tables.best):
        verified = tables.verify(called) if reachable else tables.choose()
        if verified and (is_baseline or bears_out(context, verified.rollout, verified.strategy)):
            options, crossings = (
                _inside_windows(context, tables, verified),
                tables.crossings(verified),
            )
            rollout = _with_drivers(context, verified.rollout)
            reason = _CALLED if reachable else tables.preferred.reason_for(rollout.first_stop)
            return Solution(rollout, options, crossings, reason)

    search, free = _search(context, tables, None)
    solution = _with_options(context, search, free)
    if reachable:
        _, obeying = _search(context, tables, called)
        first = obeying.stints[0]
        within_s = first.end_s - first.start.t_s <= context.max_time(first.start) + 0.1
        if obeying.in_time and within_s and all(s.solution.is_feasible for s in obeying.stints):
            return replace(solution, rollout=obeying, pit_reason=_CALLED)
    # The program moves a stop within a caution or outside it, but only the tables find one there.
    preferred = tables.preferred.laps if context.speed_cap and not context.in_box else None
    if preferred and preferred <= tables.builder.caution_laps:
        _, in_caution = _search(context, tables, preferred)
        if search.is_as_good(in_caution, solution.rollout, CAUTION_ERROR_S):
            crossings = in_caution.crossing, math.inf
            return Solution(in_caution, tables.table_options, crossings, tables.preferred.reason)
    return solution


def _with_drivers(context: PlanningContext, rollout: Rollout) -> Rollout:
    pairs = zip(rollout.stints, rotation(context, rollout.stints).seats, strict=True)
    return replace(rollout, stints=tuple(replace(s, driver=seat.driver) for s, seat in pairs))


def _inside_windows(
    context: PlanningContext, tables: TableSolver, verified: Verified
) -> dict[int, pit_policy.PitLapLoss]:
    """The tables' options, less those outside the windows if the next stop has to count."""
    options, rules, rollout = tables.options(verified), context.tables.race.rules, verified.rollout
    if 0 not in counted_stops(context, rollout.stints, context.stops_left[0])[0][1]:
        return options
    first, done = tables.builder.first_arrivals, context.inputs.car.laps_completed
    soe_pct = 100 * first.energy / context.tables.race.car.battery.capacity
    arrivals = zip(first.laps.tolist(), first.time.tolist(), soe_pct.tolist(), strict=True)
    inside = {laps for laps, t_s, soe in arrivals if rules.counts(done + laps, t_s, soe)}
    return {n: option for n, option in options.items() if n in inside or n == rollout.first_stop}


def _search(
    context: PlanningContext, tables: TableSolver, first_stop: int | None
) -> tuple[StopSearch, Rollout]:
    """Stops that can no longer all count before the flag are not made for the rule's sake."""
    start = _start(context, tables.within_the_caps(first_stop))
    horizon, (least, most) = tables.horizon, context.stop_range
    owed = context.stops_left[0]
    if first_stop:
        horizon = replace(horizon, first_laps=range(first_stop, first_stop + 1))
        most = most if most is None else max(most, 1)

    def searched(least: int, owed: int) -> tuple[StopSearch, Rollout]:
        stops = max(least, bool(first_stop)), most
        searches = [
            StopSearch(replace(horizon, passes=n), start, stops, owed, tables.until)
            for n in _passes(context)
        ]
        found = [(search, search.best()) for search in searches]
        return min(found, key=lambda pair: pair[0].rank(pair[1]))

    search, rollout = searched(least, owed)
    short = "rules.min_stops" in {breach.key for breach in breaches(context, rollout.stints)}
    too_late = any(stint.end_s > context.finish.deadline for stint in rollout.stints[:-1])
    if owed and (short or (too_late and not rollout.in_time)):
        return searched(context.inputs.stops or 0, 0)
    return search, rollout


def _passes(context: PlanningContext) -> list[int]:
    """How many stops may best be made without a charge, while the charger cannot be used."""
    closed_s = context.charging_opens - context.restart
    if closed_s <= 0 or context.tables.pit.pack:
        return [0]
    committed = context.inputs.car.place in ("box", "pit_entry")
    beyond_s = closed_s - (0.0 if committed else context.max_time(context.now))
    forced = 1 + math.floor(beyond_s / context.tables.max_stint) if beyond_s > 0 else 0
    race = context.tables.race
    chosen = forced + (context.stops_left[0] or bool(race.drivers.min_total))
    return sorted({0, max(forced - 1, 0), forced, chosen})


def _start(context: PlanningContext, strategy: Strategy | None) -> list[Decision]:
    """The tables' stints and charges or, if they have none, one stint to the flag."""
    if strategy:
        return [Decision(*choice) for choice in strategy.stints]
    tables, finish = context.tables, context.finish
    laps = min((finish.deadline - context.now.t_s) / tables.average_lap_cost_s, context.max_laps)
    leave = tables.regular_level if context.in_box else None
    return [Decision(max(round(laps), finish.min_laps, 1), leave)]


def _with_options(context: PlanningContext, search: StopSearch, best: Rollout) -> Solution:
    """Prices each pit lap, and takes the pit policy's if it is as good as it was priced."""
    chosen = search.relaxations[best.stops]
    most = chosen.program.violation(chosen.optimum) + _MORE_VIOLATION_S
    near = [
        other
        for stops, other in sorted(search.relaxations.items())
        if abs(stops - best.stops) <= 1 and other.laps > chosen.laps - _MAX_LAPS_LOST
        if other.program.violation(other.optimum) <= most
    ]
    total = chosen.laps if context.finish.for_distance else best.laps
    priced = relaxed.pit_lap_losses(context, near, total)
    options = {laps: loss for laps, (loss, _) in priced.items()}
    choice = pit_policy.choose_pit_lap(context, options)
    reason = choice.reason_for(best.first_stop)
    if choice.laps and choice.laps != best.first_stop:
        other = search.stopping_after(priced[choice.laps][1], choice.laps)
        if search.is_as_good(other, best, pit_policy.HYSTERESIS_S):
            best, reason = other, choice.reason
        else:
            reason = _fault_of(context, other, best)
    if context.finish.deadline == math.inf:
        return Solution(best, options, pit_reason=reason)
    soonest, one_more = (relaxed.earliest_crossing(near, best.laps + more) for more in (0, 1))
    if one_more < context.finish.deadline:  # but not with stints of whole laps
        one_more = search.missed.get(best.laps + 1, one_more)
    return Solution(best, options, (min(soonest, best.crossing), one_more), reason)


def _fault_of(context: PlanningContext, rejected: Rollout, best: Rollout) -> str | None:
    """What rules out a first stop that was priced as good, unless it is merely slower."""
    lap = f"lap {context.inputs.car.laps_completed + rejected.first_stop}"
    unavoidable = {breach.key for breach in breaches(context, best.stints)}
    for breach in breaches(context, rejected.stints):
        if breach.key not in unavoidable:
            return f"{lap} would break {breach.key}"
    if not all(stint.solution.within_limits for stint in rejected.stints):
        return f"{lap} would pass a limit"
    return f"{lap} would lose a lap" if rejected.laps < best.laps or not rejected.in_time else None
