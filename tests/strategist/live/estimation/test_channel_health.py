"""A faulty optional channel is never worse than none, and the alarm names it."""

import random
from functools import cache
from itertools import product

import pytest

from replay.sim.cautions import Period, flag_messages
from replay.sim.faults import KINDS, Fault, FaultInjector
from replay.sim.race import SimulatedRace, run_race
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from strategist.live.request import solve_request
from telemetry.messages.inbound import Telemetry
from telemetry.messages.plan import Plan
from tests.strategist.live.scripted_car import ScriptedCar, changed, codes, new_advisor

FIELDS = {
    "speed": "speed_kph",
    "in_pit": "in_pit",
    "charging": "charging",
    "distance": "lap_distance_m",
    "power": "power_kw",
}
FAULTS = [(channel, kind) for channel in FIELDS for kind in KINDS[channel]]
DURATION_S = 2700


@cache
def recorded(race, library, period_s):
    """A noisy simulated race with a stop under green and a caution: its messages and plans."""
    race = with_overrides(race, [f"race.duration={DURATION_S}", "start.soe_pct=35"])
    advisor, played = new_advisor(race, library), []

    def advise(message):
        played.extend(filter(None, [message, plan := advisor.advise(message)]))
        return plan

    flags = flag_messages([Period(1500, 1900, "sc")])
    result = run_race(SimulatedRace(race, flags, Sensors(period_s, noisy=True), seed=1), advise)
    assert result.stops >= 2
    return race, played


def replayed(race, library, played, edit, call_at_s):
    """The final laps and stops, the channels blamed, and the pit lap that one moment would get.

    The plans are those that the car drove, so that a feed and its twin tell of the same race.
    """
    advisor, call, blamed = new_advisor(race, library), None, set()
    for item in played:
        if isinstance(item, Plan):
            advisor.adopt(item)
        elif advisor.accept(edit(item) if isinstance(item, Telemetry) else item).due:
            blamed |= {code for code in codes(advisor) if code.endswith("_sensor")}
        if call is None and advisor.t_s >= call_at_s:
            plan = solve_request(advisor.planner, advisor.request(), "dp")
            call = plan.pit_lap or plan.total_laps
    return (advisor.state().lap, advisor.state().stops_made), blamed, call


def check_against_absence(race, library, channel, kind, seed):
    chance = random.Random(f"{channel} {kind} {seed}")
    race, played = recorded(race, library, chance.choice([2.0, 2.0, 5.0, None]))
    start_s = chance.uniform(30, DURATION_S - 400)
    fault = Fault(channel, kind, start_s, start_s + chance.uniform(120, 1500), seed)
    injector = FaultInjector([fault], race.track.length)
    also = [field for name, field in FIELDS.items() if name != channel and chance.random() < 0.5]

    def without(*fields):
        return lambda message: message.model_copy(update=dict.fromkeys(fields))

    def faulty(message):
        return injector.apply(without(*also)(message))

    a_lap_on_s = start_s + 105
    counts, blamed, call = replayed(race, library, played, faulty, a_lap_on_s)
    absent = replayed(race, library, played, without(*also, FIELDS[channel]), a_lap_on_s)
    assert counts == absent[0], (fault, also)
    assert abs(call - absent[2]) <= 1, (fault, also)
    assert blamed <= {f"{channel}_sensor"}, (fault, also)


def test_a_blinking_switch_is_ignored_before_it_can_end_a_stop(race, library):
    check_against_absence(race, library, "in_pit", "blinking", seed=1)


@pytest.mark.validate
@pytest.mark.parametrize(("fault", "seed"), list(product(FAULTS, range(11))), ids=str)
def test_a_faulty_channel_is_no_worse_than_none_on_many_seeds(race, library, fault, seed):
    check_against_absence(race, library, *fault, seed)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("speed:dead", "dead"),
        ("speed:scale", "scale"),
        ("in_pit:latched", "latched"),
        ("charging:latched", "latched"),
        ("charging:dead", "dead"),
        ("power:sign", "sign"),
        ("distance:stale", "stale"),
    ],
)
def test_the_alarm_names_the_channel_and_cause_until_it_agrees_again(race, library, fault, cause):
    race, played = recorded(race, library, 2.0)
    injector = FaultInjector([Fault(*fault.split(":"), 100, 800)], race.track.length)
    advisor, texts = new_advisor(race, library), {}
    for item in played:
        if isinstance(item, Plan):
            advisor.adopt(item)
        elif advisor.accept(injector.apply(item) if isinstance(item, Telemetry) else item).due:
            texts |= {alarm.code: alarm.text for alarm in advisor.state().alarms}
    assert cause in texts.pop(f"{fault.partition(':')[0]}_sensor")
    assert (texts, codes(advisor)) == ({}, set())


def test_optional_channels_that_all_freeze_in_the_box_are_outvoted_together(race, library, follow):
    car = ScriptedCar(race, library, full=True, soe_pct=50).drive(1).stop(95).drive(3)
    in_box = next(m for m in car.messages if m.charging)
    frozen = {field: getattr(in_box, field) for field in FIELDS.values()}
    state = follow(changed(car.drive(to=0.2).messages, in_box.t_s, **frozen)).state()
    assert (state.lap, state.stops_made, state.place) == (car.laps, 1, "track")
