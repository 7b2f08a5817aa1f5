"""Withdrawing a control from the screen, and the question before a state far from the feed."""

import pytest

from strategist.ui.plausibility import disagreements
from strategist.ui.source import TopicCleared
from telemetry.messages.inbound import StateControl
from telemetry.messages.status import ControlRow, Reading
from tests.strategist.ui.scenes import ONLINE, STALE, Script, green, state
from tests.strategist.ui.viewer import SMALL, view_with, viewing
from tests.support.brokers import until

ROWS = [
    ControlRow(id="b", t_s=5400, type="penalty", text="30 s penalty"),
    ControlRow(id="a", t_s=600, type="flag", text="[red]safety car"),
]


async def test_undo_reads_back_the_latest_control_or_the_one_picked_and_shows_a_refusal():
    source = Script(*green(), state(controls=ROWS))
    async with viewing(source, SMALL) as viewer:
        await viewer.sees("u undo", call="BOX IN 8")
        await viewer.press("u")
        await viewer.sees("2  0:10:00  [red]safety", "sends: withdraw 30 s penalty, of 1:30:00")
        source.play(state(controls=ROWS[::-1]))
        await viewer.press("3", "enter", "backspace", "2", "enter", "enter")
        (sent,) = await until(lambda: source.sent)
        assert (sent.type, sent.of) == ("undo", "a")
        source.play(state(controls_refused={sent.id: "undo of an unknown id"}))
        await viewer.sees("REFUSED: withdraw [red]safety car", "(undo of an unknown")


async def test_a_state_far_from_the_feed_is_sent_only_after_the_word_yes():
    source = Script(*green())
    async with viewing(source, SMALL) as viewer:
        await viewer.sees(call="BOX IN 8")
        await viewer.press("s", *"8 5", "enter", "enter", "y", "enter", "enter")
        await viewer.sees("typed 8, the feed has 42", "typed 5 %, the feed has 79.2 %")
        assert source.sent == []
        await viewer.press(*"es", "enter")
        (sent,) = await until(lambda: source.sent)
        assert (sent.lap, sent.soe_pct) == (8, 5)


@pytest.mark.parametrize(
    ("updates", "typed", "named"),
    [
        ([], {"lap": 43, "soe_pct": 70, "battery_c": 50, "motor_c": 160}, []),
        ([], {"lap": 44, "battery_c": 40, "motor_c": 60}, ["Laps", "Battery", "Motor"]),
        ([STALE], {"lap": 8, "soe_pct": 5}, []),
        ([state(soe_pct=Reading(value=79, limit=9, estimated=True))], {"soe_pct": 5}, []),
        ([state(lap_estimated=True)], {"lap": 8}, []),
    ],
    ids=["near", "far", "stale feed", "estimated SoE", "estimated lap"],
)
def test_only_a_value_that_a_live_feed_measures_is_questioned(updates, typed, named):
    control = StateControl(**{"lap": 42, "soe_pct": 79} | typed)
    lines = disagreements(control, view_with(*green(), *updates))
    assert [line.split()[0].rstrip(":") for line in lines] == named


def test_the_race_clock_runs_on_from_the_state_that_an_undo_brings_back():
    view = view_with(ONLINE, state(t_s=1000, typed_in=True))
    for t_s in 3000, 1000:
        view.now.time += 50
        view.apply(state(t_s=t_s, typed_in=True))
    assert view.race_time_s == pytest.approx(1100)


def test_an_undo_that_leaves_no_state_is_confirmed_by_that():
    view = view_with(*green())
    view.await_confirmation("u", "withdraw it", is_undo=True)
    view.apply(TopicCleared("state"))
    assert view.poll_confirmations() == ["withdraw it"]
