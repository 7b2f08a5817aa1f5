from itertools import groupby, pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from replay.sim.cautions import Period, flag_messages, random_cautions
from replay.sim.faults import Fault
from replay.sim.race import SimulatedRace, run_race
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from strategist.model.packs import Pack, SpareCharger
from telemetry.messages.inbound import (
    ChargerControl,
    DriverControl,
    FlagControl,
    LeaderControl,
    PenaltyControl,
    PitLaneControl,
    RaceEndControl,
    UndoControl,
)
from telemetry.messages.plan import CurrentStop
from tests.replay.scripted import Script, lap_near


@pytest.fixture
def run(race, library):
    """Ten minutes on a script. Gives the result and the samples sent.

    `amend(sample)` gives changes to the script's plan, and `release` and `unplug` are the screen's.
    """

    def run(
        *settings,
        controls=(),
        pit_laps=(),
        lap_s=106,
        amend=None,
        release=None,
        unplug=lambda _: False,
        ahead=0,
        drivers=(),
        stop=None,
        **more,
    ):
        script = Script(library, lap_near(library, lap_s), pit_laps, drivers=drivers, stop=stop)
        true = with_overrides(race, ["race.duration=10min", *settings])
        plans = []

        def advise(message):
            plans.append(plan := script.advise(message))
            changes = amend and amend(message)
            return (
                next(filter(None, reversed(plans))).model_copy(update=changes) if changes else plan
            )

        def screen():
            last = script.messages[-1]
            countdown = release and SimpleNamespace(release=release(last), unplug=unplug(last))
            return countdown and SimpleNamespace(
                countdown=countdown,
                lap=script.samples[-1].lap + ahead,
                stops_made=2,
                place="track",
                soe_pct=SimpleNamespace(value=script.samples[-1].soe_pct),
            )

        result = run_race(SimulatedRace(true, controls, **more), advise, screen)
        return result, script.samples

    return run


def crossings(samples):
    return [after.t_s for before, after in pairwise(samples) if after.lap > before.lap]


def stood_s(samples):
    return sum(b.t_s - a.t_s for a, b in pairwise(samples) if a.in_pit and a.speed_kph == 0)


def test_a_timed_race_ends_at_the_first_crossing_after_the_time(run):
    result, samples = run()
    *_, before, last = crossings(samples)
    assert before < 600 <= last == pytest.approx(result.finish_s, abs=1e-3)
    share = (600 - before) / (last - before)
    assert result.distance_laps == pytest.approx(result.laps - 1 + share, abs=0.05)
    assert all(a.t_s < b.t_s for a, b in pairwise(samples))


def test_the_other_finish_modes(run):
    timed, _ = run()
    assert run("race.finish=time+1")[0].laps == timed.laps + 1
    assert run("race.finish=laps", "race.laps=8")[0].laps == 8
    distance, _ = run("race.finish=distance")
    assert (distance.finish_s, distance.distance_laps) == (600, timed.distance_laps)
    leader = LeaderControl(t_s=590, crossed_s=590, lap_s=100)
    assert run("race.finish=leader", controls=[leader])[0].laps == timed.laps + 1


def test_race_control_can_end_the_race_early(run):
    assert run(controls=[RaceEndControl(t_s=50, end_s=250)])[0].laps == 3
    assert run(controls=[FlagControl(t_s=150, flag="finish")])[0].laps == 2


def test_the_car_keeps_to_a_flags_speed_and_stands_under_red(run):
    _, samples = run(controls=flag_messages([Period(50, 200, "fcy"), Period(200, 400, "red")]))
    assert max(s.speed_kph for s in samples if 65 < s.t_s < 200) == 80
    standing = [s for s in samples if 203 < s.t_s < 400]
    assert len({(s.speed_kph, s.lap_distance_m, s.soe_pct) for s in standing}) == 1
    assert standing[-1].motor_c < standing[0].motor_c - 3
    assert samples[-1].speed_kph > 150


def test_a_red_flag_that_never_ends_does_not_hang_the_race(run):
    result, _ = run(controls=[FlagControl(t_s=150, flag="red")])
    assert (result.laps, result.finish_s) == (1, 600)


@pytest.mark.parametrize("box_m", [-60, 0, 60])
def test_a_stop_is_one_lap_and_one_stop_on_either_side_of_the_line(run, box_m):
    result, samples = run(f"pit.box_m={box_m}", "race.finish=laps", "race.laps=4", pit_laps=[2])
    assert (result.laps, result.stops, len(crossings(samples))) == (4, 1, 4)
    charging = [s for s in samples if s.charging]
    assert {s.lap for s in charging} == {1 if box_m < 0 else 2}
    assert charging[-1].soe_pct > 99.5
    assert max(s.speed_kph for s in samples if s.in_pit) <= 60.1


def test_a_stop_lasts_as_the_rules_and_the_charger_say(run):
    plain = stood_s(run(pit_laps=[2])[1])
    penalty = PenaltyControl(t_s=10, seconds=30)
    served = stood_s(run("rules.handling=20s", controls=[penalty], pit_laps=[2])[1])
    assert served == pytest.approx(plain + 50, abs=1)
    assert stood_s(run("rules.min_stop=2min", pit_laps=[2])[1]) == pytest.approx(120, abs=0.1)
    slow = stood_s(run(controls=[ChargerControl(t_s=10, limit_kw=250)], pit_laps=[2])[1])
    assert slow == pytest.approx(2 * plain, rel=0.06)


def test_a_penalty_that_is_not_served_is_added_to_the_finish(run):
    late, _ = run(controls=[PenaltyControl(t_s=10, seconds=30)])
    assert late.finish_s == pytest.approx(run()[0].finish_s + 30, abs=0.01)


def test_the_driver_stays_out_when_the_pit_lane_is_closed(run):
    result, samples = run(controls=[PitLaneControl(t_s=150, open=False)], pit_laps=[2])
    assert result.stops == 0
    assert not any(s.in_pit for s in samples)


def test_a_car_that_is_never_called_in_passes_the_floor_and_then_stops(run):
    result, samples = run("race.duration=1h", "start.soe_pct=30")
    assert result.stranded
    assert samples[-1].soe_pct == 0
    first = next(s.lap for s in samples if s.soe_pct < 100 * 5 / 57) + 1
    assert [lap for lap, _ in result.breaches] == list(range(first, result.laps + 2))


@pytest.mark.parametrize(("part", "limit_c"), [("motor", 100), ("battery", 35)])
def test_a_hot_car_derates_and_that_counts(run, part, limit_c):
    result, samples = run(f"car.{part}.limit_c={limit_c}", lap_s=96)
    assert {what for _, what in result.breaches} == {f"{part} too hot"}
    assert limit_c - 1 < max(getattr(s, f"{part}_c") for s in samples) < limit_c + 1.5
    assert result.distance_laps < run(lap_s=96)[0].distance_laps - 0.1


def test_broken_rules_count(run):
    assert run()[0].violations == 0
    assert run("rules.min_stops=1")[0].breaches == ((6, "too few stops"),)
    assert run("rules.max_stint=8min")[0].violations == 2


def test_a_seed_gives_the_same_race_and_another_seed_another(run):
    noisy = Sensors(noisy=True)
    assert run(sensors=noisy, seed=3) == run(sensors=noisy, seed=3)
    assert run(seed=3)[0].finish_s != run(seed=4)[0].finish_s


def test_sensors_round_and_may_be_noisy_or_few(run):
    _, clean = run()
    _, noisy = run(sensors=Sensors(noisy=True))
    errors = [a.motor_c - b.motor_c for a, b in zip(noisy, clean, strict=True)]
    assert np.std(errors) == pytest.approx(0.7, rel=0.2)
    _, few = run(sensors=Sensors(minimal=True, soe_step_pct=1))
    assert all(s.soe_pct == round(s.soe_pct) and len(s.model_fields_set) == 5 for s in few)


def test_random_cautions_are_seeded_apart_and_of_every_kind():
    assert random_cautions(21_600, 1) == random_cautions(21_600, 1) != random_cautions(21_600, 2)
    periods = random_cautions(1e6, 0)
    assert all(a.start_s < a.end_s < b.start_s for a, b in pairwise(periods))
    assert {period.flag for period in periods} == {"fcy", "sc", "red"}


def test_one_caution_running_into_the_next_has_no_green_between():
    messages = flag_messages([Period(10, 20, "red"), Period(20, 30, "sc")])
    assert [(m.t_s, m.flag, m.expected_s) for m in messages] == [
        (10, "red", None),
        (20, "sc", None),
        (30, "green", None),
    ]


def charger(kind, start_s=0.0):
    return [Fault("charger", kind, start_s, start_s + 1)]


def is_in_box(sample):
    return sample.in_pit and sample.speed_kph == 0


def in_box(samples):
    return list(filter(is_in_box, samples))


def idle(samples):
    """The samples in the box at which nothing flows, but for the one on arrival."""
    return [s for s in in_box(samples)[1:] if not s.charging]


def test_a_sensor_fault_changes_what_is_sent_and_not_the_race(run):
    result, samples = run(faults=[Fault("soe", "dead", 100, 200)], seed=3)
    assert result == run(seed=3)[0]
    assert all((s.soe_pct == 0) == (100 <= s.t_s < 200) for s in samples)


@pytest.mark.parametrize(("kind", "least", "most"), [("no_start", 0, 0), ("dropout", 0.2, 0.85)])
def test_a_charge_pauses_until_the_crew_replugs(run, kind, least, most):
    plain, (_, samples) = run(pit_laps=[2])[1], run(pit_laps=[2], faults=charger(kind))
    assert 60 <= stood_s(samples) - stood_s(plain) <= 240
    (paused_pct,), arrival_pct = {s.soe_pct for s in idle(samples)}, in_box(samples)[0].soe_pct
    assert least <= (paused_pct - arrival_pct) / (100 - arrival_pct) <= most
    assert in_box(samples)[-1].soe_pct > 99.5


def test_only_the_first_stop_after_the_faults_start_pauses(run):
    _, samples = run("race.duration=15min", pit_laps=[1, 2, 3], faults=charger("no_start", 150))
    stops = [[s for s in samples if s.lap == lap] for lap in (1, 2, 3)]
    assert [bool(idle(stop)) for stop in stops] == [False, True, False]


def test_after_each_charge_that_ends_short_the_crew_gives_up_in_two_minutes(run):
    _, samples = run("race.duration=15min", pit_laps=[2, 4], faults=charger("short"))
    for lap in (2, 4):
        waiting = idle([s for s in samples if s.lap == lap])
        assert 90 <= waiting[0].soe_pct == waiting[-1].soe_pct <= 98
        assert waiting[-1].t_s - waiting[0].t_s == pytest.approx(120, abs=4)


def test_a_lower_target_ends_the_wait_after_a_short_charge(run):
    def amend(sample):
        stop = CurrentStop(soe_leave_pct=89, charge_s=0, charge_kwh=20, release_s=0)
        return (
            sample.in_pit
            and not sample.charging
            and sample.soe_pct >= 90
            and {"current_stop": stop}
        )

    _, samples = run("start.soe_pct=60", pit_laps=[2], faults=charger("short"), amend=amend)
    assert len(idle(samples)) == 1


def test_the_car_leaves_on_a_false_release_and_the_result_has_the_screens_counts(run):
    result, samples = run("start.soe_pct=60", pit_laps=[2], release=lambda s: s.soe_pct > 70)
    assert 70 < in_box(samples)[-1].soe_pct < 72
    assert (result.counted_laps, result.counted_stops) == (result.laps, 2)


def test_the_crew_unplugs_when_the_screen_says_so_and_sits_out_the_stop(run):
    screen = {"release": lambda _: False, "unplug": lambda s: s.charging and s.soe_pct > 70}
    _, samples = run("start.soe_pct=60", "rules.min_stop=4min", pit_laps=[2], **screen)
    assert 70 < in_box(samples)[-1].soe_pct < 72
    assert stood_s(samples) == pytest.approx(240, abs=0.1)


def test_a_release_does_not_cut_the_minimum_stop_short(run):
    _, samples = run("rules.min_stop=20s", pit_laps=[2], release=lambda _: True)
    assert stood_s(samples) == pytest.approx(20, abs=1)


@pytest.mark.parametrize("ahead", [-2, 0, 3])
def test_box_this_lap_brings_the_car_in_whatever_lap_the_screen_shows(run, ahead):
    def amend(sample):
        return sample.t_s == 250 and {"pit_lap": sample.lap + ahead + 1}

    result, samples = run(amend=amend, release=lambda _: False, ahead=ahead)
    assert (result.stops, in_box(samples)[0].lap) == (1, 3)
    assert result.counted_laps == result.laps + ahead


@pytest.mark.parametrize("box_m", [-60, 0, 60])
def test_one_message_a_lap_is_sent_at_the_start_and_at_the_line(run, box_m):
    race = {"pit_laps": [2], "faults": charger("dropout")}
    result, samples = run(f"pit.box_m={box_m}", sensors=Sensors(None), **race)
    dense, _ = run(f"pit.box_m={box_m}", **race)
    assert [s.lap for s in samples] == list(range(result.laps + 1))
    assert result.distance_laps == pytest.approx(dense.distance_laps, abs=0.01)


def broken(result):
    return {what for _, what in result.breaches}


def stops_of(samples):
    return [list(group) for stands, group in groupby(samples, is_in_box) if stands]


def test_a_swap_takes_its_time_charges_nothing_and_steps_the_readings(run):
    result, samples = run("swap.time=40s", "rules.handling=10s", pit_laps=[2])
    box = in_box(samples)
    assert stood_s(samples) == pytest.approx(50, abs=0.1)
    assert not any(s.charging for s in box)
    assert {s.soe_pct for s in box} == {box[0].soe_pct, 100}
    assert box[0].battery_c < 28 and box[-1].battery_c == pytest.approx(30, abs=0.5)
    assert box[-1].motor_c > 80
    assert result.breaches == ()


@pytest.mark.parametrize("wait_s", [0, 200])
def test_a_used_pack_comes_back_as_charged_and_cooled_as_the_closed_form_says(run, race, wait_s):
    settings = "swap.time=20s", "swap.packs=2", "swap.charge_kw=50", "race.duration=15min"
    _, samples = run(*settings, pit_laps=[2, 3], stop={"charge_s": 0, "stop_s": 20 + wait_s})
    first, second = stops_of(samples)
    taken_out = [s for s in first if s.soe_pct < 100][-1]
    capacity = race.car.battery.capacity
    pack = Pack(taken_out.soe_pct / 100 * capacity, taken_out.battery_c, first[-1].t_s)
    back = SpareCharger(with_overrides(race, settings)).pack_at(pack, second[-1].t_s)
    assert second[-1].t_s - second[0].t_s == pytest.approx(20 + wait_s, abs=2)
    assert taken_out.soe_pct + 2 < second[-1].soe_pct < 100
    assert second[-1].soe_pct == pytest.approx(100 * back.energy / capacity, abs=0.2)
    assert second[-1].battery_c == pytest.approx(back.battery_c, abs=0.4)


def test_a_change_of_driver_runs_alongside_the_charge(run):
    def stood(change, drivers):
        settings = 'drivers.names=["A", "B"]', f"drivers.change={change}"
        return stood_s(run(*settings, pit_laps=[2], drivers=drivers)[1])

    charge_s = stood("2min", "AA")
    assert 20 < charge_s < 100
    assert stood("2min", "AB") == pytest.approx(120, abs=0.1)
    assert stood("20s", "AB") == charge_s


def test_a_driver_control_overrules_the_plan_until_it_is_withdrawn(run):
    def raced(*controls):
        settings = 'drivers.names=["A", "B"]', "drivers.max_at_a_time=7min", "drivers.change=2min"
        result, samples = run(*settings, controls=controls, pit_laps=[2], drivers="AA")
        return broken(result), stood_s(samples) > 119

    named = DriverControl(t_s=240, name="b", id="x")
    assert raced() == ({"driver's turn too long"}, False)
    assert raced(named) == (set(), True)
    assert raced(named, UndoControl(t_s=242, of="x")) == raced()


def test_a_stop_that_is_planned_with_no_charge_is_not_plugged_in(run):
    result, samples = run(
        "rules.max_charge_total=0", "rules.min_stop=30s", pit_laps=[2], stop={"charge_s": 0}
    )
    assert (result.stops, result.breaches) == (1, ())
    assert len({s.soe_pct for s in in_box(samples)}) == 1


@pytest.mark.parametrize(("kwh", "breaches"), [(3, set()), (3.1, {"too much energy in a stop"})])
def test_under_a_cap_the_crew_unplugs_at_the_plans_energy_even_if_that_is_over(run, kwh, breaches):
    settings = "rules.max_charge_kwh=3", "rules.min_stop=1min"
    result, samples = run(*settings, pit_laps=[2], stop={"charge_kwh": kwh})
    box = in_box(samples)
    assert box[-1].soe_pct - box[0].soe_pct == pytest.approx(100 * kwh / 57, abs=0.1)
    assert broken(result) == breaches


def test_the_crew_waits_for_a_busy_socket_and_that_is_no_time_on_the_charger(run):
    busy, plain_s = ChargerControl(t_s=100, busy_s=200), stood_s(run(pit_laps=[2])[1])
    result, samples = run(f"rules.max_charge_total={plain_s + 2}", controls=[busy], pit_laps=[2])
    charging = [s.t_s for s in samples if s.charging]
    assert (charging[0], charging[-1]) == pytest.approx((300, 300 + plain_s), abs=2.5)
    assert result.breaches == ()


def test_the_car_is_held_until_the_plans_earliest_time(run):
    def amend(sample):
        stop = CurrentStop(soe_leave_pct=90, charge_s=400, release_s=400, not_before_s=400)
        return is_in_box(sample) and {"current_stop": stop, "t_s": sample.t_s}

    assert in_box(run(pit_laps=[2], amend=amend)[1])[-1].t_s == pytest.approx(400, abs=2)


@pytest.mark.parametrize(
    ("kept", "missed", "what"),
    [
        ("rules.max_stops=2", "rules.max_stops=1", "too many stops"),
        ("rules.max_charge_total=3min", "rules.max_charge_total=1min", "too long on the charger"),
        ("rules.window_laps=[2, 3]", "rules.window_laps=[5, 6]", "too few stops"),
        ("rules.window_time=[200, 240]", "rules.window_time=[0, 200]", "too few stops"),
        ("rules.window_soe_pct=[80, 95]", "rules.window_soe_pct=[20, 60]", "too few stops"),
        ("drivers.max_at_a_time=4min", "drivers.max_at_a_time=3min", "driver's turn too long"),
        ("drivers.min_rest=4min", "drivers.min_rest=6min", "driver's rest too short"),
        ("drivers.min_total=3min", "drivers.min_total=4min", "driver's total too short"),
        ("drivers.max_total=8min", "drivers.max_total=5min", "driver's total too long"),
    ],
)
def test_the_crew_follows_the_plan_into_a_breach_and_it_is_recorded(run, kept, missed, what):
    def raced(rule):
        settings = 'drivers.names=["A", "B"]', "rules.min_stops=1", rule
        return broken(run(*settings, pit_laps=[2, 4], drivers="ABA", sensors=Sensors(30))[0])

    assert (raced(kept), raced(missed)) == (set(), {what})


def test_a_stop_that_the_end_of_the_race_cuts_short_breaks_no_rule(run):
    result, _ = run(
        "race.finish=distance", "race.duration=4min", "rules.min_stop=5min", pit_laps=[2]
    )
    assert (result.stops, result.breaches) == (1, ())


def test_a_car_that_stands_past_the_flag_gains_nothing(run):
    def raced(stand_s):
        return run("race.duration=4min", f"rules.min_stop={stand_s}", pit_laps=[2], stop=empty)[0]

    empty = {"charge_s": 0}
    in_time, late, parked = raced(5), raced(60), raced(3600)
    assert (in_time.laps, late.laps, parked.laps) == (3, 2, 2)
    assert parked.finish_s < 240 + 120
    assert in_time.distance_laps > 2 > late.distance_laps > parked.distance_laps
    # It reached the box 7 s before expiry, and its laps take 116 s.
    assert late.distance_laps == pytest.approx(2 - 53 / 116, abs=0.03)
