"""What a stop under a safety car costs the simulated car, on a scripted plan."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from replay.sim.cautions import Period, flag_messages
from replay.sim.race import SimulatedRace
from replay.sim.race_control import RaceControl
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from strategist.model.race import Race
from strategist.model.units import KPH
from telemetry.messages.inbound import Telemetry
from telemetry.messages.plan import LapTarget, Plan, Stint

FirstPass = Literal["after joining", "after the flag"]
"""When the car stops. In real races the lane opens once the field has bunched."""

SAFETY_CAR_S = 18 * 60
_FLAG_S = (150, 400)
"""The flag falls in this span: after the start, and anywhere round the lap."""
_AFTER_RESTART_S = 120
_JOINED_S = 1.5
"""A car this near to the tail has joined the queue."""
_STOP_AND_GO_S = 2.0
"""About what stopping and pulling away add to the pit lane at its speed limit."""


def pit_costs(
    race: Race,
    target: LapTarget,
    lane_s: tuple[float, float],
    seeds: Iterable[int],
    first_pass: FirstPass = "after joining",
) -> list[float]:
    """For each seed, the laps lost against the same race with no stop, soon after the restart.

    The seed draws the flag's time, and from `lane_s` the time from the pit entry to the exit.
    """
    pit, losses = race.pit, []
    transit_s = (pit.before_box_m + pit.after_box_m) / (pit.speed_limit_kph * KPH) + _STOP_AND_GO_S
    for seed in seeds:
        random = np.random.default_rng(seed)
        flag_s, stand_s = round(random.uniform(*_FLAG_S), 1), random.uniform(*lane_s) - transit_s
        caution = Period(flag_s, flag_s + SAFETY_CAR_S, "sc")
        end = f"race.duration={caution.end_s + _AFTER_RESTART_S}", "race.finish=distance"
        short = with_overrides(race, [*end, f"rules.min_stop={stand_s}"])
        stayed, stopped = (_distance(short, target, caution, when) for when in (None, first_pass))
        losses.append(stayed - stopped)
    return losses


def _distance(race: Race, target: LapTarget, caution: Period, stop: FirstPass | None) -> float:
    flags, race_control = flag_messages([caution]), RaceControl(race)
    race_control.apply(flags[0])
    queue = race_control.queue if stop == "after joining" else None
    no_charge = Stint.model_construct(soe_leave_pct=100.0, charge_s=0.0)
    plan = Plan.model_construct(pit_lap=None, lap_target=target, stints=[no_charge])
    simulated, called = SimulatedRace(race, flags, Sensors(5), push_std=0.0), None
    simulated.follow(plan)
    for message in simulated:
        laps = (simulated.now.distance - race.pit.box_m) / race.track.length
        due = stop and not simulated.stops() and simulated.now.t_s >= caution.start_s
        joined = not queue or queue.gap_s(simulated.now.t_s, laps) < _JOINED_S
        in_pit = isinstance(message, Telemetry) and message.in_pit
        if due and joined and not in_pit and called != (lap := int(laps) + 1):
            simulated.follow(plan.model_copy(update={"pit_lap": (called := lap)}))
    return simulated.result().distance_laps
