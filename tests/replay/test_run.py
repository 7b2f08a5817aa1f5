import pytest

from replay.run import Replay
from replay.sim.race import SimulatedRace, run_race
from replay.sources import open_recording
from replay.violations import ViolationMonitor
from strategist.files.race_file import with_overrides
from strategist.live.advisor import LiveAdvisor
from strategist.live.request import solve_request
from telemetry.journal.records import header_line, line_of, message_record
from telemetry.messages.inbound import DriverControl, Telemetry
from telemetry.messages.plan import Plan
from tests.replay.recorded import (
    raced,
    shared_planners,  # noqa: F401
    timeless,
    write_bare,
)
from tests.replay.scripted import Script, lap_near


@pytest.fixture
def short(race, library):
    return raced(race, library)


def replayed(path, race, library, solver="dp"):
    replay = Replay(open_recording(path, race, lambda: library), library, solver)
    return [played for played in replay if isinstance(played, Plan)], replay.summary()


def write_slow_daemons_journal(path, race, library, messages, solve_takes):
    """Each solve lasts for some messages, and the states that fall due meanwhile are skipped."""
    advisor, plans, solving, due = LiveAdvisor(race, library), [], None, False
    with path.open("wb") as journal:
        journal.write(header_line("1", race.event.name))
        for count, message in enumerate(messages, 1):
            journal.write(line_of(message_record(message)))
            due |= advisor.accept(message).due
            if solving and count in (solving[1] + solve_takes, len(messages)):
                plans.append(solve_request(advisor.planner, solving[0], "dp"))
                advisor.adopt(plans[-1])
                journal.write(line_of({"plan": plans[-1], "after": solving[1]}))
                solving = None
            if due and not solving:
                solving, due = (advisor.request(), count), False
    return plans


def test_bare_messages_give_the_plans_that_the_race_was_run_on(short, library, tmp_path):
    path = write_bare(tmp_path / "race.jsonl", short.messages)

    plans, summary = replayed(path, short.race, library)

    assert list(map(timeless, plans)) == list(map(timeless, short.plans))
    assert (summary["laps"], summary["stops"]) == (short.result.laps, short.result.stops)
    assert (summary["plans"], summary["violations"]) == (len(plans), 0)
    assert not summary["estimated"]


@pytest.mark.validate
def test_a_journal_gives_the_same_plans_where_the_daemon_fell_behind(short, library, tmp_path):
    path = tmp_path / "journal.jsonl"
    published = write_slow_daemons_journal(path, short.race, library, short.messages, 70)
    assert 5 < len(published) < len(short.plans) - 5

    plans, _ = replayed(path, short.race, library, solver=None)

    assert list(map(timeless, plans)) == list(map(timeless, published))


def test_what_came_after_a_journals_last_plan_is_still_advised(short, library, tmp_path):
    path = tmp_path / "journal.jsonl"
    write_slow_daemons_journal(path, short.race, library, short.messages[:100], 1)
    with path.open("ab") as journal:
        journal.writelines(line_of(message_record(m)) for m in short.messages[100:300])

    plans, summary = replayed(path, short.race, library)

    assert {plan.laps_completed for plan in plans} == set(range(summary["laps"] + 1))


def test_a_duplicate_is_counted_and_changes_nothing(short, library, tmp_path):
    messages = short.messages[:60]
    path = write_bare(tmp_path / "race.jsonl", [*messages[:30], *messages[29:]])

    plans, summary = replayed(path, short.race, library)

    assert summary["refused"] == {"duplicate": 1}
    assert list(map(timeless, plans)) == list(map(timeless, short.plans[: len(plans)]))


def test_a_spike_is_no_violation_and_a_hot_lap_is_one(race, library, tmp_path):
    def violations(motor_c):
        samples = (
            Telemetry(t_s=t, lap=t // 100, soe_pct=90 - t / 20, battery_c=40, motor_c=motor_c(t))
            for t in range(300)
        )
        return replayed(write_bare(tmp_path / "race.jsonl", samples), race, library)[1]["breaches"]

    assert violations(lambda t: 1000 if t == 150 else 140 + t / 100) == []
    assert violations(lambda t: 162 - abs(t - 150) / 5) == [{"lap": 2, "what": "motor too hot"}]


@pytest.mark.validate
def test_broken_rules_are_violations(short, library, tmp_path):
    rules = ["rules.min_stop=10min", "rules.max_stint=5min", "rules.min_stops=9"]
    path = write_bare(tmp_path / "race.jsonl", short.messages)

    _, summary = replayed(path, with_overrides(short.race, rules), library)

    broken = [breach["what"] for breach in summary["breaches"]]
    assert broken.count("stop too short") == short.result.stops
    assert set(broken) == {"stop too short", "stint too long", "too few stops"}


def test_a_recorded_race_has_the_violations_that_the_simulated_car_made(race, library):
    rules = (
        *('drivers.names=["A", "B"]', "drivers.change=5s", "drivers.max_at_a_time=5min"),
        *("drivers.min_total=5min", "rules.max_stops=1", "rules.max_charge_kwh=6"),
        *("rules.max_charge_total=1min", "rules.min_stops=1", "rules.window_laps=[3, 4]"),
    )
    race = with_overrides(race, ["race.duration=15min", *rules])
    script = Script(library, lap_near(library, 106), [1, 6], stop={"charge_kwh": 9})
    controls = [DriverControl(t_s=800, name="B")]
    result = run_race(SimulatedRace(race, controls), script.advise)

    advisor = LiveAdvisor(race, library)
    monitor = ViolationMonitor(advisor)
    for message in script.messages:
        advisor.accept(message)
        if isinstance(message, Telemetry):
            monitor.check(message)

    assert len({what for _, what in result.breaches}) == 6
    assert monitor.breaches() == result.breaches
