import math

import pytest
from rich.cells import cell_len

from strategist.ui.source import LinkStatus, TopicCleared
from strategist.ui.widgets.field_page import FieldPage
from strategist.ui.widgets.panel import length
from telemetry.messages.plan import Notice
from telemetry.messages.standings import CarRow, Projection, Rejoin, Standings
from telemetry.messages.status import Status
from tests.strategist.ui.scenes import ONLINE, STALE, Script, green, plan, standings, state, timed
from tests.strategist.ui.viewer import SMALL, view_with, viewing
from tests.support.brokers import until

HOW_TO = "pitwall serve --timing rmonitor://HOST:PORT"
HOT = Notice(code="hot", text="Motor hot")
LOST = Notice(code="timing_lost", text="No live timing")


class Sheet(FieldPage):
    """The page without an app, which takes a third of a second to start."""

    def set_title(self, title, subtitle=""):
        self.heading = title

    def read(self, width=118, height=26):
        """Its title and lines, with single spaces."""
        lines = list(self.draw(width, height))
        assert len(lines) <= height
        assert all(length(line) <= width for line in lines)
        texts = ["".join(p if isinstance(p, str) else p[0] for p in line) for line in lines]
        return "\n".join(" ".join(text.split()) for text in [self.heading, *texts])


def page(*updates, width=118):
    return Sheet(view_with(*green(), timed(), *updates)).read(width)


def positions(text):
    rows = text.partition("Pos")[2].splitlines()[1:-1]
    return [int(row.strip(" ►").split()[0]) for row in rows if row.strip()]


async def test_the_small_page_keeps_the_call_the_alarm_the_leader_and_our_car_in_view():
    source = Script(*green(), state(alarms=[HOT]), timed(), standings())
    async with viewing(source, SMALL) as viewer:
        await viewer.press("shift+tab")
        text = await viewer.sees(
            *("ALARM: Motor hot", "timing 1 s old", "P11 of 15 in class, P26 overall"),
            "P14 (a stop loses 5:25)  12.3 s behind #129, 4.0 s ahead of #130",
            "► 11  #1 ",
            call="BOX IN 8",
            without=["Laps at flag"],
        )
        assert positions(text) == [1, 9, 10, 11, 12, 13]
        await viewer.press("pageup", "pageup", "down")
        assert positions(await viewer.sees("↑ 1 more")) == [1, 3, 4, 5, 6, 11]
        await viewer.press("pagedown")
        assert positions(await viewer.sees("↑ 9 more")) == [1, 11, 12, 13, 14, 15]
        await viewer.press("6")
        assert positions(await viewer.sees("↑ 7 more")) == [1, 9, 10, 11, 12, 13]


async def test_lost_timing_marks_the_standings_but_not_the_advice_and_its_flag_is_overruled():
    flagged = state(flag="sc", flag_by_timing=True, alarms=[LOST])
    lost = timed(age_s=42, stale=True, problem="refused")
    warned = plan(warnings=[Notice(code="w", text="Tight")])
    source = Script(*green(), flagged, warned, lost, standings())
    async with viewing(source, SMALL) as viewer:
        await viewer.press("6", "a")
        await viewer.sees(
            *("TIMING 42 s OLD: refused", "STALE standings, 42 s old: refused", "Last known"),
            *("by timing", "Warning: Tight"),
            call="BOX IN 8",
            without=["STALE plan", "Rejoin"],
        )
        await viewer.enter("f", "green")
        (sent,) = await until(lambda: source.sent)
        assert sent.flag == "green"
        source.play(state(), ONLINE)
        await viewer.sees("GREEN", HOW_TO, without=["by timing", "TIMING", "● timing"])


async def test_names_from_the_feed_stay_text():
    names = {
        "[bold]x[/]": "[bold]x[/]",
        "[/]": "[/]",
        "[@click=app.quit]x": "[@cli",
        "\x1b[2J\x07\u202e\n": "?[2J?",
        "界🏁❤️" * 25: "界🏁",
    }
    source = Script(*green())
    async with viewing(source) as viewer:
        await viewer.press("6")
        for name, shown in names.items():
            rejoin = Rejoin(loss_s=60, class_position=2, behind=name)
            named = {"name": name, "number": name}
            field = standings(4, 1, (name, "GT"), named, rejoin=rejoin)
            source.play(timed(), field)
            places = ["Field: {}", "behind #{:.5}", "►  1  #{:.5}", "  {}"]
            live = await viewer.sees("6 field", *(place.format(shown) for place in places))
            source.play(timed(problem=name), field.model_copy(update={"our_position": None}))
            stale = await viewer.sees(f"OLD: {shown}", f"old: {shown}", "Class")
            for line in f"{live}\n{stale}".split("\n"):
                assert line.isprintable()
                assert cell_len(line) == 120


def test_a_wide_page_has_every_column_and_only_our_class():
    text = page(standings())
    assert "Field: LMP3 ~ stops inferred" in text
    assert "1 #116 Team 16 43 leader 1:39.0 1:39.7 ~4 6 P1 (1–2) 169 (167–170)" in text
    assert "2 #117 Team 17 43 +14.5 s" in text
    assert "► 11 #1 Team 26 42 +1 lap 1:41.0 1:41.7 ~4 7 P11 (9–12) 168 (166–169)" in text
    assert "Team 15" not in text
    assert "Team 31" not in text


def test_a_projection_says_when_it_is_the_present_position():
    assert "Projected P11 (9–12), as now, 168 laps (166–169) after cautions" in page(standings())
    sure = Projection(laps=9, laps_range=(9, 9), class_position=3, class_position_range=(3, 3))
    assert "Projected P3, 9 laps after" in page(standings(every_car={"projected": sure}))


@pytest.mark.parametrize(
    ("car", "inferred", "shown"),
    [
        ({"in_pit": True}, True, "~4 ~IN PIT"),
        ({"in_pit": True}, False, " 4 IN PIT"),
        ({"in_pit": True, "status": "retired"}, False, " 4 retired"),
    ],
)
def test_a_car_that_is_not_on_track_says_so_on_a_narrow_page(car, inferred, shown):
    assert shown in page(standings(every_car=car, stops_inferred=inferred), width=78)


def test_all_cars_are_listed_if_ours_is_missing_or_there_are_no_classes():
    missing = page(standings(our_position=None))
    assert "Our car #1 is not in the timing feed: check race.car_number" in missing
    assert "16 #116 Team 16 LMP3 P1 43 +2 laps" in missing
    assert "Now P26 of 45\n" in page(standings(classes=[""]))


def test_every_optional_value_may_be_missing():
    cars = [CarRow(number=str(n), position=n, laps=0, gap_s=None) for n in (1, 2)]
    bare = Standings(t_s=0, cars=cars, our_position=2)
    assert "Now P2 of 2\nProjected –\nRejoin –" in page(bare)
    assert "► 2 #2 0 – – – ~0 – – –" in page(bare)
    alone = standings(rejoin=Rejoin(loss_s=60, class_position=1))
    assert "Rejoin P1 if we stop now (the stop loses 1:00)\n" in page(alone)


def test_our_car_is_in_view_among_2000_on_a_page_of_any_size():
    sheet = Sheet(view_with(*green(), timed(), standings(2000, 2000, [""])))
    for width, height in [(78, 5), (78, 10), (218, 50)]:
        assert "►2000 #1 " in sheet.read(width, height)
    for width in range(1, 78, 4):
        assert list(sheet.draw(width, 0))


@pytest.mark.parametrize(
    ("updates", "shown"),
    [
        ([ONLINE], HOW_TO),
        ([TopicCleared("field")], "No standings yet"),
        ([Standings(t_s=0)], "lists no cars yet"),
        ([TopicCleared("field"), timed(age_s=None, problem="refused")], "NO TIMING: refused"),
        ([timed(age_s=None)], "STALE standings, 1 s old: nothing from rmonitor://"),
        ([timed(age_s=math.inf, stale=True)], "STALE standings"),
        ([Status(state="offline")], "STALE standings, 1 s old: the daemon is offline"),
        ([LinkStatus(False, "no route")], "STALE standings, 1 s old: no route"),
    ],
)
def test_standings_are_not_shown_as_live_without_live_timing(updates, shown):
    text = page(standings(), *updates)
    assert shown in text
    assert "Now" not in text


def test_standings_age_while_the_daemon_is_silent_and_retained_ones_have_no_age():
    view = view_with(timed(), standings())
    view.now.time += 60
    assert "STALE standings, 1 min 1 s old" in Sheet(view).read()
    assert "STALE standings, age unknown" in Sheet(view_with(standings())).read()


def test_standings_are_live_in_a_replay_and_while_only_the_car_is_silent():
    assert "Now P11" in Sheet(view_with(standings(), playback=object())).read()
    assert "Now P11" in page(standings(), STALE.model_copy(update={"timing": timed().timing}))


def test_a_timing_alarm_ranks_under_an_older_one_of_the_car_until_that_is_acknowledged():
    alarms = view_with(state(alarms=[HOT]), state(alarms=[HOT, LOST])).alarms
    assert [alarm.text for alarm in alarms.active()] == [HOT.text, LOST.text]
    alarms.acknowledge()
    assert [alarm.text for alarm in alarms.active()] == [LOST.text, HOT.text]
