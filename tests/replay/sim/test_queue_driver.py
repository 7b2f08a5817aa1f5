from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from replay.scoring.policies import flag_blind
from replay.sim.cautions import Period, flag_messages
from replay.sim.race import SimulatedRace, run_race
from replay.sim.sensors import Sensors
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.queue import Queue
from telemetry.messages.inbound import FlagControl, PitLaneControl, SafetyCarControl, Telemetry
from telemetry.messages.plan import QueueAdvice
from tests.replay.scripted import Script, lap_near

CONFIGS = Path(__file__).parents[3] / "configs"
FLAG_S, LAP_S, LENGTH_S = 101, 4259 / (80 / 3.6), 25
QUEUE = f"flags.sc.queue_length={LENGTH_S}", "flags.sc.catch_up=1.2"


def safety_car(passes_s):
    """The flag falls as the safety car passes the box."""
    return [FlagControl(flag="sc", t_s=passes_s), SafetyCarControl(t_s=passes_s)]


@pytest.fixture
def run(race, library):
    """Twenty minutes on a script, whose plans go through `amend`. Gives all that was sent."""

    def run(controls, *settings, pit_laps=(), stand_s=0, amend=lambda plan, t_s: plan, **more):
        stop = {"charge_s": 0, "stop_s": stand_s}
        script = Script(library, lap_near(library, 106), pit_laps, stop=stop)
        true = with_overrides(race, ["race.duration=20min", *QUEUE, *settings])

        def advise(message):
            return (plan := script.advise(message)) and amend(plan, message.t_s)

        run_race(SimulatedRace(true, controls, push_std=0, **more), advise)
        return script.messages

    return run


def samples(messages):
    return [message for message in messages if isinstance(message, Telemetry)]


def crossings(messages):
    return np.array([b.t_s for a, b in pairwise(samples(messages)) if b.lap > a.lap])


def in_box_s(messages):
    return [s.t_s for s in samples(messages) if s.in_pit and s.speed_kph == 0]


def queue_of(race, passes_s):
    return Queue.of(race, with_overrides(race, QUEUE).flags.sc, passes_s)


def on_track(messages, from_s):
    return [s for s in samples(messages) if s.t_s > from_s and not s.in_pit]


def gaps_s(queue, some):
    return np.array([queue.gap_s(s.t_s, s.lap_distance_m / 4259) for s in some])


@pytest.mark.parametrize("driver", ["trace", "lift"])
def test_the_car_closes_the_gap_at_its_catch_up_pace_and_then_laps_with_the_tail(run, race, driver):
    green_s = crossings(run([], "race.duration=4min", driver=driver))
    racing_s, flag_s = green_s[2] - green_s[1], green_s[0] + 2
    sent, queue = run(safety_car(flag_s), driver=driver), queue_of(race, flag_s)
    lines_s = crossings(sent)
    assert lines_s[2] - lines_s[1] == pytest.approx(1.2 * racing_s, rel=0.02)
    after = on_track(sent, flag_s + 5)
    gap_s = gaps_s(queue, after)
    joined_s = after[np.argmax(gap_s < 1)].t_s
    assert joined_s - after[0].t_s == pytest.approx(
        gap_s[0] / (LAP_S / (1.2 * racing_s) - 1), rel=0.06
    )
    assert gap_s.min() > -1.5
    assert queue.gap_s(lines_s[-3:]) == pytest.approx(0, abs=0.3)
    cruising = [s.speed_kph for s in after if s.t_s > lines_s[-3]]
    assert max(cruising) - np.median(cruising) < 0.3


def capped_from(start_s):
    """What an advisor sends that takes every caution for a speed limit."""

    def amend(plan, t_s):
        target = plan.lap_target
        slow = target.model_copy(update={"speed_kph": np.minimum(target.speed_kph, 80).tolist()})
        return plan.model_copy(update={"lap_target": slow}) if t_s > start_s else plan

    return amend


def test_the_car_catches_up_on_its_racing_profile_whatever_the_targets_under_caution(run):
    flags = flag_messages([Period(50, 300, "fcy"), Period(300, 2000, "sc")])
    flags.append(SafetyCarControl(t_s=380))
    capped, racing = crossings(run(flags, amend=capped_from(50))), crossings(run(flags))
    assert np.diff(capped).min() < 0.7 * LAP_S
    assert capped == pytest.approx(racing, abs=1.5)


def test_the_plan_can_ask_for_a_gentler_catch_up(run):
    def amend(plan, t_s):
        advice = QueueAdvice(gap_s=0, gap_assumed=True, catch_up_kph=100)
        return plan.model_copy(update={"queue": advice})

    sent = run(safety_car(125), "race.duration=6min", amend=amend)
    assert max(s.speed_kph for s in on_track(sent, 130)) == 100


def test_a_car_that_is_inside_the_queue_when_the_flag_falls_drops_to_its_tail(run, race):
    lines_s = crossings(run(safety_car(107), "race.duration=10min"))
    assert -LENGTH_S < queue_of(race, 107).gap_s(lines_s[0]) < -5
    assert queue_of(race, 107).gap_s(lines_s[1:]) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("stand_s", "lost"), [(60, 0), (155, 0), (170, 1), (250, 1)])
def test_a_stop_costs_nothing_until_the_safety_car_comes_round_and_then_a_lap(run, stand_s, lost):
    flags, longer = safety_car(FLAG_S), "race.duration=23min"
    stayed = crossings(run(flags, longer))
    stopped = crossings(run(flags, longer, pit_laps=[2], stand_s=stand_s))
    assert (len(stayed) - len(stopped), stopped[-1]) == (lost, pytest.approx(stayed[-1], abs=0.3))


def test_the_exit_is_shut_while_the_queue_passes(run, race):
    sent = run(safety_car(FLAG_S), "race.duration=10min", pit_laps=[2], stand_s=170)
    queue, box_s = queue_of(race, FLAG_S), in_box_s(sent)
    assert box_s[-1] == pytest.approx(FLAG_S + 2 * LAP_S + LENGTH_S - queue.exit_s, abs=2)
    assert box_s[-1] - box_s[0] > 180
    assert len({s.soe_pct for s in samples(sent) if s.t_s in box_s}) == 1
    assert np.abs(gaps_s(queue, on_track(sent, box_s[-1]))).max() < 2.5


@pytest.mark.parametrize("setting", ["flags.sc.queue=false", "flags.sc.catch_up=1.9"])
def test_with_no_queue_or_no_way_to_catch_it_the_flag_is_a_speed_limit(run, setting):
    def raced(flags):
        return samples(run(flags, "race.duration=10min", setting, pit_laps=[2], stand_s=170))

    assert raced(safety_car(FLAG_S)) == raced([FlagControl(flag="fcy", t_s=FLAG_S)])


@pytest.mark.parametrize(
    ("closed_s", "told", "stops"),
    [(150, [], True), (250, [], False), (250, [PitLaneControl(t_s=200, open=True)], True)],
)
def test_the_pit_lane_opens_late_unless_race_control_opens_it(run, closed_s, told, stops):
    settings = f"flags.fcy.pit_opens_after={closed_s}", "race.duration=6min"
    flags = [FlagControl(flag="fcy", t_s=FLAG_S), *told]
    assert bool(in_box_s(run(flags, *settings, pit_laps=[2]))) == stops


def test_the_spotter_reports_each_pass_a_little_late_and_does_not_move_the_queue(run):
    flags = [*safety_car(125), FlagControl(flag="green", t_s=1000)]
    sent = run(flags, spotter=True)
    seen_s = [m.t_s for m in sent if isinstance(m, SafetyCarControl) and m.t_s > 125]
    late_s = seen_s - (125 + LAP_S * np.arange(1, 5))
    assert 0 < late_s.min() < late_s.max() - 0.1 < 1.9
    assert samples(sent) == samples(run(flags))
    heard = []
    for message in sent:
        flag_blind(heard.append)(message)
    assert heard == samples(sent)


@pytest.mark.parametrize("driver", ["trace", "lift"])
@pytest.mark.parametrize(("name", "kph"), [("club-race.toml", 55), ("classes/kart.toml", 30)])
def test_other_cars_join_the_queue_and_keep_with_it(name, kph, driver):
    race = read_race_file(
        CONFIGS / name, [f"flags.sc.speed_kph={kph}", "race.duration=15min", *QUEUE]
    ).race
    queue, flags = queue_of(race, 110), safety_car(110)
    sent = list(SimulatedRace(race, flags, Sensors(5), driver=driver))
    lines_s = crossings(sent)[-3:]
    assert np.diff(lines_s) == pytest.approx(race.track.length / kph * 3.6, abs=0.2)
    assert queue.gap_s(lines_s, -race.pit.box_m / race.track.length) == pytest.approx(0, abs=1)
