"""From a situation to a plan."""

import gc
import time
from functools import lru_cache

from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.race import Race
from strategist.race.context import PlanningContext
from strategist.race.costs.cost_tables import CostTables
from strategist.race.finish import finish_of
from strategist.race.inputs import Corrections, PlannerInput, Solver
from strategist.race.output.plan import full_plan, result_so_far
from strategist.race.solve import BaselinePolicy, RaceSolver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.plan import Notice, Plan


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
    ) -> Plan:
        """Past `deadline_s` of wall-clock time, SCIP gives way to the dynamic program."""
        began = time.perf_counter()
        plan = result_so_far(self.race, self.library, inputs, solver)
        if not plan.finished:
            try:
                context = self.context(inputs)
                until = None if deadline_s is None else began + deadline_s
                plan = full_plan(plan, context, RaceSolver(context, solver, until, self._habit))
            except (InfeasibleError, SolverError) as error:
                text = f"No plan, because {error}. Box when you can."
                warnings = [Notice(code="cannot_lap", text=text)]
                plan = plan.model_copy(update={"status": "no_plan", "warnings": warnings})
        return plan.model_copy(update={"solve_ms": round(1e3 * (time.perf_counter() - began), 1)})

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
