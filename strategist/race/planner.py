"""From a situation to a plan."""

import gc
import time
from dataclasses import replace
from functools import lru_cache

from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.race import Race
from strategist.race import pit_policy
from strategist.race.context import PlanningContext
from strategist.race.costs.calibrated_model import planning_floor
from strategist.race.costs.cost_tables import CostTables
from strategist.race.finish import FinishRule, finish_of
from strategist.race.inputs import Corrections, PlannerInput, Solver
from strategist.race.output import stint_sheet
from strategist.race.output.lap_target import lap_target
from strategist.race.output.plan import Notice, PitOption, RacePlan
from strategist.race.output.plan_warnings import FATAL, RECOVERY, plan_warnings
from strategist.race.rollout import run_out_the_clock
from strategist.race.solve import BaselinePolicy, RaceSolver
from strategist.stint.library.lap_library import LapLibrary


class Planner:
    """Plans one race from any situation. It keeps no state but caches.

    A `habit` restricts it to a simpler strategy, for comparison.
    """

    def __init__(
        self, race: Race, library: LapLibrary, habit: BaselinePolicy | None = None
    ) -> None:
        self.race, self.library, self._habit = race, library, habit
        self._tables = lru_cache(2)(self._build_tables)

    def plan(
        self, inputs: PlannerInput, solver: Solver = "misocp", deadline_s: float | None = None
    ) -> RacePlan:
        """Past `deadline_s` of wall-clock time, SCIP gives way to the dynamic program."""
        began = time.perf_counter()
        finish = finish_of(self.race, inputs.car, inputs.conditions)
        plan = self._standing_still(inputs, finish, solver)
        if not finish.over:
            try:
                context = self.context(inputs)
                until = None if deadline_s is None else began + deadline_s
                plan = _with_the_rest(
                    plan, context, RaceSolver(context, solver, until, self._habit)
                )
            except (InfeasibleError, SolverError) as error:
                advice = Notice("cannot_lap", f"No plan, because {error}. Box when you can.")
                plan = replace(plan, status="no_plan", warnings=(advice,))
        return replace(plan, solve_ms=round(1e3 * (time.perf_counter() - began), 1))

    def context(self, inputs: PlannerInput) -> PlanningContext:
        charger_kw = inputs.conditions.charger_limit_kw or self.race.charger.limit_kw
        finish = finish_of(self.race, inputs.car, inputs.conditions)
        return PlanningContext(self._tables(inputs.corrections, charger_kw), inputs, finish)

    def _build_tables(self, corrections: Corrections, charger_kw: float) -> CostTables:
        if self._tables.cache_info().currsize > 1:
            gc.collect()  # curves that were dropped hold megabytes, in cycles through their caches
        return CostTables(
            self.race, self.library, corrections, charger_kw, self._habit == "always_full"
        )

    def _standing_still(self, inputs: PlannerInput, finish: FinishRule, solver: Solver) -> RacePlan:
        """The race as far as it has been run, which is the result once the flag has been taken."""
        car = inputs.car
        ended = car.crossings_s[-1] if car.crossings_s else car.t_s
        ended = finish.expiry if finish.for_distance else ended
        lap_s = float(self.library.time[0, 0].sum())
        floor = planning_floor(self.race, inputs.corrections)
        return RacePlan(
            t_s=car.t_s,
            laps_completed=car.laps_completed,
            status="optimal",
            solver=solver,
            solve_ms=0.0,
            total_laps=car.laps_completed,
            finish_s=ended + inputs.conditions.penalty_s,
            distance_laps=round(stint_sheet.distance_driven(car, finish.expiry, lap_s), 4),
            stops=0,
            pit_lap=None,
            soe_floor_pct=round(100 * floor / self.race.car.battery.capacity, 3),
            finished=finish.over,
        )


def _with_the_rest(so_far: RacePlan, context: PlanningContext, search: RaceSolver) -> RacePlan:
    trip, finish, done = search.trip, context.finish, so_far.laps_completed
    finish_s = trip.runs[-1].end_s
    if finish.for_distance:
        trip, finish_s = run_out_the_clock(context, trip), finish.expiry
    if not trip.runs[-1].stop_before:
        finish_s += context.inputs.conditions.penalty_s

    warnings = (*plan_warnings(context, trip, search.lane_shut), *search.notices)
    codes = {warning.code for warning in warnings}
    compromised = search.forced or codes & RECOVERY
    first, options = trip.route.first_stop, search.options()
    window = pit_policy.window(options, first) if first and first in options else None
    return replace(
        so_far,
        status="no_plan" if codes & FATAL else "feasible" if compromised else "optimal",
        solver=search.solver,
        total_laps=done + trip.route.laps,
        finish_s=round(finish_s, 2),
        distance_laps=round(stint_sheet.distance_laps(context, trip), 4),
        stops=len(trip.runs) - 1,
        pit_lap=done + first if first else None,
        stints=stint_sheet.stints(context, trip),
        lap_target=lap_target(context.tables.race, trip.runs[0], done + 1),
        options=tuple(
            PitOption(done + laps, round(option.loss, 2), option.laps_lost)
            for laps, option in options.items()
            if laps
        ),
        window=window and (done + window[0], done + window[1]),
        warnings=tuple(sorted(warnings, key=lambda warning: warning.code not in FATAL)),
        margin=search.margin(),
        current_stop=stint_sheet.current_stop(context, trip),
        forecast=stint_sheet.forecast(context, trip),
    )
