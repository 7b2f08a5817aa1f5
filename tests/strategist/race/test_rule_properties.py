"""Tightening a rule never helps, and a rule that the best plan keeps changes nothing."""

import math
from itertools import groupby, pairwise

import numpy as np
import pytest

from strategist.files.race_file import with_overrides
from strategist.model.errors import InputError
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.planner import Planner
from tests.strategist.race.planner_inputs import planner
from tests.strategist.race.test_solvers import states

# The search is not exact. This is the share of the race within which it is held to be.
TOLERANCE = 1e-3
DRIVERS = 'drivers.names=["Ada", "Ben", "Cy"]'


def drawn(seed):
    rng = np.random.default_rng(seed)
    minutes, finish = int(rng.uniform(40, 70 if seed < 8 else 240)), rng.choice(["laps", "time"])
    length = f"race.laps={minutes // 2}" if finish == "laps" else f"race.duration={minutes}min"
    return (
        f"race.finish={finish}",
        length,
        f"charger.limit_kw={rng.choice([50, 150, 600])}",
        f"rules.handling={rng.choice([5, 30])}",
        f"start.soe_pct={rng.integers(40, 80) // (2 if minutes < 50 else 1)}",  # so that it stops
        f"car.battery.cooling_w_per_k={rng.choice([100, 500])}",
    )


def best(*overrides):
    example = planner()
    race = with_overrides(example.race, overrides)
    return Planner(race, example.library).plan(PlannerInput(CarState.on_the_grid(race)))


def rule_for(kind, plan, slack):
    """A rule that `plan` just keeps with a `slack` of 1, and misses by more the lower that is."""
    stints, first = plan.stints, plan.stints[0]
    longest_s = max(stint.drive_s for stint in stints)
    lap, t_s, soe = (
        first.laps * slack,
        first.drive_s * slack,
        100 - (100 - first.soe_end_pct) * slack,
    )
    windows = {
        "window_laps": (1, max(int(lap), 1)),
        "window_time": (0, t_s + 10),
        "window_soe_pct": (max(soe - 1.5, 0), 100),
    }
    if kind in windows:
        return ["rules.min_stops=1", f"rules.{kind}=[{windows[kind][0]}, {windows[kind][1]}]"]
    turn_s = max(
        sum(s.drive_s + s.stop_s for s in run) for _, run in groupby(stints, lambda s: s.driver)
    )
    return {
        "max_stops": [f"rules.max_stops={math.floor(plan.stops * slack)}"],
        "min_stops": [f"rules.min_stops={math.ceil(plan.stops / slack)}"],
        "max_stint": [f"rules.max_stint={slack * longest_s + 10}"],
        "max_charge_kwh": [
            f"rules.max_charge_kwh={slack * max(s.charge_kwh for s in stints) + 0.1}"
        ],
        "max_charge_total": [
            f"rules.max_charge_total={slack * sum(s.charge_s for s in stints) + 10}"
        ],
        "max_at_a_time": [DRIVERS, f"drivers.max_at_a_time={slack * longest_s + 10}"],
        "max_total": [DRIVERS, f"drivers.max_total={slack**2 * turn_s + 10}"],
    }[kind]


KINDS = (
    "max_charge_total",
    "window_laps",
    "max_stint",
    "max_stops",
    "min_stops",
    "max_charge_kwh",
    "window_time",
    "window_soe_pct",
    "max_at_a_time",
    "max_total",
)


def is_no_better(plan, than):
    sooner_s = than.finish_s - plan.finish_s
    if plan.total_laps == than.total_laps:
        return sooner_s <= TOLERANCE * than.finish_s
    return plan.total_laps < than.total_laps


# In race 18 the tables' lengths are a poor start for the search.
@pytest.mark.parametrize("seed", states(1, 100, hard=[18]))
def test_a_rule_that_is_kept_changes_nothing_and_tightening_it_never_helps(seed):
    race, kind = drawn(seed), KINDS[seed % len(KINDS)]
    looser = free = best(*race)
    assert free.stops > 0
    kept = best(*race, *rule_for(kind, free, 1.0))
    print(kind, free.finish_s, kept.finish_s, free.pit_lap, kept.pit_lap)
    assert (kept.status, kept.total_laps) == ("optimal", free.total_laps)
    assert kept.finish_s == pytest.approx(free.finish_s, rel=TOLERANCE)
    for slack in (0.8, 0.6):
        try:
            tighter = best(*race, *rule_for(kind, free, slack))
        except InputError:
            break
        if tighter.status == "optimal":
            print(
                kind,
                slack,
                looser.total_laps,
                tighter.total_laps,
                tighter.finish_s - looser.finish_s,
            )
            assert looser.status == "optimal"
            assert is_no_better(tighter, than=looser)
        looser = tighter


@pytest.mark.parametrize("seed", states(0, 10))
def test_fewer_packs_or_a_slower_spare_charger_never_help(seed):
    race = (*drawn(seed + 8), "swap.time=60s")
    limits = [
        (),
        *(
            (f"swap.packs={n}", f"swap.charge_kw={kw}")
            for n, kw in ((4, 60), (3, 60), (3, 30), (2, 30))
        ),
    ]
    plans = [best(*race, *limit) for limit in limits]
    assert all(plan.status == "optimal" for plan in plans)
    assert all(is_no_better(b, than=a) for a, b in pairwise(plans))
