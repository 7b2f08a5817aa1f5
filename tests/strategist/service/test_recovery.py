import itertools
import json
import random
import time
from dataclasses import fields, make_dataclass, replace

import pytest

from strategist.files.race_file import read_race_file, with_overrides
from strategist.live.advisor import LiveAdvisor
from strategist.live.request import solve_request
from strategist.model.race import Charger, Race
from strategist.service import recovery as recovery
from strategist.service.recovery import JournalledSession
from strategist.service.session import SessionState
from telemetry.errors import ReadError
from telemetry.journal import writer
from telemetry.journal.records import read_journal
from telemetry.messages.channels import Channels
from telemetry.messages.inbound import Telemetry
from telemetry.messages.mapper import Mapper
from telemetry.mqtt.connection import Delivery
from tests.support.disks import disk_full_at
from tests.support.feeds import payload, sample, samples, topic_of

HOUR = 3600
PENALTY = {"type": "penalty", "seconds": 30}


class Harness:
    """A recorder, fed as the daemon feeds it, under a clock that the test sets."""

    def __init__(self, race, library, path):
        self.race, self._library, self.path = race, library, path
        self._packet_ids = itertools.cycle(range(1, 65_536))
        self.journalled = None
        self.now = time.time()

    def start(self, car="1", name="race", channels=None, fresh=None):
        def new_session(now):
            mapper = Mapper(channels or Channels(), "pitwall/1/telemetry", 57)
            return SessionState(LiveAdvisor(self.race, self._library), mapper, now)

        self.stop()
        self.journalled = JournalledSession(
            self.path, car, name, new_session, bool(channels), fresh
        )
        return self

    def stop(self):
        if self.journalled:
            self.journalled.journal.close()
            self.journalled = None

    def deliver(self, name, data, **marks):
        marks.setdefault("packet_id", next(self._packet_ids))
        self.journalled.take(Delivery(f"pitwall/1/{name}", name, data, **marks), self.now)
        self.journalled.flush()

    def feed(self, *messages, **marks):
        for message in messages:
            self.deliver(topic_of(message), payload(message), **marks)

    @property
    def advisor(self):
        return self.journalled.session.advisor

    @property
    def stats(self):
        return self.journalled.session.stats

    def knowledge(self):
        return self.advisor.state(), self.advisor.history(), self.advisor.request(), self.stats

    def other_journals(self):
        return sorted(set(self.path.parent.glob("*.jsonl")) - {self.path})


@pytest.fixture
def harness(race, library, tmp_path):
    harness = Harness(race, library, tmp_path / "race.jsonl").start()
    yield harness
    harness.stop()


@pytest.mark.parametrize("checkpoint_lines", [37, 10_000])
def test_a_restart_anywhere_in_a_race_knows_what_was_known(harness, monkeypatch, checkpoint_lines):
    monkeypatch.setattr(recovery, "CHECKPOINT_LINES", checkpoint_lines)
    for from_s in range(0, 1800, 300):
        harness.feed(*samples(from_s, from_s + 300, hz=0.2), PENALTY, {"type": "nonsense"})
        before = harness.knowledge()
        assert harness.start().knowledge()[:3] == before[:3]
        assert (harness.stats.received, harness.stats.refusals) == (
            before[3].received,
            before[3].refusals,
        )
    assert harness.advisor.state().stops_made == 1


def test_a_restart_reads_only_what_follows_the_last_checkpoint(harness, monkeypatch):
    harness.feed(*samples(0, 500))
    harness.journalled.checkpoint()
    harness.feed(*samples(500, 510))
    accepted, accept = [], LiveAdvisor.accept
    monkeypatch.setattr(
        LiveAdvisor, "accept", lambda self, m: accepted.append(m) or accept(self, m)
    )
    assert harness.start().advisor.state().lap == 4
    assert len(accepted) == 10


def test_a_checkpoint_that_cannot_be_read_costs_nothing_but_time(harness):
    harness.feed(*samples(0, 300), PENALTY)
    harness.journalled.checkpoint()
    before = harness.knowledge()[:3]
    harness.stop()
    harness.path.write_text(harness.path.read_text().replace('"advisor":{', '"advisor":{},"old":{'))
    assert harness.start().knowledge()[:3] == before


def test_a_file_of_bare_messages_is_a_race_to_go_on_with(harness):
    harness.stop()
    harness.path.write_text("\n".join(map(json.dumps, [*samples(0, 300), PENALTY])))
    harness.start().feed(sample(300))
    assert (harness.advisor.state().lap, harness.advisor.state().penalty_s) == (2, 30)
    assert len(list(read_journal(harness.path))) == 302


def test_a_penalty_written_but_not_acknowledged_before_a_crash_is_applied_once(harness):
    harness.feed(sample(10))
    harness.feed(PENALTY, packet_id=900)
    harness.start().journalled.connected(resumed=True)
    harness.feed(PENALTY, packet_id=900, redelivered=True)
    assert harness.advisor.state().penalty_s == 30
    harness.feed(PENALTY, packet_id=901, redelivered=True)
    assert harness.advisor.state().penalty_s == 60


def test_retained_messages_are_not_taken_for_todays_race(harness):
    harness.feed(sample(5000), {"type": "flag", "flag": "finish"}, retained=True)
    harness.feed(sample(1))
    assert (harness.advisor.state().t_s, harness.advisor.state().flag) == (1, "green")
    assert harness.stats.refusals == {"retained": 2}


def test_yesterdays_journal_is_set_aside_whole(harness):
    harness.now -= 20 * HOUR
    harness.feed(*samples(0, 300), PENALTY)
    assert harness.start().advisor.state() is None
    (old,) = harness.other_journals()
    assert len(list(read_journal(old))) == 301
    assert not harness.stats.owns_broker_queue


@pytest.mark.parametrize(
    ("age_h", "how", "goes_on"),
    [
        (2, {}, True),
        (20, {"fresh": False}, True),
        (0, {"fresh": True}, False),
        (0, {"name": "another race"}, False),
        (0, {"name": "another race", "fresh": False}, True),
    ],
)
def test_age_name_and_flags_decide_whether_a_race_goes_on(harness, age_h, how, goes_on):
    harness.now -= age_h * HOUR
    harness.feed(*samples(0, 300), PENALTY)
    harness.now = time.time()
    harness.start(**how).feed(*samples(500, 503))
    assert harness.advisor.state().penalty_s == (30 if goes_on else 0)


def test_a_restart_asks_for_a_plan_only_if_one_is_owed_or_the_race_file_has_changed(harness):
    harness.journalled.connected(resumed=False)
    harness.feed(sample(500))
    assert harness.start().journalled.session.plan_due
    harness.journalled.adopt(
        solve_request(harness.advisor.planner, harness.advisor.request(), "dp"), after=1
    )
    assert not harness.start().journalled.session.plan_due
    assert harness.advisor.plan.t_s == 500
    harness.race = with_overrides(harness.race, ["race.duration=4h"])
    assert harness.start().journalled.session.plan_due


@pytest.fixture
def planned(harness):
    """A race with a standing plan and a checkpoint."""
    harness.feed(*samples(0, 300, hz=0.2), PENALTY)
    plan = solve_request(harness.advisor.planner, harness.advisor.request(), "dp")
    harness.journalled.adopt(plan, harness.stats.messages)
    harness.journalled.checkpoint()
    return harness


def assert_replans_once_and_loses_nothing(harness):
    before = harness.advisor.plan, harness.advisor.history(), harness.stats.messages
    assert harness.start().journalled.session.plan_due
    assert (harness.advisor.plan, harness.advisor.history(), harness.stats.messages) == before
    assert harness.advisor.state().penalty_s == 30
    assert not harness.other_journals()
    harness.journalled.adopt(harness.advisor.plan, harness.stats.messages)
    assert not harness.start().journalled.session.plan_due


@pytest.mark.parametrize(
    "change", ["swap.time=40s", "drivers.names=A,B", "timing.advise=false", "start.soe_pct=90"]
)
def test_a_change_to_any_section_outdates_the_plan(planned, change):
    planned.race = with_overrides(planned.race, [change])
    assert_replans_once_and_loses_nothing(planned)


@pytest.mark.parametrize("name", ["distance", "curvature", "slope", "banking"])
def test_a_change_to_one_station_of_the_track_outdates_the_plan(planned, name):
    values = getattr(planned.race.track, name).copy()
    values[len(values) // 2] += 1e-3
    planned.race = replace(planned.race, track=replace(planned.race.track, **{name: values}))
    assert_replans_once_and_loses_nothing(planned)


def test_a_section_added_to_the_race_is_in_its_checksum(harness):
    extended = make_dataclass("Extended", [("new", Charger, None)], bases=(Race,), frozen=True)
    sections = {each.name: getattr(harness.race, each.name) for each in fields(Race)}
    checksums = set()
    for limit_kw in 100, 200:
        harness.race = extended(**sections, new=Charger(limit_kw=limit_kw))
        checksums.add(harness.start().stats.race_checksum)
    assert len(checksums) == 2


def test_a_checksum_from_an_earlier_version_costs_only_one_plan(planned):
    alarms = planned.advisor.state().alarms
    planned.stats.race_checksum ^= 1
    planned.journalled.checkpoint()
    assert_replans_once_and_loses_nothing(planned)
    assert planned.advisor.state().alarms == alarms


def test_the_same_files_read_again_leave_the_plan_standing(planned):
    race = read_race_file().race
    planned.race = replace(race, track=replace(race.track, notes=("../track.csv: a note",)))
    assert not planned.start().journalled.session.plan_due


def test_another_cars_journal_is_refused(harness):
    with pytest.raises(ReadError, match="journal of car '1', not '7'"):
        harness.start(car="7")
    assert not harness.other_journals()


@pytest.mark.parametrize(
    ("silence_s", "flag", "next_s", "new_race"),
    [
        (40, "green", 0, False),
        (2 * HOUR, "red", 0, False),
        (20 * HOUR, "green", 1000, False),
        (HOUR / 2, "green", 0, True),
        (20 * HOUR, "green", 5000, True),
    ],
    ids=["reboot", "red flag", "wall clock set", "next session", "next day"],
)
def test_a_running_daemon_tells_a_new_session_from_a_reboot(
    harness, silence_s, flag, next_s, new_race
):
    harness.feed(*samples(0, 1000, hz=0.2), {"type": "flag", "flag": flag}, PENALTY)
    harness.now += silence_s
    harness.feed(*samples(next_s, next_s + 5))
    assert harness.advisor.state().penalty_s == (0 if new_race else 30)
    assert len(harness.other_journals()) == new_race
    assert harness.start().advisor.state().penalty_s == (0 if new_race else 30)


@pytest.mark.parametrize("restart", ["never", "from the lines", "from a checkpoint"])
def test_controls_sent_on_the_grid_belong_to_the_new_race(harness, restart):
    harness.feed(*samples(0, 300, hz=0.2))
    harness.now += 60
    harness.feed(PENALTY, {"type": "flag", "flag": "fcy"})
    harness.now += HOUR
    harness.feed({"type": "race_end", "end_s": 25_200, "t_s": 3900})
    harness.feed(
        {"type": "charger", "limit_kw": 250, "id": "c"}, {"type": "flag", "flag": "finish"}
    )
    if restart == "from a checkpoint":
        harness.journalled.checkpoint()
    if restart != "never":
        harness.start()
    harness.now += 60
    harness.feed(sample(0))
    state = harness.advisor.state()
    assert (state.t_s, state.end_s, state.charger_limit_kw) == (0, 25_200, 250)
    assert (state.penalty_s, state.flag, state.control_ids) == (0, "green", ["c"])
    assert len(list(read_journal(harness.path))) == 3
    assert harness.start().advisor.state() == state


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_restart_can_undo_what_came_before_it_and_remembers_that(harness, checkpoint):
    mistyped = {"type": "state", "lap": 8, "soe_pct": 5, "id": "x"}
    harness.feed(sample(0) | {"lap": -1, "motor_c": "n/a"}, mistyped, *samples(5, 300, hz=0.2))
    if checkpoint:
        harness.journalled.checkpoint()
    harness.start().feed({"type": "undo", "of": "x"})
    state = harness.advisor.state()
    assert (state.controls, state.stops_made, harness.stats.refusals) == ([], 0, {})
    assert harness.start().advisor.state() == state


def test_an_undo_gives_back_the_silence_that_its_control_had_counted(harness):
    harness.feed(sample(0), sample(5))
    silent_at = harness.stats.advanced_at
    for message in PENALTY | {"t_s": 105, "id": "x"}, {"type": "undo", "of": "x", "t_s": 205}:
        harness.now += 100
        harness.feed(message)
    assert (harness.advisor.t_s, harness.stats.advanced_at) == (5, silent_at)


def test_the_entry_list_from_before_the_start_belongs_to_the_new_race(harness):
    harness.feed(*samples(0, 300, hz=0.2))
    harness.now += HOUR
    harness.feed({"type": "entry", "car": "a", "number": "7", "class_name": "GT"})
    harness.now += 600
    harness.feed(sample(0))
    assert harness.other_journals()
    [car] = harness.start().advisor.standings().cars
    assert (car.number, car.class_name) == ("7", "GT")


def test_a_control_withdrawn_on_the_grid_stays_out_of_the_new_race(harness):
    harness.feed(*samples(0, 300, hz=0.2))
    harness.now += HOUR
    harness.feed(PENALTY, PENALTY | {"id": "x"}, PENALTY | {"seconds": 5})
    harness.feed({"type": "undo", "of": "unnamed-1"}, {"type": "undo", "of": "x"}, sample(0))
    assert (harness.advisor.state().t_s, harness.advisor.state().penalty_s) == (0, 5)


def test_a_control_sent_on_the_grid_does_not_revive_a_finished_race(harness):
    harness.feed(sample(0), {"type": "race_end", "end_s": 200}, *samples(5, 300, hz=0.2))
    harness.now += 600
    harness.feed({"type": "race_end", "end_s": 25_200})
    harness.feed(sample(0))
    assert (harness.advisor.state().t_s, harness.advisor.state().end_s) == (0, 25_200)


def test_a_feed_that_repeats_itself_is_not_fresh(harness):
    harness.feed(*samples(0, 10))
    message_at = harness.stats.sample_at
    harness.now += 10
    harness.feed(sample(9), sample(4.5), PENALTY)
    assert harness.stats.sample_at == message_at


@pytest.mark.validate
@pytest.mark.parametrize("times_s", [(-30, -20, -10, 0), (0, 0, 0)], ids=["counting", "held"])
def test_the_feed_is_live_on_the_grid(harness, times_s):
    for t_s in times_s:
        harness.now += 10
        harness.feed(sample(0) | {"t_s": t_s})
        assert harness.stats.feed_at == round(harness.now, 3)
    assert harness.start().stats.feed_at == round(harness.now, 3)


@pytest.mark.parametrize(
    ("before_s", "frozen_s"),
    [((0, 5, 10), 10), ((0, 5, 10), 0), ((-30, -20), -20)],
    ids=["in the race", "back at 0", "in the countdown"],
)
def test_a_frozen_logger_is_not_live(harness, before_s, frozen_s):
    harness.feed(*(sample(0) | {"t_s": t_s} for t_s in before_s))
    live_at = round(harness.now, 3)
    for _ in range(5):
        harness.now += 1
        harness.feed(sample(0) | {"t_s": frozen_s})
    assert harness.stats.feed_at == live_at


def test_a_delayed_start_keeps_the_controls_sent_on_the_grid(harness):
    harness.feed(sample(0), PENALTY)
    harness.now += HOUR
    harness.feed(sample(0) | {"t_s": -120})
    assert (harness.other_journals(), harness.advisor.state().penalty_s) == ([], 30)


def test_a_forced_resume_lasts_until_race_time_moves(harness):
    harness.feed(sample(0), PENALTY)
    harness.start(fresh=False).feed(sample(0) | {"t_s": -1})
    harness.now += 20 * HOUR
    harness.feed(sample(5))
    assert (harness.other_journals(), harness.advisor.state().penalty_s) == ([], 30)


def test_a_backlog_is_taken_whole_and_a_flood_is_refused_without_filling_the_disk(harness):
    harness.feed(*samples(0, 250, hz=100))
    assert not harness.stats.refusals
    harness.feed(*[sample(250)] * 25_000)
    assert harness.stats.refusals["too_fast"] > 4900
    assert harness.path.read_bytes().count(b'{"at"') < 25_000 + 21_100
    harness.feed(sample(250.01))
    assert harness.advisor.state().t_s == 250.01


def test_a_restart_after_a_long_full_disk_has_the_whole_state(harness, monkeypatch):
    monkeypatch.setattr(writer, "MAX_UNWRITTEN_BYTES", 2000)
    with disk_full_at(1000):
        harness.feed(sample(0), PENALTY, *samples(1, 400))
        assert harness.journalled.journal.problem
    harness.feed(sample(400))
    before = harness.knowledge()[:3]
    assert harness.start().knowledge()[:3] == before
    assert (before[0].lap, before[0].penalty_s) == (3, 30)


def test_signals_on_their_own_topics_are_held_across_a_restart(harness):
    own = {name: {"topic": f"pitwall/1/{name}"} for name in ("t_s", "lap", "battery_c", "motor_c")}
    channels = Channels(**own, soe_pct={"topic": "pitwall/1/soc", "unit": "fraction"})
    harness.start(channels=channels)
    for name, value in {"t_s": 1234.5, "lap": 12, "soc": 0.632}.items():
        harness.deliver(name, payload(value))
    harness.start(channels=channels)
    for name, value in {"battery_c": 54.1, "motor_c": 151}.items():
        harness.deliver(name, payload(value))
    meant = Telemetry(t_s=1234.5, lap=12, soe_pct=63.2, battery_c=54.1, motor_c=151)
    assert list(read_journal(harness.path)) == [meant]


def test_a_message_that_breaks_the_advisor_stops_neither_the_daemon_nor_its_restart(
    harness, monkeypatch
):
    accept = LiveAdvisor.accept
    monkeypatch.setattr(LiveAdvisor, "accept", lambda self, m: 1 / (m.t_s - 5) and accept(self, m))
    harness.feed(*samples(0, 10))
    assert harness.start().advisor.state().t_s == 9
    assert harness.stats.refusals == {"fault": 1}


def spoiled(message, rng):
    """A message that must be refused, and that would change the plan if it were not."""
    poison = message | {"t_s": message["t_s"] + 0.25, "lap": message["lap"] + 1, "soe_pct": 12.34}
    wrong = rng.choice(["high", [], {}, True, "1,5"])
    field = rng.choice(["t_s", "lap", "soe_pct", "battery_c", "motor_c"])
    control = rng.choice(
        [
            {"type": "penalty", "seconds": rng.choice([-30, 1e9, float("nan"), wrong])},
            {"type": "charger", "limit_kw": rng.choice([0, float("inf"), wrong])},
            {"type": "race_end", "end_s": rng.choice([-1, None, wrong])},
            {"type": "flag", "flag": rng.choice(["blue", None, wrong])},
            {"type": wrong, "seconds": 30},
        ]
    )
    return rng.choice(
        [
            ("telemetry", payload(poison)[: rng.randrange(60)]),
            ("telemetry", rng.randbytes(rng.randrange(1, 80))),
            ("telemetry", payload(poison | {rng.choice(["t_s", "lap"]): wrong})),
            ("telemetry", payload({key: value for key, value in poison.items() if key != field})),
            ("telemetry", payload(poison | {"t_s": rng.choice([float("nan"), 1e300, -1e9])})),
            ("telemetry", payload(poison | {"lap": rng.choice([-(10**7), 2.5, 10**30])})),
            ("telemetry", payload(poison | {"deep": json.loads("[" * 20 + "]" * 20)})),
            ("telemetry", payload(poison) + b" " * 70_000),
            ("telemetry", payload([poison])),
            ("control", payload(control)),
        ]
    )


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.validate) for n in range(2, 7))]
)
def test_ten_thousand_malformed_doubled_and_reordered_messages_change_no_plan(
    harness, race, library, seed
):
    rng, clean, thrown, malformed = random.Random(seed), LiveAdvisor(race, library), 0, 0
    for from_s in range(0, 1600, 8):
        stretch = list(samples(from_s, from_s + 8))
        for message in stretch:
            clean.accept(Telemetry(**message))
        muddle = [("telemetry", payload(m)) for m in stretch + rng.choices(stretch, k=12)]
        bad = [spoiled(rng.choice(stretch), rng) for _ in range(30)]
        for name, data in rng.sample(muddle + bad, k=50):
            harness.deliver(name, data)
        thrown, malformed = thrown + 50, malformed + 30
        assert harness.advisor.request().inputs == clean.request().inputs
    assert harness.stats.received == thrown == 10_000
    assert sum(harness.stats.refusals.values()) >= malformed
    assert "fault" not in harness.stats.refusals
    assert harness.advisor.history() == clean.history()
    assert harness.start().advisor.history() == clean.history()
