"""The laps that a stop under an 18 min safety car costs the simulated example car."""

from typing import get_args

from replay.sim.race import SimulatedRace
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.live.advisor import LiveAdvisor
from strategist.model.race import Race
from telemetry.messages.plan import LapTarget
from tests.support.pit_cost import FirstPass, pit_costs

_SEEDS = 100


def racing_target(race: Race) -> LapTarget:
    """The advisor's target for the first flying lap."""
    advisor, simulated = LiveAdvisor(race, load_map(race).library, "dp"), SimulatedRace(race)
    for message in simulated:
        if (plan := advisor.advise(message)) and plan.lap_target:
            if plan.lap_target.lap > 1:
                return plan.lap_target
            simulated.follow(plan)
    raise ValueError("the race has no flying lap")


def simulated_costs(lane_s: tuple[float, float]) -> dict[str, list[tuple[float, float]]]:
    """By when the stop is made: each seed's loss, and that of the same stop with no queue."""
    race = read_race_file().race
    target, limit = racing_target(race), with_overrides(race, ["flags.sc.queue=false"])
    no_queue = pit_costs(limit, target, lane_s, range(_SEEDS), "after the flag")
    return {
        when: list(zip(pit_costs(race, target, lane_s, range(_SEEDS), when), no_queue, strict=True))
        for when in get_args(FirstPass)
    }
