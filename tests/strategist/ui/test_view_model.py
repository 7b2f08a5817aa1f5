import pytest

from strategist.ui.source import LinkStatus, TopicCleared
from telemetry.messages.plan import Notice
from telemetry.messages.status import Status
from tests.strategist.ui.scenes import ONLINE, STALE, finish, green, plan, state
from tests.strategist.ui.viewer import view_with

HOT = Notice(code="motor_hot", text="The motor is over its limit")


def label(view):
    staleness = view.staleness()
    return staleness and staleness.label


def wait(view, seconds):
    """Time passes with a healthy daemon and feed."""
    view.now.time += seconds
    view.apply(ONLINE)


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
def test_each_broken_link_makes_the_advice_stale(update, expected):
    view = view_with(*green(), update)
    assert label(view) == expected
    assert view.plan == plan()


def test_a_frozen_daemon_is_noticed_without_a_last_will():
    view = view_with(*green())
    view.now.time += 3
    assert label(view) is None
    view.now.time += 1
    assert label(view) == "DAEMON SILENT"


def test_the_feed_goes_stale_at_5_s_even_between_two_statuses():
    view = view_with(*green(), Status(state="online", feed_age_s=4.5))
    assert label(view) is None
    view.now.time += 0.5
    assert label(view) == "STALE FEED"


def test_a_broker_that_is_back_proves_nothing_about_the_daemon():
    view = view_with(*green(), LinkStatus(up=False, cause="lost"), LinkStatus(up=True))
    assert label(view) == "NO DAEMON"


@pytest.mark.parametrize("moved_on", [state(43), state(flag="sc", plan_pending=True)])
def test_a_plan_that_lags_the_race_is_given_the_time_of_one_solve(moved_on):
    view = view_with(*green())
    wait(view, 60)
    view.apply(moved_on)
    wait(view, 2.5)
    assert label(view) is None
    view.apply(moved_on)
    wait(view, 1)
    assert label(view) == "OLD PLAN"
    view.apply(plan(moved_on.lap))
    view.apply(state(moved_on.lap))
    assert label(view) is None


def test_a_plan_from_later_in_a_race_is_not_shown():
    view = view_with(*green(), state(3))
    assert (view.plan, view.lap) == (None, 3)


def test_a_plan_that_outruns_its_state_moves_the_lap_on():
    assert view_with(*green(), plan(43)).lap == 43


def test_a_feed_that_ends_after_the_flag_is_not_stale():
    assert label(view_with(*finish(), STALE)) is None


def test_a_paused_replay_never_goes_stale():
    view = view_with(*green(), playback=object())
    view.now.time += 3600
    assert (label(view), view.race_time_s) == (None, state().t_s)


def test_the_race_clock_runs_on_while_the_car_is_silent():
    assert view_with(*green(), STALE).race_time_s == state().t_s + 12


def test_the_race_clock_stands_while_samples_come_from_the_grid():
    view = view_with(ONLINE, state(t_s=0))
    view.now.time += 300
    view.apply(ONLINE)
    view.apply(state(t_s=0))
    assert view.race_time_s < 1


def test_an_alarm_outlasts_its_cause_until_it_is_acknowledged():
    view = view_with(state(alarms=[HOT]), state())
    assert [(alarm.text, alarm.over) for alarm in view.alarms.active()] == [(HOT.text, True)]
    view.alarms.acknowledge()
    assert view.alarms.active() == []


def test_an_acknowledged_alarm_stays_quiet_while_it_holds_and_sounds_when_it_returns():
    view = view_with(state(alarms=[HOT]))
    view.alarms.acknowledge()
    view.apply(state(alarms=[Notice(code=HOT.code, text="3 K over")]))
    assert [(a.text, a.acknowledged) for a in view.alarms.active()] == [("3 K over", True)]
    view.apply(state())
    view.apply(state(alarms=[HOT]))
    assert [alarm.acknowledged for alarm in view.alarms.active()] == [False]


def test_a_warning_that_is_also_an_alarm_is_shown_once():
    other = Notice(code="hold_back", text="Hold back")
    assert view_with(state(alarms=[HOT]), plan(warnings=[HOT, other])).warnings == [other]


def test_one_key_press_acknowledges_the_most_pressing_alarm_alone():
    disk, gone = Notice(code="disk", text="Disk full"), Notice(code="gone", text="Gone")
    view = view_with(Status(state="online", alarms=[disk]), state(alarms=[HOT, gone]))
    view.apply(state(alarms=[HOT]))
    assert [alarm.text for alarm in view.alarms.active()] == [HOT.text, "Disk full", "Gone"]
    view.alarms.acknowledge()
    assert [alarm.text for alarm in view.alarms.active() if alarm.acknowledged] == [HOT.text]


def test_a_control_is_applied_only_when_the_daemon_says_so():
    view = view_with(*green())
    view.await_confirmation("a", "safety car")
    view.await_confirmation("b", "a penalty of 30 s")
    assert view.poll_confirmations() == []
    view.apply(state(control_ids=["a"]))
    assert view.poll_confirmations() == ["safety car"]
    wait(view, 7)
    assert view.poll_confirmations() == []
    assert [alarm.text for alarm in view.alarms.active()] == [
        "NOT CONFIRMED, may yet arrive: a penalty of 30 s"
    ]
    view.alarms.acknowledge()
    view.apply(state(control_ids=["a", "b"]))
    assert view.poll_confirmations() == ["a penalty of 30 s"]
    assert [alarm.text for alarm in view.alarms.active()] == ["APPLIED LATE: a penalty of 30 s"]


def test_refusals_are_logged_once_for_each_reason():
    counts = [{"invalid": 1}, {"invalid": 2}, {"invalid": 2, "too_large": 1}]
    view = view_with(*(Status(state="online", refusals=c, last_refusal=[*c][-1]) for c in counts))
    assert [event.text.split()[-1] for event in view.events] == ["invalid", "too_large"]


def test_an_unreadable_plan_takes_the_old_one_down_with_an_alarm():
    view = view_with(*green(), TopicCleared("plan", "not JSON"))
    assert view.plan is None
    assert "not JSON" in view.alarms.active()[0].text
