"""Drivers, swaps and caps on the screen."""

import pytest

from strategist.ui.call import call
from strategist.ui.commands import parse_what_if
from telemetry.messages.status import Countdown
from tests.strategist.ui.scenes import Script, green, with_drivers
from tests.strategist.ui.viewer import SMALL, view_with, viewing


@pytest.mark.parametrize(
    ("stop", "swaps", "words"),
    [
        ({}, False, "charge 5:00 to 96 %, driver change to Ben"),
        ({"charge_s": 0, "stop_s": 90}, False, "driver change to Ben, standing 1:30"),
        ({"charge_s": 0, "stop_s": 90, "driver": "Ben"}, True, "swap to 96 %, standing 1:30"),
    ],
)
def test_the_call_says_what_the_stop_is(stop, swaps, words):
    status, state, plan, _ = with_drivers(swaps=swaps)
    stints = [plan.stints[0].model_copy(update=stop), *plan.stints[1:]]
    view = view_with(status, state, plan.model_copy(update={"stints": stints}))
    assert call(view).detail == f"Box at the end of lap 50  ·  {words}"


@pytest.mark.parametrize(
    ("stop", "swaps", "words", "tone"),
    [
        ({"charge_s": 0}, False, "%  ·  Ben gets in  ·  leave at 1:31:20", "hold"),
        ({"charge_s": 0}, True, "swap the pack  ·  Ben gets in  ·  leave at 1:31:20", "hold"),
        ({"charge_s": 20}, False, "Ben gets in  ·  leave at 96 %, at 1:31:20", "hold"),
        ({"charge_s": 0, "unplug": True}, False, "UNPLUG NOW", "box"),
    ],
)
def test_the_countdown_says_what_is_left_to_do(stop, swaps, words, tone):
    countdown = Countdown(soe_leave_pct=96, left_s=60, release=False, **stop)
    made = call(view_with(*with_drivers(place="box", countdown=countdown, swaps=swaps)))
    assert (made.headline, made.tone) == ("HOLD 1:00", tone) and words in made.detail


@pytest.mark.parametrize(
    ("scene", "text", "remedy"),
    [
        (with_drivers, "driver a", "type one of Ada, Ben, Adam Li"),
        (green, "driver ada", "names no drivers"),
        (green, "charger busy", "busy 15min"),
    ],
)
def test_a_driver_or_a_socket_that_is_unclear_is_not_sent(scene, text, remedy):
    with pytest.raises(ValueError, match=remedy):
        parse_what_if(text, view_with(*scene()))


async def test_the_clock_and_the_names_are_shown_as_text_and_a_key_says_who_is_in():
    changes = {
        "times_assumed": True,
        "stops_left": 2,
        "charge_left_s": 4000,
        "charger_free_s": 5670,
    }
    source = Script(*with_drivers(("[b]Al\x1b[2J", "Ben"), **changes))
    async with viewing(source, SMALL) as viewer:
        top_edge = "[b]Al?[2J  ·  stint 42:10  ·  17:50 left  ·  times assumed"
        await viewer.sees(top_edge, "SOCKET BUSY 4:10")
        await viewer.enter("i", "b")
        await viewer.press("3")
        await viewer.sees(
            "[b]Al?[2J ~0:25:00  Ben ~0:50:00", "1:06:40 of charging  2 stops", "Driver"
        )
    assert [(control.type, control.name) for control in source.sent] == [("driver", "Ben")]
