"""What users stored with a release opens whole."""

import json
import shutil
import tomllib

import numpy as np

from strategist.files.race_file import read_car_file, read_race_file
from strategist.model.units import parse_duration
from strategist.stint.library.store import load
from strategist.stint.precompute import find_or_build
from tests.support.daemons import PitWall, Serve


def leaves(table, path=()):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))
        else:
            yield (*path, key), value


def test_the_race_files_give_the_plan_that_they_gave(pitwall, release):
    status, out, err = pitwall("plan", release / "team" / "race.toml", "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["status"] == "optimal"
    assert abs(json.loads(out)["total_laps"] - 171) <= 1


def test_every_value_in_the_race_car_and_track_files_is_read(release):
    team = release / "team"
    race_file, car_file, track_file = (
        tomllib.loads((team / f"{name}.toml").read_text(encoding="utf-8"))
        for name in ("race", "car", "track")
    )
    loaded = read_race_file(team / "race.toml")
    race = loaded.race
    tables = vars(race) | {"race": race.event, "mqtt": loaded.mqtt, "channels": loaded.channels}
    written = dict(leaves(race_file | {"car": car_file}))
    for key in ("format",), ("car", "format"), ("track", "file"):
        del written[key]
    for (table, *keys), value in written.items():
        read = tables[table]
        for key in keys:
            read = getattr(read, key)
        assert read == value or read == parse_duration(value), (table, keys)
    assert race.car == read_car_file(team / "car.toml")
    assert race.track.length == track_file["length_m"]
    named = [corner["name"] for corner in track_file["corners"] if "name" in corner]
    assert [name for _, name in race.track.corners] == named


def test_the_map_is_read_or_rebuilt(release, tmp_path, caplog):
    (stored,) = release.glob("*.npz")
    shutil.copy(stored, tmp_path)
    race = read_race_file(release / "team" / "race.toml").race
    found = find_or_build(race, tmp_path, tmp_path / "nothing bundled")
    with np.load(stored) as file:
        assert np.array_equal(load(stored).time_s, file["time_s"])
        np.testing.assert_allclose(found.final_s[:15], file["final_s"][:15], rtol=0.005)
    assert not caplog.records


def test_the_daemon_resumes_the_journal(release, journal, mosquitto):
    race, written = release / "team" / "race.toml", journal.read_bytes()
    with (
        PitWall(mosquitto.endpoint()) as wall,
        Serve(mosquitto.url, journal, race, "--resume") as daemon,
    ):
        daemon.wait_to_say("ready")
        state = wall.wait_for("state", plan_pending=False)
        assert wall.wait_for("plan", laps_completed=12)["status"] == "optimal"
    assert (state["lap"], state["stops_made"]) == (12, 1)
    assert (state["penalty_s"], state["charger_limit_kw"]) == (30, 420)
    assert "damaged" not in daemon.log
    assert journal.read_bytes().startswith(written)


def test_the_journal_replays(pitwall, release, journal):
    status, out, _ = pitwall("replay", journal, "--race", release / "team" / "race.toml", "--json")
    summary = json.loads(out.splitlines()[-1])["summary"]
    assert (status, summary["laps"], summary["stops"]) == (0, 12, 1)
