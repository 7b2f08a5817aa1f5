import re

import numpy as np
import pytest

from strategist.cli.init import CLASSES
from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file
from strategist.model import physics
from strategist.model.charging import peak_power


def test_the_files_are_the_example_and_need_nothing_outside_their_directory(
    pitwall, tmp_path, race
):
    status, out, _ = pitwall("init", tmp_path / "new" / "race")
    assert status == 0 and "pitwall plan" in out
    moved = (tmp_path / "new" / "race").rename(tmp_path / "moved")
    assert "../" not in (moved / "race.toml").read_text("utf-8")
    written = read_race_file(moved / "race.toml").race
    assert (written.car, written.event, written.pit) == (race.car, race.event, race.pit)
    assert np.array_equal(written.track.curvature, race.track.curvature)


def test_every_commented_key_is_valid_when_uncommented(pitwall, tmp_path):
    pitwall("init", tmp_path)
    for path in (tmp_path / "race.toml", tmp_path / "car.toml"):
        path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text("utf-8")), "utf-8")
    loaded = read_race_file(tmp_path)
    assert loaded.race.rules.max_stint == 2400
    assert loaded.mqtt.ca_file == tmp_path / "ca.crt"
    assert loaded.channels.motor_c.field == "MotorTemp"


def test_nothing_is_written_where_a_file_would_be_overwritten(pitwall, tmp_path):
    (tmp_path / "car.toml").write_text("mine")
    status, _, err = pitwall("init", tmp_path)
    assert status == 2 and "already has car.toml" in err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("car.toml", "mine")]


def test_a_directory_that_cannot_be_made_gets_a_sentence(pitwall, tmp_path):
    (tmp_path / "file").touch()
    status, _, err = pitwall("init", tmp_path / "file")
    assert status == 2 and "cannot write" in err


@pytest.mark.parametrize("name", CLASSES)
def test_each_class_is_written_whole_and_called_typical(pitwall, tmp_path, name):
    status, out, _ = pitwall("init", tmp_path, "--class", name)
    written = read_race_file(tmp_path)
    source = read_race_file(bundled(f"configs/classes/{name}.toml")).race
    assert (status, written.notes) == (0, ())
    assert "typical of the class, not measured" in out
    for part in ("car", "event", "pit", "rules", "swap", "drivers", "flags", "start"):
        assert getattr(written.race, part) == getattr(source, part)
    assert np.array_equal(written.race.track.curvature, source.track.curvature)

    data_sheet = (tmp_path / "car.toml").read_text("utf-8").split("\n\n")[1]
    assert "data sheet" in data_sheet.splitlines()[0] and len(data_sheet.splitlines()) <= 8
    for key in ("mass_kg", "motor.power_kw", "battery.capacity_kwh"):
        assert f"\n{key} = " in data_sheet


def test_a_car_of_twice_the_size_has_the_same_temperatures_and_shares(pitwall, tmp_path):
    pitwall("init", tmp_path / "a", "--class", "road")
    sheet = ("--mass", 3800, "--power", 600, "--capacity", 144, "--drive", "rear")
    pitwall("init", tmp_path / "b", "--class", "road", *sheet)
    small, big = (read_race_file(tmp_path / name).race.car for name in "ab")
    assert (big.mass_kg, big.motor.power_kw, big.battery.capacity_kwh) == (3800, 600, 144)
    assert big.drive == "rear"

    def shares(car, size):
        terminal = physics.terminal_power(car, 30.0, size * 4e3) - 1e3 * car.auxiliary_kw
        short_circuit = physics.short_circuit_power(car.battery, car.battery.capacity / 2, 40)
        stored = physics.internal_power(car.battery, terminal, short_circuit)
        motor_heat = physics.motor_loss(car.motor, 30.0, size * 4e3)
        return (
            stored / size,
            physics.temperature_after(car.motor, 50, 300, motor_heat),
            physics.temperature_after(car.battery, 30, 300, stored - terminal),
            peak_power(car) / size,
            car.battery.floor_pct,
        )

    assert shares(big, 2) == pytest.approx(shares(small, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("args", "named"),
    [
        (("--mass", 900), "need --class"),
        (("--class", "lorry"), "single-seater"),
        (("--class", "prototype", "--power", 1), "too far from class prototype"),
    ],
)
def test_a_data_sheet_that_fits_no_class_writes_nothing(pitwall, tmp_path, args, named):
    status, _, err = pitwall("init", tmp_path / "new", *args)
    assert status == 2 and named in err
    assert not (tmp_path / "new").exists()
