"""A route driven through the lap library and the true charging curve, stint by stint.

The curves that chose the route are interpolated, and assume a regular start for most stints.
Every number in a plan comes from here instead, with each stint starting as the last one ended.
"""

from dataclasses import astuple, dataclass, replace

from strategist.race.context import Moment, Outlook
from strategist.race.costs.cost_tables import Curves
from strategist.race.problem import Leg, Route
from strategist.stint.lp.pit import Stops
from strategist.stint.lp.solver import Solution

_MENDS = 3
# A last charge is moved by at most so many levels, each of which must gain so many seconds.
_TRIMS, _TRIM_GAIN_S = 3, 0.2


@dataclass(frozen=True)
class Run:
    """One stint as driven."""

    start: Moment
    laps: int
    solution: Solution
    stop_before: Stops | None

    @property
    def end_s(self) -> float:
        return self.start.clock + self.solution.driven.time + self.solution.early


@dataclass(frozen=True)
class Trip:
    route: Route
    runs: tuple[Run, ...]
    crossing: float
    in_time: bool


def drive(outlook: Outlook, route: Route, lane_shut: bool) -> Trip:
    runs: list[Run] = []
    laps_before = 0
    for index, leg in enumerate(route.legs):
        leave = route.legs[index + 1].energy if index + 1 < len(route.legs) else None
        for _ in range(_MENDS):
            start, stop = _start(outlook, runs, leg)
            if leave is None:
                solution = outlook.to_flag(start, leg.laps, "plan", laps_before)
            else:
                solution = outlook.to_stop(start, leg.laps, leave, not lane_shut, precise=True)
            if not (mended := _mended(outlook.curves, leg, start, solution)):
                break
            leg = mended
        runs.append(Run(start, leg.laps, solution, stop))
        laps_before += leg.laps
    last, finish = runs[-1], outlook.finish
    crossing = outlook.crossing(last.start, last.solution.driven, last.laps)
    return Trip(
        route, tuple(runs), crossing, crossing < finish.deadline or route.laps == finish.owed
    )


def trimmed(outlook: Outlook, trip: Trip, lane_shut: bool) -> Trip:
    """Where the next stop is the last, tries shorter charges for as long as they finish sooner.

    The curves start a final stint at the usual temperatures. A hotter motor can use less energy.
    """
    *before, last = trip.route.legs
    if last.energy is None or any(leg.energy is not None for leg in before):
        return trip
    levels = outlook.curves.levels
    for energy in levels[levels < last.energy][::-1][:_TRIMS].tolist():
        shorter = replace(trip.route, legs=(*before, Leg(last.laps, energy)))
        trial = drive(outlook, shorter, lane_shut)
        gain = trip.runs[-1].end_s - trial.runs[-1].end_s
        if gain < _TRIM_GAIN_S or not (trial.in_time and trial.runs[-1].solution.within_limits):
            break
        trip = trial
    return trip


def run_out_the_clock(outlook: Outlook, trip: Trip) -> Trip:
    """In a race for distance, drives on into the last lap until time expires."""
    last, book = trip.runs[-1], outlook.curves.book
    best, part, most = last, 0.0, 0.999
    lap_s = float(book.flying.time[book.typical])
    for _ in range(5):
        if abs(left := outlook.finish.deadline - best.end_s) < 0.05:
            break
        trial = min(max(part + left / lap_s, 0.0), most)
        run = replace(last, solution=outlook.to_flag(last.start, last.laps + trial, "plan"))
        if run.solution.short_energy > max(last.solution.short_energy, 1):
            most = (part + trial) / 2
        elif trial != part:
            lap_s = max(
                (run.end_s - best.end_s) / (trial - part), float(book.flying.time.min()) / 2
            )
            best, part = run, trial
        else:
            break
    return replace(trip, runs=(*trip.runs[:-1], best))


def _start(outlook: Outlook, before: list[Run], leg: Leg) -> tuple[Moment, Stops | None]:
    if leg.energy is None:
        return outlook.now, None
    if before:
        clock, arrival = before[-1].end_s, before[-1].solution.driven.end
    else:
        clock, arrival = outlook.now.clock, outlook.now.vitals
    first = not any(run.stop_before for run in before[:2])
    if first or clock < outlook.charging_opens:
        stop = outlook.stops(first, clock, astuple(arrival), leg.energy)
    else:
        stop = outlook.curves.stop(arrival, leg.energy)
    vitals = outlook.curves.rounded_up(stop.leaving) if before else stop.leaving
    return Moment(clock + float(stop.stand), vitals), stop


def _mended(curves: Curves, leg: Leg, start: Moment, solution: Solution) -> Leg | None:
    """The leg after a longer charge, if it needs one and can have one."""
    capacity = curves.book.car.battery.capacity
    if solution.lasts or leg.energy is None or start.vitals.energy >= capacity:
        return None
    more = solution.short_energy + capacity * (0.1 if solution.overtime else 0.002)
    return Leg(leg.laps, min(start.vitals.energy + more, capacity))
