from replay.sim.race_control import RaceControl
from telemetry.messages.inbound import FlagControl, PenaltyControl, UndoControl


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
