"""Long feeds with every kind of fault at once."""

import json
import math
import random

import numpy as np
import pytest

from telemetry.messages.inbound import FlagControl, PenaltyControl, StateControl, Telemetry
from tests.strategist.live.scripted_car import ScriptedCar, five, new_advisor, observable_state


def corrupted(feed, chance):
    """The feed with absurd values, strays, repeats and controls, and out of order."""
    absurd = [None, math.nan, math.inf, -math.inf, -1000.0, 1e9, -1e300]
    for message in feed:
        luck = chance.random()
        if luck < 0.15:
            fields = ["soe_pct", "battery_c", "motor_c", "speed_kph", "lap_distance_m", "power_kw"]
            yield message.model_copy(update={chance.choice(fields): chance.choice(absurd)})
            continue
        if luck < 0.17:
            t_s = chance.choice([message.t_s + chance.uniform(4e3, 3e5), 1.7e9, -1e12])
            yield five(t_s, chance.choice([message.lap, 10**6]) if t_s > 1e9 else message.lap, 11.0)
        elif luck < 0.175:
            yield PenaltyControl(seconds=1, id=str(chance.randrange(5)))
        elif luck < 0.4:
            yield message
        yield message


@pytest.mark.validate
def test_ten_thousand_corrupted_messages_never_reach_a_plan(race, library):
    car = ScriptedCar(race, library, 0.5, full=True)
    for _ in range(4):
        car.drive(6).stop(95)
    chance = random.Random(5)
    feed = list(enumerate(corrupted(car.messages, chance)))
    feed.sort(key=lambda item: item[0] + chance.uniform(0, 12))
    assert len(feed) > 10_000
    truth = np.array(
        [
            [getattr(m, name) for name in ("t_s", "soe_pct", "battery_c", "motor_c", "lap")]
            for m in car.messages
        ]
    )

    advisor, asked = new_advisor(race, library), 0
    for _, message in feed:
        outcome = advisor.accept(message)
        assert not (outcome.due and outcome.refused)
        if outcome.due and asked:
            estimate = advisor.request().inputs.car
            true = [np.interp(estimate.t_s, truth[:, 0], column) for column in truth.T[1:]]
            seen = estimate.soe_pct, estimate.battery_c, estimate.motor_c, estimate.laps_completed
            assert (np.abs(np.subtract(seen, true)) <= [1, 1, 4, 1]).all()
        asked += outcome.due
    state = advisor.state()
    assert (state.lap, state.stops_made) == (car.messages[-1].lap, 4)
    assert 32 < asked < 120
    assert advisor.advise(FlagControl(flag="green")).status == "optimal"


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.validate) for n in (1, 2))]
)
def test_nonsense_of_every_kind_leaves_a_state_that_can_be_shown_and_saved(race, library, seed):
    chance, advisor, t_s, lap = random.Random(seed), new_advisor(race, library), 0.0, 0
    for _ in range(500):
        t_s += chance.choice(
            [0, 0.01, 1, 1, 1, 20, 100, -3, chance.uniform(-1, 1) * 3e3 * (chance.random() < 0.1)]
        )
        lap = max(lap + chance.choice([0] * 8 + [1, 1, 2, -1, -lap, 50]), 0)
        fields = {
            name: chance.choice([None, 0.0, 0.5, 45.0, chance.uniform(-50, 450)])
            for name in (
                "soe_pct",
                "battery_c",
                "motor_c",
                "speed_kph",
                "lap_distance_m",
                "power_kw",
            )
        }
        fields |= {
            name: chance.choice([None, None, True, False]) for name in ("in_pit", "charging")
        }
        message = Telemetry(
            t_s=t_s, lap=lap, session=chance.choice([None] * 20 + ["a", "b"]), **fields
        )
        if chance.random() < 0.05:
            when = {"t_s": chance.choice([None, abs(t_s) + chance.uniform(0, 2000)])}
            flag = FlagControl(flag=chance.choice(["green", "sc", "red", "fcy"]), **when)
            message = chance.choice([flag, StateControl(lap=lap, soe_pct=50, **when)])
        if advisor.accept(message).due:
            estimate = advisor.request().inputs.car
            assert 0 <= estimate.soe_pct <= 100 and 0 <= estimate.lap_fraction < 1
            assert (
                min(
                    estimate.t_s,
                    estimate.stint_s,
                    estimate.stood_s,
                    estimate.charged_s,
                    estimate.laps_completed,
                )
                >= 0
            )
    twin = new_advisor(race, library)
    twin.restore(json.loads(json.dumps(advisor.checkpoint(), allow_nan=False)))
    assert observable_state(twin) == observable_state(advisor)
