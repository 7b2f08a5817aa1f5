"""The laps that a stop under a safety car costs the simulated car, by its time in the pit lane.

python -m benchmarks.simulated_pit_cost
"""

from statistics import fmean, median
from typing import get_args

from replay.sim.race import SimulatedRace
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.live.advisor import LiveAdvisor
from strategist.model.race import Race
from telemetry.messages.plan import LapTarget
from tests.support.pit_cost import FirstPass, pit_costs

BINS_S = ((60, 120), (120, 180), (180, 240))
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


def main() -> None:
    race = read_race_file().race
    target, limit = racing_target(race), with_overrides(race, ["flags.sc.queue=false"])
    cases = [(race, when) for when in get_args(FirstPass)] + [(limit, "after the flag")]
    print(f"Laps lost, median and mean of {_SEEDS} seeds\n")
    print("| In the pit lane | After joining | After the flag | With no queue |\n|---|---|---|---|")
    for low, high in BINS_S:
        costs = (pit_costs(each, target, (low, high), range(_SEEDS), when) for each, when in cases)
        cells = " | ".join(f"{median(laps):z.2f}, {fmean(laps):z.2f}" for laps in costs)
        print(f"| {low}–{high} s | {cells} |", flush=True)


if __name__ == "__main__":
    main()
