import json

import pytest

from strategist.files.race_file import with_overrides
from telemetry.messages.inbound import FlagControl, PenaltyControl, UndoControl
from telemetry.messages.timing import ClockTiming
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    codes,
    five,
    followed,
    new_advisor,
)
from tests.strategist.live.timing.timed_race import END_S, clocks, crossings, flags_shown, merged


@pytest.fixture
def slow(race, library):
    """A car at a safety car's pace from 1,000 s to about 1,580 s."""
    return ScriptedCar(race, library, 5.0).cruise(3 * race.track.length, 80).messages


@pytest.mark.parametrize("yellow", ["sc", "fcy", "code60"])
def test_the_yellow_is_the_flag_that_the_race_file_says(race, library, slow, yellow):
    advisor = followed(with_overrides(race, [f"timing.yellow={yellow}"]), library, [])
    feed = clocks(1000, 1580, [(1100, "yellow"), (1200, "red"), (1300, "green")])
    shown = flags_shown(advisor, merged(slow, feed))
    assert shown == [(1100, yellow), (1200, "red"), (1300, "green")]


def test_a_flag_from_before_the_first_sample_is_in_the_first_plan(race, library):
    advisor = new_advisor(race, library)
    assert advisor.advise(ClockTiming(t_s=1000, flag="yellow")) is None
    assert advisor.advise(five(1000.5, 9, 50.0)).queue is not None
    assert advisor.state().flag_by_timing


def test_the_key_overrules_the_feed_until_its_next_change(follow, slow):
    keys = [(1150, FlagControl(flag="fcy")), (1350, FlagControl(flag="sc"))]
    feed = clocks(1000, 1580, [(1100, "yellow"), (1300, "green"), (1500, "red")])
    shown = flags_shown(follow([]), merged(slow, feed, keys))
    assert shown == [(1100, "sc"), (1150, "fcy"), (1300, "green"), (1350, "sc"), (1500, "red")]


def test_a_feed_that_joins_under_green_leaves_a_keyed_flag(follow, slow):
    messages = merged(slow, [(1050, FlagControl(flag="sc"))], clocks(1100, 1580))
    assert flags_shown(follow([]), messages) == [(1050, "sc")]


def test_a_dead_feeds_caution_lapses_and_comes_back_with_the_feed(follow, slow):
    flags, advisor = [(1050, "yellow")], follow([])
    messages = merged(slow, clocks(1000, 1100, flags), clocks(1400, 1580, flags))
    dead = [m for m in messages if m.t_s < 1400]
    assert flags_shown(advisor, dead) == [(1050, "sc"), (1160, "green")]
    assert "timing_lost" in codes(advisor)
    assert flags_shown(advisor, messages[len(dead) :]) == [(1400, "sc")]
    assert "timing_lost" not in codes(advisor)
    assert advisor.request().inputs.conditions.flag_since_s == 1050


def test_a_dead_feed_takes_no_keyed_flag_with_it(follow, slow):
    feed, keys = clocks(1000, 1100, [(1050, "yellow")]), [(1080, FlagControl(flag="code60"))]
    assert flags_shown(follow([]), merged(slow, feed, keys)) == [(1050, "sc"), (1080, "code60")]


def test_a_feed_that_hangs_on_one_record_counts_as_dead(follow, slow):
    hung = [(t_s, ClockTiming(t_s=1050, flag="yellow")) for t_s in range(1050, 1580)]
    shown = flags_shown(follow([]), merged(slow, clocks(1000, 1050), hung))
    assert shown == [(1050, "sc"), (1120, "green")]


def test_neither_a_backlog_nor_one_sample_a_lap_makes_the_feed_look_dead(
    race, library, follow, slow
):
    feed = list(clocks(1000, 1580, [(1050, "yellow")]))
    held = [(1400 if 1100 < m.t_s < 1400 else m.t_s, m) for m in slow]
    sparse = ScriptedCar(race, library, AT_THE_LINE).cruise(3 * race.track.length, 80).messages
    for messages in merged([], held, feed), merged(sparse, feed):
        assert flags_shown(follow([]), messages) == [(1050, "sc")]


def test_a_green_that_comes_while_a_backlog_drains_ends_the_caution(follow, slow):
    held = [(1395 + (m.t_s - 1100) / 30 if 1100 < m.t_s < 1405 else m.t_s, m) for m in slow]
    feed = clocks(1000, 1580, [(1150, "yellow"), (1400, "green")], period=1)
    assert flags_shown(follow([]), merged([], held, feed)) == [(1150, "sc"), (1400, "green")]


def test_a_feed_with_few_records_is_followed_through_a_long_step(follow):
    messages = [five(100, 0, 95), ClockTiming(t_s=100, flag="green")]
    messages += [five(t_s, t_s // 106, 50) for t_s in (5000, 5001, 5002)]
    assert follow([*messages, ClockTiming(t_s=5003, flag="yellow")]).state().flag == "sc"


def test_the_next_session_does_not_reopen_a_race_that_is_over(race, library):
    race = with_overrides(race, ["race.duration=20min"])
    car = ScriptedCar(race, library, 5.0).drive(2).drive(to=0.2)
    advisor = followed(race, library, merged(car.messages, clocks(1000, car.t_s, end_s=1200)))
    for _, message in clocks(0, 1500, [(900, "yellow")], end_s=1800):
        assert not advisor.accept(message).due
    assert advisor.state().finished


@pytest.mark.parametrize("finish", ["leader", "time"])
def test_a_leader_just_short_of_expiry_has_a_lap_to_go(race, library, finish):
    race = with_overrides(race, [f"race.finish={finish}"])
    car = ScriptedCar(race, library, t_s=END_S - 214, laps=150).drive(2)
    shift_s = END_S - 1 - car.crossings_s[-1]
    messages = changed(car.drive(to=0.2).messages, t_s=lambda m: m.t_s + shift_s)
    leader = crossings("7", [END_S - 103, END_S - 3], 160)
    feed = clocks(END_S - 200, END_S + 40, [(END_S, "finish")])
    state = followed(race, library, merged(messages, feed, leader)).state()
    assert (state.lap, state.flag, state.finished) == (152, "green", False)


@pytest.mark.parametrize("ahead_s", [-990, 7200])
def test_the_feed_of_another_session_is_ignored(follow, slow, ahead_s):
    advisor = follow([])
    feed = clocks(1000, 1580, [(1000, "red"), (1300, "finish")], ahead_s, end_s=12_000)
    assert flags_shown(advisor, merged(slow, feed)) == []
    assert advisor.state().end_s == END_S
    assert "timing_ignored" in codes(advisor)


def test_a_time_that_fits_by_chance_among_random_ones_brings_no_flag(follow, slow):
    times_s = [
        (t_s, t_s if t_s % 20 == 19 else 9000 + t_s * 7919 % 20_000) for t_s in range(1100, 1580)
    ]
    noise = [(at_s, ClockTiming(t_s=t_s, flag="red")) for at_s, t_s in times_s]
    assert flags_shown(follow([]), merged(slow, clocks(1000, 1100), noise)) == []


def test_one_record_with_a_wild_time_brings_no_flag(follow, slow):
    wild = [(1200, ClockTiming(t_s=19_000, flag="red")), (1300, ClockTiming(t_s=3, flag="red"))]
    assert flags_shown(follow([]), merged(slow, clocks(1000, 1580), wild)) == []


@pytest.mark.parametrize("flag", ["yellow", "red"])
def test_a_caution_under_which_the_car_races_is_dropped_within_two_laps(laps, follow, flag):
    car, advisor = laps(4, period=5.0), follow([])
    (_, shown), (dropped_s, green) = flags_shown(
        advisor, merged(car.messages, clocks(1000, car.t_s, [(1120, flag)]))
    )
    assert (shown, green) == ({"yellow": "sc"}.get(flag, flag), "green")
    assert dropped_s < 1120 + 2 * 106
    assert "timing_flag" in codes(advisor)


@pytest.mark.parametrize(("lap_s", "flags"), [(100, ["sc", "green"]), (115, ["sc"])])
def test_a_caution_under_which_the_field_races_is_dropped(follow, slow, lap_s, flags):
    times_s = [700, 800, 900, 1000, 1100, *(1100 + lap_s * n for n in range(1, 5))]
    field = [crossings(f"{n + 2}", [t_s + 5 * n for t_s in times_s], 7) for n in range(4)]
    messages = merged(slow, clocks(600, 1580, [(1130, "yellow")]), *field)
    assert [flag for _, flag in flags_shown(follow([]), messages)] == flags


def test_a_caution_is_believed_again_once_the_field_slows_for_it(follow, slow):
    times_s = [700, 800, 900, 1000, 1100, 1200, 1370, 1550]
    field = [crossings(f"{n + 2}", [t_s + 5 * n for t_s in times_s], 7) for n in range(4)]
    messages = merged(slow, clocks(600, 1580, [(1130, "yellow")]), *field)
    assert flags_shown(follow([]), messages) == [(1130, "sc"), (1210, "green"), (1380, "sc")]


def test_a_yellow_that_has_stuck_since_the_start_is_refuted_by_our_own_pace(follow, slow):
    times_s = [1000, 1190, 1295, 1400]
    field = [crossings(f"{n + 2}", [t_s + 5 * n for t_s in times_s], 7) for n in range(4)]
    messages = merged(slow, clocks(0, 1500, [(0, "yellow")]), *field)
    assert flags_shown(follow([]), messages) == [(1000, "sc"), (1300, "green")]


@pytest.mark.parametrize(("shown_s", "finished"), [(END_S - 900, False), (END_S - 200, True)])
def test_a_chequered_flag_waits_until_time_is_up_and_a_stuck_one_for_ever(
    race, library, shown_s, finished
):
    race = with_overrides(race, ["race.finish=leader"])
    car = ScriptedCar(race, library, 5.0, t_s=END_S - 250, laps=150).drive(2).drive(to=0.7)
    messages = merged(
        car.messages, clocks(END_S - 1000, car.t_s, [(shown_s, "finish")], end_s=None)
    )
    advisor = followed(race, library, [])
    assert flags_shown(advisor, messages) == [(END_S, "finish")] * finished
    assert advisor.state().finished == finished


def test_a_flag_that_chatters_counts_as_green(follow, slow):
    flags = [(t_s, "red" if t_s % 8 else "green") for t_s in range(1100, 1580, 4)]
    shown = flags_shown(follow([]), merged(slow, clocks(1000, 1580, flags)))
    assert len(shown) < 10
    assert shown[-1][1] == "green"


def test_a_chequered_flag_in_mid_race_only_raises_an_alarm(follow, slow):
    advisor = follow(merged(slow, clocks(1000, 1580, [(1100, "finish")], end_s=None)))
    assert (advisor.state().flag, advisor.state().finished) == ("green", False)
    assert "timing_flag" in codes(advisor)


@pytest.mark.parametrize(
    ("leader_later_s", "late_s", "laps_to_go"), [(-20, 0, 0), (-0.4, 0, 0), (0.4, 0, 1), (8, 30, 1)]
)
def test_the_flag_falls_when_the_leader_crosses(race, library, leader_later_s, late_s, laps_to_go):
    race = with_overrides(race, ["race.finish=leader"])
    car = ScriptedCar(race, library, t_s=END_S - 280, laps=150).drive(3).drive(to=0.4)
    leader = crossings("7", [t_s + leader_later_s for t_s in car.crossings_s], 160)
    feed = clocks(END_S - 280, car.t_s, [(END_S, "finish")])
    advisor = new_advisor(race, library)
    late = [(message.t_s + late_s, message) for message in car.messages]
    for message in merged([], late, feed, leader, crossings("1", car.crossings_s, 151)):
        advisor.accept(message)
    assert advisor.state().flag == "finish"
    assert advisor.planner.plan(advisor.request().inputs, "dp").total_laps == 153 + laps_to_go


def test_an_undo_and_a_checkpoint_keep_what_timing_said(follow, slow):
    mistakes = [(1020, PenaltyControl(seconds=5)), (1200, FlagControl(flag="green", id="a"))]
    messages = merged(slow, clocks(1000, 1580, [(1100, "yellow")]), mistakes)
    advisor, restored = follow(messages), follow([])
    restored.restore(json.loads(json.dumps(advisor.checkpoint())))
    for each in advisor, restored:
        assert each.state().flag == "green"
        each.accept(UndoControl(of="a"))
        assert (each.state().flag, each.state().flag_by_timing) == ("sc", True)
    assert restored.request() == advisor.request()


def test_timing_can_be_kept_out_of_the_plan(race, library, slow):
    advisor = followed(with_overrides(race, ["timing.advise=false"]), library, [])
    messages = merged(slow, clocks(1000, 1580, [(1100, "red")]), crossings("7", [1100], 10))
    assert flags_shown(advisor, messages) == []
    assert [car.number for car in advisor.standings().cars] == ["7"]
