"""A withdrawn control leaves the advisor as one that never had it."""

import json

import pytest

from strategist.live import undo
from telemetry.messages.codec import as_control
from telemetry.messages.inbound import (
    FlagControl,
    PenaltyControl,
    PitCallControl,
    StateControl,
    UndoControl,
)
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    five,
    new_advisor,
)

UNDO = UndoControl(of="x")
PENALTY = PenaltyControl(seconds=30, id="x")
MISTYPED = StateControl(lap=8, soe_pct=5, id="x")
MISTAKES = [
    {"type": "flag", "flag": "sc"},
    {"type": "flag", "flag": "finish"},
    {"type": "pit_lane", "open": False},
    {"type": "race_end", "end_s": 1200},
    {"type": "penalty", "seconds": 30},
    {"type": "charger", "limit_kw": 50},
    {"type": "leader", "crossed_s": 1100, "lap_s": 96},
    {"type": "pit_call", "lap": 11},
    {"type": "state", "lap": 8, "soe_pct": 5},
    {"type": "state", "lap": 31, "soe_pct": 99},
]


def known(advisor):
    state = advisor.state().model_dump(exclude={"control_ids", "controls_refused", "plan_pending"})
    history, request = advisor.history(), advisor.request()
    return state, history.laps, history.stops, request.inputs, request.estimates, request.alarms


def restored(advisor):
    twin = new_advisor(advisor.race, advisor.library)
    twin.restore(json.loads(json.dumps(advisor.checkpoint(), allow_nan=False)))
    return twin


@pytest.fixture(scope="module", params=[12.0, AT_THE_LINE], ids=["dense", "one a lap"])
def feed(request, race, library):
    """Until just after lap 10, and from then on through a stop."""
    car = ScriptedCar(race, library, request.param, soe_pct=70).drive(2).stop(80).drive(to=0.2)
    return [m for m in car.messages if m.t_s < 1150], [m for m in car.messages if m.t_s >= 1150]


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda m: "-".join(map(str, m.values())))
def test_any_control_is_undone_at_once_or_laps_later_whatever_its_date(follow, feed, mistake):
    before, after = feed
    for later in [], after:
        clean = known(follow([*before, *later]))
        for t_s in None, 1050, 1700:
            control = as_control(mistake | {"id": "x", "t_s": t_s})
            assert known(follow([*before, control, *later, UNDO])) == clean


@pytest.mark.parametrize(
    ("earlier", "mistake", "later"),
    [
        ([FlagControl(flag="sc", t_s=1400, id="a")], FlagControl(flag="green", id="x"), []),
        ([StateControl(lap=10, soe_pct=50, t_s=1150, id="a")], MISTYPED, []),
        ([], FlagControl(flag="sc", t_s=3000, id="x"), [FlagControl(flag="red", id="a")]),
        ([], StateControl(lap=31, soe_pct=50, id="x"), [PitCallControl(lap=12, id="a")]),
    ],
    ids=["re-dated", "displaced", "dated by it", "refused for it"],
)
def test_what_it_did_to_other_controls_is_undone_too(follow, feed, earlier, mistake, later):
    before, after = feed
    undone = follow([*before, *earlier, mistake, *later, UNDO])
    clean = follow([*before, *earlier, *later])
    assert known(undone) == known(clean)
    for message in after:
        undone.accept(message)
        clean.accept(message)
    assert known(undone) == known(clean)


@pytest.mark.parametrize("mistake", [PENALTY, MISTYPED], ids=["waiting", "the only state"])
def test_a_control_from_before_the_first_sample_is_undone(follow, feed, mistake):
    assert follow([mistake, UNDO]).state() is None
    assert known(follow([mistake, UNDO, *feed[0]])) == known(follow(feed[0]))
    assert known(follow([mistake, *feed[0], UNDO])) == known(follow(feed[0]))


def test_the_call_comes_back_and_its_reason_says_what_was_withdrawn(race, library):
    advisor = new_advisor(race, library)
    call = advisor.advise(five(7200, 56, 75.0)).pit_lap
    before = known(advisor)
    advisor.advise(StateControl(lap=59, soe_pct=20, t_s=7600, id="x"))
    plan = advisor.advise(UNDO)
    assert plan.reason.startswith(f"Box lap {call}: typed state (laps 59, SoE 20 %) withdrawn")
    assert known(advisor) == before and not advisor.state().plan_pending
    assert {row.t_s for row in advisor.history().calls} == {7200}


def test_a_race_that_was_flagged_off_by_mistake_goes_on(race, library):
    first, second, third = ScriptedCar(race, library, AT_THE_LINE).drive(2).messages
    advisor = new_advisor(race, library)
    for message in first, FlagControl(flag="finish", t_s=1050, id="x"), second:
        advisor.advise(message)
    assert advisor.plan.finished
    advisor.accept(UNDO)
    assert not advisor.state().finished
    assert advisor.advise(third).total_laps > 100


def test_a_withdrawn_call_books_no_stop_though_soe_is_dead(race, library):
    first, *rest = ScriptedCar(race, library, AT_THE_LINE).stop(100).messages
    rest = changed(rest, soe_pct=None, battery_c=None)
    advisor, clean = new_advisor(race, library), new_advisor(race, library)
    for message in first, PitCallControl(lap=10, id="x"), *rest:
        advisor.advise(message)
    assert advisor.state().stops_made == 1
    advisor.accept(UNDO)
    clean.advise(first)
    for message in rest:
        clean.accept(message)
    assert advisor.state().stops_made == 0 and known(advisor) == known(clean)


@pytest.mark.parametrize(
    ("earlier", "message", "reason"),
    [
        ([], UndoControl(of="x", id="m"), "undo of an unknown id"),
        ([PENALTY, UNDO], UndoControl(of="x", id="m"), "undo of a control already withdrawn"),
        ([PENALTY, UndoControl(of="x", id="u")], UndoControl(of="u", id="m"), "undo of an undo"),
        ([UndoControl(of="m")], PenaltyControl(seconds=5, id="m"), "withdrawn before it came"),
    ],
)
def test_a_refusal_is_reported_with_its_reason(follow, earlier, message, reason):
    advisor = restored(follow([five(1000, 9, 70.0), *earlier]))
    assert advisor.accept(message).refused.startswith(reason)
    state = advisor.state()
    assert state.controls_refused["m"].startswith(reason)
    assert state.penalty_s == 0 and "m" not in state.control_ids


def test_a_control_that_is_sent_again_stays_undone(follow):
    advisor = follow([five(1000, 9, 70.0), PENALTY, UNDO])
    assert (advisor.accept(PENALTY).refused, advisor.state().penalty_s) == ("duplicate", 0)


def test_controls_are_listed_newest_first_and_one_with_no_id_is_given_one(follow):
    leaders = [as_control({"type": "leader", "crossed_s": t, "lap_s": 96}) for t in (890, 986)]
    advisor = follow([five(1000, 9, 70.0), PenaltyControl(seconds=5), PENALTY, *leaders])
    leader, named, unnamed = advisor.state().controls
    assert (leader.text, named.id) == ("leader's crossing at 16:26, lap of 96 s", "x")
    advisor.accept(UndoControl(of=unnamed.id))
    assert (advisor.state().penalty_s, advisor.state().controls) == (30, [leader, named])


def test_an_undo_in_a_what_if_changes_nothing(follow, feed):
    advisor = follow([*feed[0], MISTYPED, *feed[1]])
    before = advisor.checkpoint()
    assert advisor.what_if([UNDO]).inputs == follow([*feed[0], *feed[1]]).request().inputs
    assert "unknown id" in advisor.what_if([UndoControl(of="y")]).alarms[-1].text
    assert advisor.checkpoint() == before


def test_controls_are_undone_in_any_order_across_restarts(follow, feed):
    before, after = feed
    flag = FlagControl(flag="fcy", id="a")
    advisor = follow([*before, flag, after[0], MISTYPED, *after[1:]])
    for control_id in "ax":
        advisor = restored(advisor)
        assert advisor.accept(UndoControl(of=control_id)).due
    assert known(restored(advisor)) == known(follow([*before, *after]))


@pytest.mark.parametrize("bound", ["MAX_INPUTS", "MAX_SAVEPOINTS"])
def test_past_the_bound_a_condition_is_still_undone_and_a_state_refused(follow, monkeypatch, bound):
    monkeypatch.setattr(undo, bound, 1)
    old = [MISTYPED, FlagControl(flag="sc", id="a"), PenaltyControl(seconds=9, id="b")]
    advisor = follow([five(1000, 9, 70.0), *old, PenaltyControl(seconds=1, id="c")])
    assert "too old" in advisor.accept(UNDO).refused
    for control_id in "abc":
        assert advisor.accept(UndoControl(of=control_id)).due
    assert known(restored(advisor)) == known(follow([five(1000, 9, 70.0), MISTYPED]))


def test_an_old_penalty_that_was_served_does_not_swallow_the_next(follow, feed, monkeypatch):
    monkeypatch.setattr(undo, "MAX_INPUTS", 1)
    monkeypatch.setattr("strategist.live.ingest.rewind._STRIDE", 1)
    monkeypatch.setattr("strategist.live.ingest.rewind.WINDOW", 0)
    advisor = follow([*feed[0], PENALTY, *feed[1], UNDO, PenaltyControl(seconds=5)])
    assert advisor.state().penalty_s == 5
    assert "already withdrawn" in advisor.accept(UNDO).refused
