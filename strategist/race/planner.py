"""Makes a plan: one step of a receding-horizon controller whose horizon shrinks to the flag.

1. `costs/` tabulates stint costs for the calibrated car, or the cached tables are reused.
2. `context.py` sets the initial condition and the active constraints.
3. `candidates/` builds the `RaceProblem` from that initial condition.
4. `table_solver.py` solves it with `misocp.py` or `dp.py`, takes the pit lap from
   `pit_policy.py`, and rolls the strategy out. Where that does not bear the tables out,
   `solve.py` goes on from it with the search in `multistint/`.
5. `output/` writes the plan. Only its start is acted on before the next plan replaces it.
"""

import contextlib
import gc
import math
import time
from dataclasses import replace
from functools import cached_property, lru_cache

from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.race import Race
from strategist.race.context import PlanningContext
from strategist.race.costs.cost_tables import CostTables
from strategist.race.finish import finish_of
from strategist.race.inputs import Corrections, PlannerInput, Solver
from strategist.race.output.plan import full_plan, result_so_far
from strategist.race.output.plan_warnings import BELOW_THE_FLOOR, OUT_OF_ENERGY
from strategist.race.solve import solve_race
from strategist.race.table_solver import BaselinePolicy, TableSolver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.plan import Notice, Plan


class Planner:
    """Plans one race, with no state but caches. A `policy` restricts it, for comparison."""

    def __init__(
        self, race: Race, library: LapLibrary, policy: BaselinePolicy | None = None
    ) -> None:
        self.race, self.library, self._policy = race, library, policy
        self._tables = lru_cache(2)(self._build_tables)
        self._has_evicted = False

    def prepare(self) -> None:
        """Builds the tables that the start of a race does not read, so that no later plan waits."""
        if self._nominal:
            _ = self._nominal.to_regular_stop

    def plan(
        self, inputs: PlannerInput, solver: Solver = "misocp", deadline_s: float | None = None
    ) -> Plan:
        """If SCIP exceeds `deadline_s` of wall-clock time, the dynamic program's answer is used."""
        began = time.perf_counter()
        built = self._tables.cache_info().misses
        plan = result_so_far(self.race, self.library, inputs, solver)
        if not plan.finished:
            try:
                until = math.inf if deadline_s is None else began + deadline_s
                plan = self._within_reach(plan, inputs, solver, until)
            except (InfeasibleError, SolverError) as error:
                text = f"No plan, because {error}. Box when you can."
                warnings = [Notice(code="cannot_lap", text=text)]
                plan = plan.model_copy(update={"status": "no_plan", "warnings": warnings})
        # Evicted tables hold megabytes in reference cycles. A plan that built tables is late.
        if self._has_evicted and built == self._tables.cache_info().misses:
            self._has_evicted = False
            gc.collect()
        return plan.model_copy(update={"solve_ms": round(1e3 * (time.perf_counter() - began), 1)})

    def context(self, inputs: PlannerInput, waived: tuple[str, ...] = ()) -> PlanningContext:
        charger_kw = inputs.conditions.charger_limit_kw or self.race.charger.limit_kw
        finish = finish_of(self.race, inputs.car, inputs.conditions)
        return PlanningContext(self._tables(inputs.corrections, charger_kw), inputs, finish, waived)

    def _within_reach(
        self, so_far: Plan, inputs: PlannerInput, solver: Solver, until: float
    ) -> Plan:
        """Where the caps on stops and charging would strand the car, they are broken and named."""

        def solved(inputs: PlannerInput, waived: tuple[str, ...] = ()) -> Plan:
            context = self.context(inputs, waived)
            tables = TableSolver(context, solver, until, self._policy)
            return full_plan(
                so_far, context, tables, solve_race(context, tables, bool(self._policy))
            )

        def runs_out(plan: Plan, codes: set[str] = OUT_OF_ENERGY) -> bool:
            return any(warning.code in codes for warning in plan.warnings)

        plan, caps = solved(inputs), self.race.rules.caps
        # Charging past the budget is a lack of energy too, unless it is all in the past.
        overdrawn = runs_out(plan, {"max_charge_total"}) and any(s.charge_s for s in plan.stints)
        if inputs.stops is not None:
            impossible = runs_out(plan, {*BELOW_THE_FLOOR, "stops_impossible"})
            if plan.stops == inputs.stops and not impossible:
                return plan
            text = f"The race cannot be run with {inputs.stops} more stops; this plan differs."
            notice = Notice(code="stops_impossible", text=text)
            other = solved(replace(inputs, stops=None))
        elif caps and (runs_out(plan) or overdrawn) and not self._policy:
            text = f"No plan has the energy to reach the flag within {' and '.join(caps)}."
            notice, other = Notice(code="cannot_finish", text=text), solved(inputs, caps)
        else:
            return plan
        if runs_out(other):
            return plan
        return other.model_copy(update={"status": "no_plan", "warnings": [notice, *other.warnings]})

    @cached_property
    def _nominal(self) -> CostTables | None:
        """The tables of the car as it is described; None if that car cannot drive a lap."""
        with contextlib.suppress(InfeasibleError):
            return self._new_tables(Corrections(), self.race.charger.limit_kw, None)
        return None

    def _build_tables(self, corrections: Corrections, charger_kw: float) -> CostTables:
        self._has_evicted = self._tables.cache_info().currsize > 1
        if self._nominal and (corrections, charger_kw) == (
            Corrections(),
            self.race.charger.limit_kw,
        ):
            return self._nominal
        return self._new_tables(corrections, charger_kw, self._nominal)

    def _new_tables(
        self, corrections: Corrections, charger_kw: float, nominal: CostTables | None
    ) -> CostTables:
        always_full = self._policy == "always_full"
        return CostTables(self.race, self.library, corrections, charger_kw, always_full, nominal)
