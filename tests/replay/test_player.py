import math

import pytest

from replay import player as player_module
from replay.player import Player
from replay.run import Replay
from replay.sources import open_recording
from telemetry.messages.inbound import FlagControl, WhatIfRequest
from telemetry.messages.plan import Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import History, State, WhatIfReply
from tests.replay.recorded import (
    raced,
    shared_planners,  # noqa: F401
    steady_laps,
    timeless,
    write_bare,
    write_timing,
)
from tests.strategist.ui.viewer import viewing
from tests.support.rmonitor import clock, wire


class Watcher:
    """Runs a player by hand, and keeps the last update of each type as the screen does."""

    def __init__(self, player):
        self.player, self.shown = player, {}

    def settle(self, elapsed_s=0.0):
        while True:
            self.shown |= {type(update): update for update in self.player.advance(elapsed_s)}
            if not self.player.seeking:
                return dict(self.shown)

    def seek(self, t_s):
        self.player.seek(t_s)
        return self.settle()


@pytest.fixture
def short(race, library):
    return raced(race, library)


@pytest.fixture
def open_player(short, library, tmp_path):
    def opened(path=None, speed=1.0):
        path = path or write_bare(tmp_path / "race.jsonl", short.messages)
        replay = Replay(open_recording(path, short.race, lambda: library), library, "dp")
        return Player(replay, speed), replay

    return opened


def test_a_recording_opens_where_it_begins_with_its_field_and_its_flag(open_player, tmp_path):
    standing = '$G,1,"7",1,"00:01:40.000"'
    (path := tmp_path / "feed.txt").write_bytes(
        wire(clock(130, "Yellow"), standing, *(clock(t_s, "Yellow") for t_s in range(131, 160)))
    )
    with open_player(path)[0] as player:
        watcher = Watcher(player)
        assert watcher.settle(0)[State].t_s == pytest.approx(130, abs=5)
        watcher.seek(150)
        shown = watcher.settle(0)
    assert (shown[State].flag, shown[Standings].cars[0].number) == ("sc", "7")


def test_a_timing_file_fills_the_field(open_player, tmp_path):
    path = write_timing(tmp_path / "t.csv", {"7": steady_laps(2, 111), "8": steady_laps(2, 114)})
    with open_player(path)[0] as player:
        watcher = Watcher(player)
        watcher.seek(1000)
        field = watcher.settle(0)[Standings]
    assert [(car.number, car.laps, car.gap_s) for car in field.cars] == [("7", 2, 0), ("8", 2, 6)]
    assert field.our_position == 1


def test_race_time_passes_at_the_set_speed_and_stands_while_paused(open_player):
    with open_player(speed=20)[0] as player:
        watcher = Watcher(player)
        watcher.seek(0)
        assert watcher.settle(0.2)[State].t_s == 4
        player.paused = True
        assert watcher.settle(5)[State].t_s == player.position_s == 4


def test_a_step_pauses_at_the_line_with_that_laps_plan(open_player):
    with open_player()[0] as player:
        player.step_lap()
        player.step_lap()
        shown = Watcher(player).settle(1)
    assert player.paused
    assert shown[State].lap == shown[Plan].laps_completed == 2
    assert shown[State].if_safety_car.laps_completed == 2
    assert shown[State].t_s == shown[Plan].t_s == shown[History].laps[-1].end_s


def test_seeking_back_shows_what_was_shown_then_and_solves_nothing(open_player, monkeypatch):
    monkeypatch.setattr(player_module, "_FIRST_SPACING", 16)
    monkeypatch.setattr(player_module, "_MAX_CHECKPOINTS", 8)
    player, replay = open_player()
    with player:
        watcher = Watcher(player)
        first = {t_s: watcher.seek(t_s) for t_s in (0, 333, 700, 1350, 1500)}
        plans = replay.summary()["plans"]
        for t_s in (700, 0, 1350, 333, 1500):
            assert watcher.seek(t_s) == first[t_s]
    assert first[1350][State].flag == "fcy"
    assert replay.summary()["plans"] == plans


def test_playing_on_after_a_seek_back_ends_as_the_race_did(open_player, short):
    with open_player()[0] as player:
        watcher = Watcher(player)
        watcher.seek(600)
        watcher.seek(200)
        shown = watcher.seek(math.inf)
    assert player.paused
    assert player.position_s == player.end_s == short.messages[-1].t_s
    assert timeless(shown[Plan]) == timeless(short.plans[-1])


def test_a_log_that_begins_mid_race_is_shown_at_once(open_player, short, tmp_path):
    with open_player(write_bare(tmp_path / "late.jsonl", short.messages[500:]))[0] as player:
        watcher = Watcher(player)
        watcher.settle()
        assert watcher.settle()[State].t_s == short.messages[500].t_s


def test_a_timing_files_readings_are_marked_as_estimated(open_player, tmp_path):
    with open_player(write_timing(tmp_path / "laps.csv", {"7": steady_laps(4, 108)}))[0] as player:
        state = Watcher(player).seek(50)[State]
    assert all(reading.estimated for reading in (state.soe_pct, state.motor_c, state.battery_c))


async def test_a_what_if_is_answered_for_the_moment_shown_and_a_control_is_refused(open_player):
    with open_player()[0] as player:
        watcher = Watcher(player)
        watcher.seek(500)
        before = watcher.seek(250)
        await player.send(WhatIfRequest(id="a", controls=[FlagControl(flag="sc")]))
        after = watcher.settle()
        with pytest.raises(ConnectionError, match="cannot be changed"):
            await player.send(FlagControl(flag="sc"))
    reply = after.pop(WhatIfReply)
    assert (reply.id, reply.plan.t_s) == ("a", 250)
    assert reply.plan.distance_laps < before[Plan].distance_laps
    assert after == before


async def test_the_screens_keys_step_and_seek(open_player):
    with open_player()[0] as player:
        async with viewing(player, playback=player, read_only=True) as viewer:
            await viewer.press("n", "n")
            await viewer.sees("PAUSED", "lap 3")
            await viewer.enter("j", "22min")
            await viewer.sees("FULL-COURSE YELLOW")
            await viewer.press("left")
            await viewer.sees("0:17:00", without=["FULL-COURSE YELLOW"])
