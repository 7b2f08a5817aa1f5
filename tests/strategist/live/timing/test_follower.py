import math

import pytest

from strategist.files.race_file import with_overrides
from strategist.race.finish import finish_of
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.inbound import RaceEndControl
from telemetry.messages.timing import ClockTiming
from tests.strategist.live.scripted_car import AT_THE_LINE, ScriptedCar, changed, codes, followed
from tests.strategist.live.timing.timed_race import END_S, clocks, crossings, merged, our_laps


@pytest.mark.parametrize(
    ("official_s", "end_s"),
    [(20_700, 20_700), (28_800, 28_800), (21_599, END_S), (1300, END_S), (99 * 3600, END_S)],
)
def test_the_time_to_go_moves_the_end_unless_it_is_absurd(laps, follow, official_s, end_s):
    car = laps(1, period=5.0)
    advisor = follow(merged(car.messages, clocks(1000, car.t_s, end_s=official_s)))
    assert advisor.state().end_s == end_s
    assert ("timing_end" in codes(advisor)) == (official_s != 21_599)


def test_an_end_without_notice_or_a_time_to_go_that_stands_is_not_believed(race, library, follow):
    car = ScriptedCar(race, library, 5.0, t_s=15_000, laps=120).drive()
    stuck = [(t, ClockTiming(t_s=t, flag="green", to_go_s=900)) for t in range(15_000, 15_100)]
    for feed in stuck, clocks(15_000, 15_100, end_s=15_120):
        assert follow(merged(car.messages, feed)).state().end_s == END_S


def test_a_keyed_end_holds_until_the_feed_changes_its_own(laps, follow):
    car, key = laps(2, period=5.0), [(1050, RaceEndControl(end_s=21_000))]
    advisor = follow(merged(car.messages, clocks(1000, car.t_s, end_s=20_000), key))
    assert advisor.state().end_s == 21_000
    for _, message in clocks(car.t_s, car.t_s + 10, end_s=19_000):
        advisor.accept(message)
    assert advisor.state().end_s == 19_000


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("ahead_s", [-240, 40, 5000])
def test_a_logger_whose_clock_is_out_is_given_the_true_time_left(laps, follow, period, ahead_s):
    car = laps(4, period)
    feed = clocks(1000, car.t_s + 10, ahead_s=ahead_s), our_laps(car, ahead_s=ahead_s)
    advisor = follow(merged(car.messages, *feed))
    assert advisor.state().end_s == pytest.approx(END_S - ahead_s, abs=1)


def test_a_keyed_end_is_not_moved_with_the_clock(laps, follow):
    car, key = laps(4), [(1050, RaceEndControl(end_s=22_800))]
    feed = clocks(1000, car.t_s, ahead_s=5), our_laps(car, ahead_s=5)
    assert follow(merged(car.messages, *feed, key)).state().end_s == 22_800


@pytest.mark.parametrize(("limit_s", "end_s"), [(2000, None), (END_S, END_S)])
def test_a_race_over_laps_takes_no_time_limit_that_it_could_not_be_run_in(
    race, library, laps, limit_s, end_s
):
    race, car = with_overrides(race, ["race.finish=laps", "race.laps=150"]), laps(1, period=5.0)
    messages = merged(car.messages, clocks(1000, car.t_s, end_s=limit_s))
    assert followed(race, library, messages).state().end_s == end_s


def test_with_no_time_to_go_the_end_moves_only_by_what_a_reboot_lost(race, library, follow):
    car = ScriptedCar(race, library, 2.0).drive(9)
    before = [(m.t_s, m) for m in car.messages if m.t_s < 1450]
    rebooted = changed(car.messages, t_s=lambda m: m.t_s - 1490, lap=lambda m: m.lap - 13)
    after = [(m.t_s + 1490, m) for m in rebooted if m.t_s > 0]
    feed = clocks(1000, car.t_s, ahead_s=600, end_s=None), our_laps(car, ahead_s=600)
    state = follow(merged([], before, after, *feed)).state()
    assert state.end_s - state.t_s == pytest.approx(END_S - car.t_s, abs=4)


def test_a_run_that_the_timekeepers_restart_does_not_renumber_our_laps(laps, follow):
    car = laps(5)
    feed = clocks(1000, car.t_s, ahead_s=-1000, end_s=None), our_laps(car, -9, ahead_s=-1000)
    assert follow(merged(car.messages, *feed)).state().lap == car.laps


def test_telemetry_that_comes_late_is_no_error_of_the_clock(laps, follow):
    car = laps(4)
    late = [(message.t_s + 8, message) for message in car.messages]
    assert follow(merged([], late, clocks(1000, car.t_s), our_laps(car))).state().end_s == END_S


@pytest.mark.parametrize("period", [2.0, AT_THE_LINE])
def test_a_clock_that_is_stopped_under_a_red_flag_moves_the_end(race, library, follow, period):
    car = ScriptedCar(race, library, period).drive(to=0.2).stand(1200, in_pit=False).drive()
    red = ClockTiming(t_s=1020, flag="red", to_go_s=END_S - 1020)
    stopped = [(t_s, red) for t_s in range(1020, 2220)]
    advisor = follow(merged([m for m in car.messages if m.t_s < 2220], clocks(1000, 1020), stopped))
    assert advisor.state().flag == "red"
    feed = clocks(1000, 1020), stopped, clocks(2221, car.t_s, ahead_s=-1200)
    state = follow(merged(car.messages, *feed)).state()
    assert (state.flag, state.end_s) == ("green", pytest.approx(END_S + 1200, abs=3))


def flag_expected_s(race, library, crossed_s, number="7", lap_s=100, dies_s=1e9, later_s=20):
    """The deadline for our last lap, `later_s` after the leader's crossing; None if unknown."""
    race = with_overrides(race, ["race.finish=leader"])
    car = ScriptedCar(race, library, 5.0, t_s=crossed_s - 50, laps=150).drive(3)
    leader = crossings(number, [crossed_s - n * lap_s for n in (3, 2, 1, 0)], 160)
    feed = clocks(crossed_s - 50, min(crossed_s + dies_s, car.t_s))
    messages = [m for m in merged(car.messages, feed, leader) if m.t_s <= crossed_s + later_s]
    inputs = followed(race, library, messages).request().inputs
    finish = finish_of(race, inputs.car, inputs.conditions)
    return None if finish.leader_unknown else finish.deadline - END_S


@pytest.mark.parametrize(
    ("crossed_s", "flag_s"),
    [
        (END_S - 250, 50),
        (END_S - 50, 50),
        (END_S - 199, 101),  # Due 1 s after expiry, so it may well make one more.
        (END_S - 3050, 100),
    ],
)
def test_the_flag_is_expected_when_the_leader_takes_it_at_the_latest(
    race, library, crossed_s, flag_s
):
    assert flag_s <= flag_expected_s(race, library, crossed_s) < flag_s + 10


def test_the_deadline_is_past_once_the_leader_has_crossed_after_expiry(race, library):
    assert flag_expected_s(race, library, END_S + 1) == math.inf


@pytest.mark.parametrize(
    "fault", [{"number": "1"}, {"lap_s": 9}, {"dies_s": 10, "later_s": 90}, {"later_s": 110}]
)
def test_a_leader_that_is_us_absurd_unheard_or_late_is_unknown(race, library, fault):
    assert flag_expected_s(race, library, END_S - 250, **fault) is None


@pytest.mark.parametrize(("headway_s", "source"), [(2, "reported"), (20, "assumed")])
def test_the_field_shows_where_the_queue_is(race, library, follow, headway_s, source):
    car = ScriptedCar(race, library, 5.0).drive(3, pace=1.25)
    heads_s = [700, 800, 970, 1150, 1330]
    field = [crossings(f"{n + 2}", [t + headway_s * n for t in heads_s], 8) for n in range(9)]
    feed = clocks(800, car.t_s, [(1020, "yellow")])
    queue = follow(merged(car.messages, feed, *field)).state().queue
    assert queue.source == source
    if source == "reported":
        to_box_s = 180 * race.pit.box_m / race.track.length
        assert queue.passes_s == pytest.approx(1330 + 180 + to_box_s, abs=3)


FEEDS = [(1.0, True), (2.0, False), (AT_THE_LINE, False)]


@pytest.mark.parametrize(("period", "full"), FEEDS)
@pytest.mark.parametrize("error", [-8, 1, 40])
def test_the_official_count_mends_a_count_that_was_joined_wrong(laps, follow, period, full, error):
    car = laps(4, period, full)
    wrong = changed(car.messages, lap=lambda message: message.lap + error)
    assert follow(wrong).state().lap == car.laps + error
    assert follow(merged(wrong, clocks(1000, car.t_s), our_laps(car))).state().lap == car.laps


def test_official_crossings_stand_in_for_a_counter_that_has_died(race, library, follow):
    """The laps take longer than the model's, so reckoning alone runs ahead."""
    car = ScriptedCar(race, library, 2.0).drive(2).drive(7, pace=1.12, energy=1.12).drive(to=0.5)
    dead = changed(car.messages, lap=lambda message: min(message.lap, 11))
    assert follow(dead).state().lap > car.laps
    state = follow(merged(dead, clocks(1000, car.t_s), our_laps(car))).state()
    assert (state.lap, state.lap_fraction) == (car.laps, pytest.approx(0.5, abs=0.1))


@pytest.mark.parametrize(("period", "full"), FEEDS)
def test_a_count_kept_from_the_start_outvotes_the_official_one(race, library, follow, period, full):
    car = ScriptedCar(race, library, period, full, t_s=0.0, laps=0).drive(5)
    advisor = follow(merged(car.messages, clocks(0, car.t_s), our_laps(car, more=1)))
    assert advisor.state().lap == follow(car.messages).state().lap
    assert "timing_laps" in codes(advisor)


def test_neither_an_absurd_count_nor_another_cars_is_taken(laps, follow):
    car = laps(4)
    other = crossings("1", [t_s - 40 for t_s in car.crossings_s], 11)
    for feed, code in (our_laps(car, more=100), "timing_laps"), (other, "timing_car"):
        advisor = follow(merged(car.messages, clocks(1000, car.t_s), feed))
        assert advisor.state().lap == car.laps
        assert code in codes(advisor)


def test_an_honest_feed_under_green_changes_nothing(race, library, follow):
    car = ScriptedCar(race, library, 2.0, True).drive(2).stop().drive(to=0.5)
    timed = follow(merged(car.messages, clocks(1000, car.t_s), our_laps(car)))
    assert timed.request() == follow(car.messages).request()


def test_the_rejoin_starts_from_where_the_car_is_and_loses_the_stop_that_it_would_make(
    race, library
):
    """We leave a long stop, and are 30 s up the road when a rival on our lap crosses the line."""
    car = ScriptedCar(race, library, 2.0, True).drive(3).drive(kind=LapKind.IN).stand(3).charge(90)
    car.drive(kind=LapKind.OUT, to=0.3)
    rival = crossings("7", [car.t_s - 1 - 106 * n for n in (3, 2, 1, 0)], car.laps - 3)
    advisor = followed(
        race, library, merged(car.messages, clocks(1000, car.t_s), our_laps(car), rival)
    )
    advisor.adopt(plan := advisor.planner.plan(advisor.request().inputs, "dp"))
    rejoin = advisor.standings().rejoin
    assert (rejoin.class_position, rejoin.behind) == (2, "7")
    assert 30 < rejoin.loss_s < plan.stints[0].stop_s
    assert rejoin.behind_s == pytest.approx(rejoin.loss_s - 30, abs=6)
