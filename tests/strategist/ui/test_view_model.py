import pytest

from strategist.ui.source import LinkStatus, TopicCleared
from telemetry.messages.plan import Notice
from telemetry.messages.status import Status
from tests.strategist.ui.scenes import ONLINE, STALE, finish, green, plan, state
from tests.strategist.ui.viewer import wall_with

HOT = Notice(code="motor_hot", text="The motor is over its limit")


def label(wall):
    doubt = wall.doubt()
    return doubt and doubt.label


def wait(wall, seconds):
    """Time passes with a healthy daemon and feed."""
    wall.now.time += seconds
    wall.take(ONLINE)


@pytest.mark.parametrize(
    ("update", "expected"),
    [
        (ONLINE, None),
        (STALE, "STALE FEED"),
        (Status(state="online"), "NO FEED"),
        (Status(state="offline"), "DAEMON OFFLINE"),
        (LinkStatus(up=False, cause="lost"), "NO BROKER"),
        (TopicCleared("status"), "NO DAEMON"),
        (TopicCleared("state"), "OLD PLAN"),
        (state(44), "OLD PLAN"),
    ],
)
def test_each_broken_link_puts_the_advice_in_doubt(update, expected):
    wall = wall_with(*green(), update)
    assert label(wall) == expected
    assert wall.plan == plan()


def test_a_frozen_daemon_is_noticed_without_a_last_will():
    wall = wall_with(*green())
    wall.now.time += 3
    assert label(wall) is None
    wall.now.time += 1
    assert label(wall) == "DAEMON SILENT"


def test_the_feed_goes_stale_at_5_s_even_between_two_statuses():
    wall = wall_with(*green(), Status(state="online", feed_age_s=4.5))
    assert label(wall) is None
    wall.now.time += 0.5
    assert label(wall) == "STALE FEED"


def test_a_broker_that_is_back_proves_nothing_about_the_daemon():
    wall = wall_with(*green(), LinkStatus(up=False, cause="lost"), LinkStatus(up=True))
    assert label(wall) == "NO DAEMON"


@pytest.mark.parametrize("moved_on", [state(43), state(flag="sc", plan_pending=True)])
def test_a_plan_that_trails_the_race_is_given_the_time_of_one_solve(moved_on):
    wall = wall_with(*green())
    wait(wall, 60)
    wall.take(moved_on)
    wait(wall, 2.5)
    assert label(wall) is None
    wall.take(moved_on)
    wait(wall, 1)
    assert label(wall) == "OLD PLAN"
    wall.take(plan(moved_on.lap))
    wall.take(state(moved_on.lap))
    assert label(wall) is None


def test_a_plan_from_later_in_a_race_is_not_shown():
    wall = wall_with(*green(), state(3))
    assert (wall.plan, wall.lap) == (None, 3)


def test_a_plan_that_outruns_its_state_moves_the_lap_on():
    assert wall_with(*green(), plan(43)).lap == 43


def test_a_feed_that_ends_after_the_flag_is_not_stale():
    assert label(wall_with(*finish(), STALE)) is None


def test_a_paused_replay_never_goes_stale():
    wall = wall_with(*green(), playback=object())
    wall.now.time += 3600
    assert (label(wall), wall.race_time_s) == (None, state().t_s)


def test_the_race_clock_runs_on_while_the_car_is_silent():
    assert wall_with(*green(), STALE).race_time_s == state().t_s + 12


def test_an_alarm_outlasts_its_cause_until_it_is_acknowledged():
    wall = wall_with(state(alarms=[HOT]), state())
    assert [(alarm.text, alarm.over) for alarm in wall.alarms.standing()] == [(HOT.text, True)]
    wall.alarms.acknowledge()
    assert wall.alarms.standing() == []


def test_an_acknowledged_alarm_stays_quiet_while_it_holds_and_sounds_when_it_returns():
    wall = wall_with(state(alarms=[HOT]))
    wall.alarms.acknowledge()
    wall.take(state(alarms=[Notice(code=HOT.code, text="3 K over")]))
    assert [(a.text, a.acknowledged) for a in wall.alarms.standing()] == [("3 K over", True)]
    wall.take(state())
    wall.take(state(alarms=[HOT]))
    assert [alarm.acknowledged for alarm in wall.alarms.standing()] == [False]


def test_a_warning_that_is_also_an_alarm_is_shown_once():
    other = Notice(code="hold_back", text="Hold back")
    assert wall_with(state(alarms=[HOT]), plan(warnings=[HOT, other])).warnings == [other]


def test_one_key_press_acknowledges_the_most_pressing_alarm_alone():
    disk, gone = Notice(code="disk", text="Disk full"), Notice(code="gone", text="Gone")
    wall = wall_with(Status(state="online", alarms=[disk]), state(alarms=[HOT, gone]))
    wall.take(state(alarms=[HOT]))
    assert [alarm.text for alarm in wall.alarms.standing()] == [HOT.text, "Disk full", "Gone"]
    wall.alarms.acknowledge()
    assert [alarm.text for alarm in wall.alarms.standing() if alarm.acknowledged] == [HOT.text]


def test_a_control_is_applied_only_when_the_daemon_says_so():
    wall = wall_with(*green())
    wall.await_receipt("a", "safety car")
    wall.await_receipt("b", "a penalty of 30 s")
    assert wall.receipts() == []
    wall.take(state(control_ids=["a"]))
    assert wall.receipts() == ["safety car"]
    wait(wall, 7)
    assert wall.receipts() == []
    assert [alarm.text for alarm in wall.alarms.standing()] == [
        "NOT CONFIRMED, may yet arrive: a penalty of 30 s"
    ]
    wall.alarms.acknowledge()
    wall.take(state(control_ids=["a", "b"]))
    assert wall.receipts() == ["a penalty of 30 s"]
    assert [alarm.text for alarm in wall.alarms.standing()] == ["APPLIED LATE: a penalty of 30 s"]


def test_refusals_are_logged_once_for_each_reason():
    counts = [{"invalid": 1}, {"invalid": 2}, {"invalid": 2, "too_large": 1}]
    wall = wall_with(*(Status(state="online", refusals=c, last_refusal=[*c][-1]) for c in counts))
    assert [event.text.split()[-1] for event in wall.events] == ["invalid", "too_large"]


def test_an_unreadable_plan_takes_the_old_one_down_with_an_alarm():
    wall = wall_with(*green(), TopicCleared("plan", "not JSON"))
    assert wall.plan is None
    assert "not JSON" in wall.alarms.standing()[0].text
