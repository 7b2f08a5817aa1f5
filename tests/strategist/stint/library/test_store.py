import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.errors import InputError
from strategist.stint.library import builder, store
from strategist.stint.lp import regular
from strategist.stint.precompute import find_or_build
from tests.support.roads import club

DATA = bundled("data")
REBUILD = "rm data/*.npz, then for each example: PITWALL_CACHE_DIR=data pitwall map RACE"


@pytest.fixture
def builds(monkeypatch, race):
    """Counts what is built, and answers with the shipped map at once."""
    shipped, calls = store.load(DATA / store.key_of(race).file_name), []
    monkeypatch.setattr(
        builder, "build_library", lambda *_: calls.append("laps") or shipped.library
    )
    monkeypatch.setattr(regular, "build_map", lambda *_: calls.append("map") or shipped)
    return calls


def test_the_shipped_maps_are_those_of_the_examples_and_small(race):
    files = sorted(DATA.glob("*.npz"))
    assert [f.name for f in files] == sorted(store.key_of(r).file_name for r in (race, club())), (
        REBUILD
    )
    assert sum(file.stat().st_size for file in files) < 3e6


def test_the_shipped_map_holds_the_times_that_its_library_gives_today(race):
    shipped = store.load(DATA / store.key_of(race).file_name)
    fresh = regular.build_map(race, shipped.library)
    assert shipped.time_s == pytest.approx(fresh.time_s, rel=2e-4), REBUILD
    assert shipped.final_s == pytest.approx(fresh.final_s, rel=2e-4), REBUILD


def test_a_map_comes_back_as_it_was_saved(race, tmp_path):
    key = store.key_of(race)
    saved = store.load(DATA / key.file_name)
    loaded = store.load(store.save(saved, key, tmp_path))
    assert [path.name for path in tmp_path.iterdir()] == [key.file_name]
    assert np.array_equal(loaded.time_s, saved.time_s)
    for name, value in vars(saved.library).items():
        assert np.array_equal(getattr(loaded.library, name), value)
        assert np.asarray(value).dtype == np.float64


@pytest.mark.parametrize(
    ("override", "built"),
    [
        ("race.duration=24h", []),
        ("rules.handling=30s", []),
        ("reserve.soe_pct=5", []),
        ("car.name=other", []),
        ("car.motor.cooling_w_per_k=25", ["map"]),
        ("car.battery.cooling_w_per_k=250", ["map"]),
        ("charger.limit_kw=250", ["map"]),
        ("car.mass_kg=1251", ["laps", "map"]),
        ("car.motor.regen_power_kw=100", ["laps", "map"]),
        ("car.battery.short_circuit_full_kw=9000", ["laps", "map"]),
        ("pit.speed_limit_kph=80", ["laps", "map"]),
        ("track.reverse=true", ["laps", "map"]),
    ],
)
def test_only_what_a_change_touches_is_built_and_only_once(builds, tmp_path, override, built):
    changed = read_race_file(None, [override]).race
    for _ in range(2):
        find_or_build(changed, tmp_path, DATA)
    assert builds == built


def test_another_machine_s_rounding_gives_the_same_key(race):
    track = replace(race.track, curvature=race.track.curvature * (1 + 1e-13) - 1e-18)
    assert store.key_of(replace(race, track=track)) == store.key_of(race)


def test_rebuild_ignores_stored_maps(race, builds, tmp_path):
    find_or_build(race, tmp_path, DATA, rebuild=True)
    assert builds == ["laps", "map"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:90_000] + bytes(100) + data[90_100:],
        lambda data: (DATA / store.key_of(club()).file_name).read_bytes(),
    ],
    ids=["empty", "cut short", "overwritten", "another car's"],
)
def test_a_damaged_map_is_built_again(race, builds, tmp_path, caplog, damage):
    heavier = with_overrides(race, ["car.mass_kg=1300"])
    find_or_build(heavier, tmp_path, DATA)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    find_or_build(heavier, tmp_path, DATA)
    assert builds == ["laps", "map"] * 2
    assert caplog.text.count("damaged map") == 1
    assert store.load(file).final_s[0] > 0


def test_a_newer_format_is_refused_by_name(race, tmp_path):
    file = tmp_path / store.key_of(race).file_name
    np.savez(file, metadata=json.dumps({"format": 2}))
    with pytest.raises(InputError, match="has format 2"):
        find_or_build(race, tmp_path, DATA)


def test_a_cache_that_cannot_be_written_costs_only_a_warning(race, builds, tmp_path, caplog):
    (tmp_path / "file").touch()
    assert find_or_build(race, tmp_path / "file" / "cache", DATA, rebuild=True).final_s[0] > 0
    assert "PITWALL_CACHE_DIR" in caplog.text


def test_loading_a_stored_map_imports_no_solver():
    code = (
        "import sys; from strategist.cli.options import load_map\n"
        "from strategist.files.race_file import read_race_file\n"
        "load_map(read_race_file().race)\n"
        "print(*{'cvxpy', 'casadi', 'joblib'} & sys.modules.keys())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == ""
