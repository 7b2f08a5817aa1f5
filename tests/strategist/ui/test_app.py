import math

import pytest

from strategist.ui.app import PitwallApp, show
from strategist.ui.transport import Transport
from strategist.ui.widgets.call_board import CallBoard
from telemetry.messages.plan import LapTarget, LiftPoint, Notice
from telemetry.messages.status import CallRow, ControlRow, History, Reading, Status, WhatIfReply
from tests.strategist.ui.scenes import STALE, Script, caution, green, plan, state
from tests.strategist.ui.viewer import LARGE, SMALL, viewing
from tests.support.brokers import until

EVERYTHING = [
    *("6 h of Zandvoort", "feed 0 s old", "daemon online", "GREEN", "4:29:40 left", "lap 43"),
    *("168 laps", "one more needs 39 s", "end of lap 50", "charge 5:00 to 96 %"),
    *("1:41.2  4.62 kWh", "1:41.9 +0.7  4.70 kWh +0.08", "Tarzan 250 m"),
    *("79.2 %", "min 9", "56.8 °C", "max 60", "136.4 °C", "max 160", "energy +3 %"),
    *("laps 49–51", "[50]", "0.4   0.0   0.4", "Then box at once", "charge 1:35 to 98 %"),
    *("4 stops made, 12 to come", "~~"),
]
ON_OTHER_PAGES = ["51–60", "Motor, °C", "Box lap 50. Energy use is up"]


class Playback:
    paused, speed, position_s, end_s, seeking, steps = False, 30, 5420, 21_600, False, 0

    def step_lap(self):
        self.steps += 1

    def seek(self, t_s):
        self.position_s = t_s


async def test_the_large_screen_shows_everything_at_once():
    async with viewing(Script(*green()), LARGE) as viewer:
        text = await viewer.sees(*EVERYTHING, *ON_OTHER_PAGES, "61 s in hand", call="BOX IN 8")
        assert "…" not in text
        await until(lambda: sum("⠁" <= mark <= "⣿" for mark in viewer.text) > 150)


async def test_the_small_screen_keeps_the_call_on_every_page():
    async with viewing(Script(*green()), SMALL) as viewer:
        await viewer.sees(*EVERYTHING, call="BOX IN 8", without=["…", *ON_OTHER_PAGES])
        for phrase in ["240 km/h  for Tarzan", *ON_OTHER_PAGES]:
            await viewer.press("tab")
            await viewer.sees(phrase, call="BOX IN 8")
        await viewer.press("3", "pagedown")
        await viewer.sees("161–168", "flag", without=["43–50"])
        await viewer.press("question_mark")
        await viewer.sees("Time penalty", call="BOX IN 8")
        await viewer.press("escape")
        await viewer.sees("Pit window")


@pytest.mark.parametrize("keys", [[], ["d"]], ids=["dark", "light"])
async def test_a_stale_call_loses_its_colour_and_says_why_in_words(keys):
    source = Script(*caution())
    async with viewing(source, SMALL) as viewer:
        await viewer.press(*keys)
        assert viewer.app.current_theme.dark == (not keys)
        await viewer.sees(call="BOX THIS LAP", without=["STALE"])
        board, screen = viewer.app.query_one(CallBoard), viewer.app.screen
        assert board.background_colors[1] != screen.background_colors[1]
        source.play(STALE)
        await viewer.sees("STALE plan of", "no telemetry for 12 s", "╍╍╍", call="BOX THIS LAP")
        assert board.background_colors[1] == screen.background_colors[1]


@pytest.mark.parametrize("name", ["[red]x[/]", "<script>", "=1+1", "[/]", "$error [@click=quit]"])
async def test_names_and_reasons_stay_text(name):
    lift = LiftPoint(distance_m=250, speed_kph=240, corner=name)
    source = Script(
        *green(),
        state(race_name=f"R{name}", car_name=f"C{name}", alarms=[Notice(code="a", text=name)]),
        plan(
            warnings=[Notice(code="w", text=name)],
            lap_target=LapTarget(time_s=100, energy_kwh=4, lift_points=[lift]),
        ),
        History(calls=[CallRow(t_s=9000, lap=42, pit_lap=50, reason=name)]),
    )
    async with viewing(source) as viewer:
        places = ["R{}", "C{}", "ALARM: {}", "Warning: {}", "{} 250 m", "Box lap 50. {}"]
        await viewer.sees(*(place.format(name) for place in places))


async def test_control_characters_and_absurd_numbers_do_no_harm():
    absurd = Reading(value=math.inf, limit=math.nan)
    source = Script(*green(), state(race_name="a\x1b[2J\u202eb\nc" + "界" * 9999, motor_c=absurd))
    async with viewing(source) as viewer:
        await viewer.sees("a?[2J?b c界", "daemon online", call="BOX IN 8", without=["\x1b"])
        source.play(state(t_s=math.nan), plan(finish_s=1e300), Status(state="online", feed_age_s=1))
        await viewer.sees("out of range", call="BOX IN 8")
        source.play(Status(state="online", feed_age_s=math.inf))
        await viewer.sees("STALE FEED")
        source.play(*green())
        await viewer.sees(*EVERYTHING, without=["out of range"])


async def test_a_limit_that_is_passed_is_named_and_its_alarm_waits_for_a_key():
    hot = Reading(value=163, limit=160, estimated=True)
    source = Script(*green(), state(motor_c=hot, alarms=[Notice(code="hot", text="Motor hot")]))
    async with viewing(source, SMALL) as viewer:
        await viewer.sees("~163.0 °C", "HOT 160", "ALARM: Motor hot")
        source.play(state())
        await viewer.sees("ALARM (over): Motor hot")
        await viewer.press("a")
        await viewer.sees("No alarms")


async def test_a_small_screen_marks_what_is_estimated_and_shows_a_long_alarm_in_full():
    alarm = Notice(code="lap_sensor", text="The counter is stuck, " * 5 + "so check it.")
    soe = Reading(value=41, limit=9, estimated=True)
    standing = state(place="box", soe_pct=soe, lap_estimated=True, alarms=[alarm])
    async with viewing(Script(*green(), standing), SMALL) as viewer:
        text = await viewer.sees("lap ~43", "SoE ~41.0 %", "press a")
        assert alarm.text in " ".join(text.split())


async def test_a_slip_of_the_finger_sends_nothing():
    source = Script(*green())
    async with viewing(source, SMALL) as viewer:
        for key in "fpbtecsw":
            await viewer.press(key, "enter", "escape", "enter")
        await viewer.press("t", "3", "0")
        await viewer.sees("Enter sends: a penalty of 30 s", call="BOX IN 8")
        await viewer.press("escape", "t", "enter", "q", "enter")
        await viewer.sees("Not yet: 'q' is not a duration")
    assert source.sent == []


async def test_a_penalty_is_sent_once_and_stays_in_sight():
    source = Script(*green())
    async with viewing(source) as viewer:
        await viewer.press("5", "t", "3", "1", "backspace", "0", "enter", "1", "enter")
        await viewer.sees("Sent: a penalty of 30 s")
        (sent,) = source.sent
        source.play(state(penalty_s=sent.seconds, control_ids=[sent.id]))
        await viewer.sees("Applied: a penalty of 30 s", "PENALTY 30 s")


async def test_a_what_if_shows_its_own_answer_beside_the_live_plan():
    source = Script(*green())
    async with viewing(source, SMALL) as viewer:
        await viewer.enter("w", "sc 10min")
        (request,) = await until(lambda: source.sent)
        assert request.controls[0].flag == "sc"
        source.play(
            WhatIfReply(id="another screen's", plan=plan(pit_lap=45)),
            WhatIfReply(id=request.id, plan=plan(pit_lap=43, total_laps=166)),
        )
        await viewer.sees("As it is  lap 50", "What if   lap 43", "165.60", call="BOX IN 8")


async def test_a_read_only_screen_sends_nothing():
    penalty = ControlRow(id="a", t_s=0, type="penalty", text="30 s penalty")
    source = Script(*green(), state(controls=[penalty]))
    async with viewing(source, read_only=True) as viewer:
        await viewer.enter("u", "1")
        await viewer.enter("t", "30")
        await viewer.enter("w", "red")
        await viewer.sees("READ-ONLY", "Read-only", without=["f flag"])
    assert source.sent == []


async def test_the_replay_keys_work_the_transport():
    playback = Playback()
    async with viewing(Script(*green()[1:]), SMALL, playback=playback, read_only=True) as viewer:
        await viewer.sees("PLAYING  30×  1:30:20 of 6:00:00", call="BOX IN 8", without=["STALE"])
        await viewer.press("space", "minus", "left", "n")
        await viewer.sees("PAUSED  10×  1:25:20")
        await viewer.press(*["plus"] * 6)
        await viewer.enter("j", "2h")
        await viewer.sees("max  2:00:00")
    assert playback.steps == 1


def test_presses_of_a_seek_key_add_up_while_the_replay_is_busy():
    playback, targets = Playback(), []
    playback.seeking, playback.seek = True, targets.append
    transport = Transport(playback)
    for seconds in (300, 300, -9000):
        transport.skip(seconds)
    assert targets == [5720, 6020, 0]


async def test_no_terminal_size_breaks_the_screen():
    async with viewing(Script(*green())) as viewer:
        for size in [(20, 5), (60, 20), (100, 32), (220, 60)]:
            await viewer.pilot.resize_terminal(*size)
            await viewer.press("4")
            await viewer.sees("GREEN")
            await viewer.press("1")
        await viewer.sees(*EVERYTHING, call="BOX IN 8")


async def test_a_source_that_fails_closes_the_screen_with_its_error(monkeypatch):
    run = PitwallApp.run_async
    monkeypatch.setattr(PitwallApp, "run_async", lambda app: run(app, headless=True))
    with pytest.raises(OSError, match="the log is gone"):
        await show(Script(*green(), OSError("the log is gone")))
