"""The screen while the field queues behind a safety car."""

import pytest

from strategist.ui.commands import PASSED, parse_what_if
from strategist.ui.queue import queue_wordings
from telemetry.messages.status import ControlRow
from tests.strategist.ui.scenes import STALE, Script, green, queue, queue_stop, state
from tests.strategist.ui.viewer import SMALL, view_with, viewing
from tests.support.brokers import until

NOW_S = state().t_s


async def test_one_key_reports_the_safety_car_once_and_only_under_a_queue():
    source = Script(*green())
    async with viewing(source, SMALL) as viewer:
        await viewer.sees(call="BOX IN 8", without=["x SC passing", "gap assumed"])
        await viewer.press("x")
        await viewer.sees("Nothing sent: there is no queue")
        source.play(*queue("assumed"))
        await viewer.sees("x SC passing", "Gap ~0:42 ASSUMED", "press x as SC passes")
        assert source.sent == []
        await viewer.press("x", "x")
        (sent,) = await until(lambda: source.sent)
        assert (sent.type, sent.t_s) == ("safety_car", pytest.approx(NOW_S, abs=0.2))
        source.play(*queue(controls=[ControlRow(id=sent.id, t_s=NOW_S, type=sent.type, text="")]))
        await viewer.sees("Gap 0:42", without=["ASSUMED", "press x"])
        viewer.app.view.now.time += 3
        await viewer.press("u", "enter", "x")
        await until(lambda: len(source.sent) == 3)
        assert (source.sent[1].of, source.sent[2].type) == (sent.id, "safety_car")


async def test_a_read_only_screen_shows_the_queue_but_neither_offers_nor_sends_the_key():
    answer = state().if_safety_car.model_copy(update={"queues": True})
    source = Script(*green(), state(if_safety_car=answer))
    async with viewing(source, SMALL, read_only=True) as viewer:
        await viewer.sees("Then box at once  gap assumed")
        source.play(*queue("assumed", flag_end_assumed=True))
        shown = "SC ~10:00 est.", "ASSUMED", "catch up as quickly as allowed"
        await viewer.sees(*shown, without=["press x", "x SC", "…"])
        source.play(*queue(catch_up_kph=140))
        await viewer.sees("catch up at up to 140 km/h", "SC ~10:00", without=["est."])
        source.play(*queue(gap_s=0.4, catch_up_kph=140))
        await viewer.sees("In the queue", "hold position", without=["catch up"])
        source.play(*queue_stop())
        await viewer.sees("Out within 0:41", call="HOLD 0:30")
        await viewer.press("x")
        source.play(STALE)
        await viewer.sees("Read-only", "STALE plan", without=["Out within"])
    assert source.sent == []


@pytest.mark.parametrize(
    ("scene", "options", "line"),
    [
        (queue, {}, "Gap 0:42  ·  safety car at the pits in 1:20"),
        (queue, {"gap_s": 0}, "In the queue  ·  safety car at the pits in 1:20"),
        (queue_stop, {}, "Out within 0:41 or lose 0.8 lap"),
        (queue_stop, {"left_s": 40.2, "within_s": 40.2}, "Out within 0:41 or lose 0.8 lap"),
        (queue_stop, {"miss_cost_laps": None}, "Out within 0:41 or lose the lap"),
        (queue_stop, {"left_s": 70}, "Release 0:29 too late: 0.8 lap at risk"),
        (queue_stop, {"left_s": 0, "within_s": -5}, "LATE by 0:05: 0.8 lap at risk"),
        (queue_stop, {"within_s": None}, "Safety car at the pits in 1:20"),
    ],
)
def test_the_bar_fits_the_moment_and_with_an_assumed_gap_80_columns(scene, options, line):
    known, assumed = (scene(source, **options)[1] for source in ("speed", "assumed"))
    assert queue_wordings(known, known.queue, read_only=False)[0] == line
    shortest = queue_wordings(assumed, assumed.queue, read_only=False)[-1]
    assert all(mark in shortest for mark in ("~", "ASSUMED", "press x"))
    assert len(shortest) <= 78


@pytest.mark.parametrize(
    ("text", "t_s", "lap_s"),
    [("20 s ago", NOW_S - 20, None), ("at 1:10:22 lap 3:00", 4222, 180), ("lap 3min", NOW_S, 180)],
)
def test_a_pass_can_be_typed_after_the_event(text, t_s, lap_s):
    control = PASSED.parse(text, view_with(*queue())).control
    assert (control.t_s, control.lap_s) == (pytest.approx(t_s, abs=0.2), lap_s)


@pytest.mark.parametrize("text", ["at 2:00:00", "2h ago"])
def test_a_pass_outside_the_race_so_far_is_not_sent(text):
    with pytest.raises(ValueError, match="in the race so far"):
        PASSED.parse(text, view_with(*queue()))


def test_a_what_if_can_place_a_safety_car_that_is_not_out():
    commands = parse_what_if("sc, passed now", view_with(*green()))
    assert [command.control.type for command in commands] == ["flag", "safety_car"]
