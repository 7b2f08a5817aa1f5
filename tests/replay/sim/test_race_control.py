import numpy as np

from replay.sim.race_control import RaceControl
from strategist.files.race_file import with_overrides
from telemetry.messages.inbound import FlagControl, PenaltyControl, SafetyCarControl, UndoControl


def test_the_simulated_car_forgets_a_control_that_is_withdrawn(race):
    told, clean = RaceControl(race), RaceControl(race)
    kept = [FlagControl(flag="fcy", id="a"), PenaltyControl(seconds=10, id="b")]
    for control in [*kept, FlagControl(flag="red", id="c"), PenaltyControl(seconds=30, id="d")]:
        told.apply(control)
    assert (told.speed_cap, told.penalty_s) == (0, 40)
    for control in UndoControl(of="c"), UndoControl(of="d"):
        told.apply(control)
    for control in kept:
        clean.apply(control)
    assert (told.speed_cap, told.penalty_s) == (clean.speed_cap, 10)


def after(race, *controls):
    race_control = RaceControl(race)
    for control in controls:
        race_control.apply(control)
    return race_control


def test_the_safety_car_is_anywhere_round_the_lap_when_the_flag_falls(race):
    queues = {t_s: after(race, FlagControl(flag="sc", t_s=t_s)).queue for t_s in range(400)}
    places = [(queue.passes_s - t_s) / queue.lap_s for t_s, queue in queues.items()]
    assert np.histogram(places, 4, (0, 1))[0].min() > 75


def test_a_report_moves_the_safety_car_and_a_repeated_flag_or_an_undo_does_not(race):
    flag, seen = FlagControl(flag="sc", t_s=100), SafetyCarControl(t_s=130, id="a")
    queue, green = after(race, flag).queue, FlagControl(flag="green", t_s=200, id="b")
    assert after(race, flag, FlagControl(flag="sc", t_s=120)).queue == queue
    assert after(race, flag, seen).queue.passes_s == 130
    assert after(race, flag, green).queue is after(race, seen).queue is None
    assert after(race, flag, seen, green, UndoControl(of="a"), UndoControl(of="b")).queue == queue


def test_the_lane_is_closed_from_when_the_flag_falls_and_green_opens_it(race):
    late = with_overrides(race, ["flags.sc.pit_opens_after=3min"])
    flags = FlagControl(flag="sc", t_s=100), FlagControl(flag="sc", t_s=200)
    assert [after(late, *flags).pit_open(t_s) for t_s in (279, 280)] == [False, True]
    assert after(late, *flags, FlagControl(flag="green", t_s=210)).pit_open(210)
