"""Races each policy through the same simulated races, and sums up the results."""

import contextlib
import math
import multiprocessing
import os
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from typing import Self

from replay.scoring.hindsight import GRID_ERROR, hindsight
from replay.scoring.policies import FixedPlan, RunSheet, flag_blind, write_run_sheet
from replay.sim.cautions import Period, flag_messages
from replay.sim.faults import Fault
from replay.sim.race import Advise, DriverKind, ReadState, Result, SimulatedRace, run_race
from replay.sim.sensors import Sensors
from strategist.live.advisor import LiveAdvisor
from strategist.model.errors import InputError
from strategist.model.race import Finish, Race
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary

POLICIES = ("live", "flag_blind", "fixed_plan", "hindsight")

_CONNECT_S = 10


@dataclass(frozen=True)
class Trial:
    """One simulated race: the true car and rules, the cautions, seed, sensors and faults."""

    truth: Race
    cautions: tuple[Period, ...] = ()
    seed: int = 0
    sensors: Sensors = field(default_factory=Sensors)
    faults: tuple[Fault, ...] = ()
    flagged: bool = True
    """Whether the advisor is sent the flags. The car obeys them either way."""
    driver: DriverKind = "trace"
    spotter: bool = False
    """Whether the crew reports each pass of a safety car."""

    def run(self, advise: Advise, read_state: ReadState = lambda: None) -> Result:
        """With `read_state`, the crew obeys RELEASE and the result has the advisor's counts."""
        flags = flag_messages(self.cautions)
        simulated = SimulatedRace(
            self.truth,
            flags,
            self.sensors,
            self.seed,
            faults=self.faults,
            driver=self.driver,
            spotter=self.spotter,
        )
        return run_race(simulated, advise if self.flagged else flag_blind(advise), read_state)

    def for_policy(self, policy: str) -> "Trial":
        """The trial as `policy` meets it. The baselines with no estimator get honest sensors."""
        of_charger = tuple(fault for fault in self.faults if fault.channel == "charger")
        return {
            "live": self,
            "flag_blind": replace(self, flagged=False, spotter=False),
            "fixed_plan": replace(self, sensors=Sensors(), faults=of_charger, spotter=False),
            "hindsight": Trial(self.truth, self.cautions),
        }[policy]


@dataclass(frozen=True)
class Team:
    """The advisor's model of the race, which may differ from a trial's `truth`."""

    race: Race
    library: LapLibrary
    solver: Solver = "dp"

    def run_sheet(self) -> RunSheet:
        return write_run_sheet(self.race, self.library, self.solver)

    def advisor(self) -> LiveAdvisor:
        return LiveAdvisor(self.race, self.library, self.solver)


@dataclass(frozen=True)
class Score:
    """One policy's statistics over all trials. Those from `violations` on are totals."""

    distance_laps: float
    distance_sd_laps: float
    distance_min_laps: float
    distance_max_laps: float
    laps: float
    lap_chances: dict[int, float]
    finish_s: float
    finish_sd_s: float
    stops: float
    violations: int
    stranded: int
    lap_count_errors: int
    """The races that the advisor ended with a wrong count."""
    stop_count_errors: int

    @classmethod
    def of(cls, results: Sequence[Result]) -> Self:
        distances = [result.distance_laps for result in results]
        counts = Counter(result.laps for result in results)
        return cls(
            statistics.fmean(distances),
            statistics.pstdev(distances),
            min(distances),
            max(distances),
            statistics.fmean(result.laps for result in results),
            {laps: counts[laps] / len(results) for laps in sorted(counts)},
            statistics.fmean(result.finish_s for result in results),
            statistics.pstdev(result.finish_s for result in results),
            statistics.fmean(result.stops for result in results),
            sum(result.violations for result in results),
            sum(result.stranded for result in results),
            sum(result.counted_laps not in (None, result.laps) for result in results),
            sum(result.counted_stops not in (None, result.stops) for result in results),
        )


def behind(scores: Mapping[str, Score], finish: Finish) -> dict[str, float]:
    """The policies from first to last, and how far each is behind the first.

    That is in seconds in a race over laps, and otherwise in laps. One with a violation comes after
    those with none, so it may be behind by less than nothing.
    """
    merit = {name: _merit(score, finish) for name, score in scores.items()}
    ranked = sorted(
        scores, key=lambda name: (scores[name].stranded, scores[name].violations > 0, -merit[name])
    )
    return {name: merit[ranked[0]] - merit[name] for name in ranked}


def gap_share(scores: Mapping[str, Score], finish: Finish = "time") -> float | None:
    """How much of the gap from `flag_blind` to `hindsight` is taken by `live`, if there is one."""
    names = "live", "flag_blind", "hindsight"
    if not all(name in scores for name in names):
        return None
    live, blind, best = (_merit(scores[name], finish) for name in names)
    return (live - blind) / (best - blind) if best - blind > 3 * GRID_ERROR * abs(best) else None


def paired_difference(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    """The mean of `first` less `second` over two or more pairs, and its standard error."""
    differences = [a - b for a, b in zip(first, second, strict=True)]
    error = statistics.stdev(differences) / math.sqrt(len(differences))
    return statistics.fmean(differences), error


def lead_over_blind(
    results: Mapping[str, Sequence[Result]], finish: Finish = "time"
) -> tuple[float, float] | None:
    """How far `live` is ahead of `flag_blind` in the same races, with the standard error.

    That is in seconds in a race over laps, and otherwise in laps. It needs two races of each.
    """
    live, blind = (
        [_merit(result, finish) for result in results.get(name, ())]
        for name in ("live", "flag_blind")
    )
    return paired_difference(live, blind) if min(len(live), len(blind)) > 1 else None


def _merit(score: Score | Result, finish: Finish) -> float:
    return -score.finish_s if finish == "laps" else score.distance_laps


def race_policies(
    team: Team,
    trials: Sequence[Trial],
    executor: Executor,
    policies: Sequence[str] = POLICIES,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[str, list[Result]]:
    """Each policy's result in each trial. It does not depend on the executor."""
    sheet = executor.submit(team.run_sheet) if "fixed_plan" in policies else None
    jobs: dict[tuple[str, Trial], Future[Result]] = {}
    keys = {policy: [(policy, each.for_policy(policy)) for each in trials] for policy in policies}
    for policy in sorted(policies, key=lambda name: name == "fixed_plan"):
        for job in dict.fromkeys(keys[policy]):
            if sheet and policy == "fixed_plan":
                jobs[job] = executor.submit(job[1].run, FixedPlan(team.race, sheet.result()).advise)
            else:
                jobs[job] = executor.submit(_race, team, *job)
    for done, future in enumerate(as_completed(jobs.values()), 1):
        future.result()
        progress(done, len(jobs))
    return {policy: [jobs[job].result() for job in keys[policy]] for policy in policies}


def _race(team: Team, policy: str, trial: Trial) -> Result:
    if policy == "hindsight":
        return hindsight(trial.truth, team.library, trial.cautions)
    advisor = team.advisor()
    return trial.run(advisor.advise, advisor.state)


@contextlib.contextmanager
def open_executor(scheduler: str | None = None) -> Iterator[Executor]:
    """A process for each core of this machine, or the Dask cluster at `scheduler`."""
    if scheduler is None:
        # Each race is small; threads inside NumPy would only fight over the cores.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask; install it with: pip install 'pitwall-strategist[dask]'"
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler}; "
            "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from error
    with client:
        if not client.nthreads():
            raise InputError(
                f"--scheduler: {scheduler} has no workers; start one: dask worker {scheduler}"
            )
        yield client.get_executor(pure=False)
