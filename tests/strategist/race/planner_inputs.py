"""Planners and their inputs for the race tests."""

from functools import cache

import numpy as np

from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.conditions import Conditions
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.planner import Planner

END = 6 * 3600

RULES = (
    (),
    ("rules.min_stop=4min", "rules.handling=20s", "race.finish=time+1"),
    ("rules.max_stint=14min", "race.finish=distance"),
    ("rules.min_stops=22", "pit.box_m=-150", "flags.sc.pit_open=false"),
    ("race.finish=laps", "race.laps=175", "charger.limit_kw=250"),
    ("race.finish=leader", "car.motor.cooling_w_per_k=40", "pit.box_m=200"),
    ("car.battery.cooling_w_per_k=300", "flags.code60.charging=false", "flags.red.charging=true"),
    ("race.duration=24h", "reserve.soe_pct=4", "reserve.battery_k=3"),
)


@cache
def _example():
    race = read_race_file().race
    return race, load_map(race).library


@cache
def planner(*overrides):
    """The example's laps serve every variant: none of them changes how the car moves."""
    race, library = _example()
    return Planner(with_overrides(race, overrides), library)


def at(t_s, lap, soe, battery_c=45.0, motor_c=145.0, standing_call=None, stops=None, **more):
    """The car at the line, unless `more` says otherwise; it holds car and conditions alike."""
    conditions = {key: more.pop(key) for key in list(more) if key in Conditions.__annotations__}
    car = CarState(t_s, lap, soe, battery_c, motor_c, **more)
    return PlannerInput(car, Conditions(**conditions), standing_call=standing_call, stops=stops)


def plan(inputs, *overrides):
    return planner(*overrides).plan(inputs, "dp")


def codes(answer):
    return {warning.code for warning in answer.warnings}


def seeded(seed):
    """A planner with some rules, and a state that a car could be in, half of them under a flag."""
    rng = np.random.default_rng(seed)
    chosen = planner(*RULES[seed % len(RULES)])
    race = chosen.race
    t_s = race.event.duration - float(np.exp(rng.uniform(np.log(200), np.log(race.event.duration))))
    more = {"stops_made": int(t_s / 850)}
    if rng.random() < 0.5:
        flag = str(rng.choice(["fcy", "code60", "sc", "sc", "red"]))
        more |= {"flag": flag, "flag_since_s": t_s, "flag_until_s": t_s + rng.uniform(60, 1500)}
        if seed % 3 == 0:
            more |= {"flag_since_s": t_s - seed % 7 * 200, "flag_until_s": None}
    if rng.random() < 0.2:
        more["penalty_s"] = 30.0
    if (where := rng.random()) < 0.2:
        more |= {"place": "box", "stood_s": 10.0}
    elif where < 0.6:
        more |= {"lap_fraction": rng.uniform(0.1, 0.99), "stint_s": rng.uniform(0, 300)}
    soe, battery_c, motor_c = rng.uniform([20, 30, 90], [100, 56, 152])
    return chosen, at(t_s, int(t_s / 128), soe, battery_c, motor_c, **more)
