"""Makes a plan: one step of a receding-horizon controller whose horizon shrinks to the flag.

1. `costs/` tabulates stint costs for the calibrated car, or the cached tables are reused.
2. `context.py` sets the initial condition and the active constraints.
3. `candidates/` builds the `RaceProblem` from that initial condition.
4. `solve.py` solves it with `dp.py`, takes the pit lap from `pit_policy.py`, verifies the
   strategy with `rollout.py` and, if asked, solves it again with `misocp.py`.
5. `output/` writes the plan. Only its start is acted on before the next plan replaces it.
"""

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
    """Plans one race, with no state but caches. A `policy` restricts it, for comparison."""

    def __init__(
        self, race: Race, library: LapLibrary, policy: BaselinePolicy | None = None
    ) -> None:
        self.race, self.library, self._policy = race, library, policy
        self._tables = lru_cache(2)(self._build_tables)

    def plan(
        self, inputs: PlannerInput, solver: Solver = "misocp", deadline_s: float | None = None
    ) -> Plan:
        """If SCIP exceeds `deadline_s` of wall-clock time, the dynamic program's answer is used."""
        began = time.perf_counter()
        plan = result_so_far(self.race, self.library, inputs, solver)
        if not plan.finished:
            try:
                context = self.context(inputs)
                until = None if deadline_s is None else began + deadline_s
                plan = full_plan(plan, context, RaceSolver(context, solver, until, self._policy))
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
            gc.collect()  # evicted tables hold megabytes in reference cycles through their caches
        always_full = self._policy == "always_full"
        return CostTables(self.race, self.library, corrections, charger_kw, always_full)
