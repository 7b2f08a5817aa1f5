import os
import tomllib

import pytest

from strategist.files.car_writer import write_car
from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.errors import InputError

VALUES = {
    "car.grip_lateral": 1.234,
    "car.motor.final_drive_efficiency": 0.91,
    "car.motor.loss.constant_w": 321.0,
    "car.motor.loss.force_w_per_n": 0.01,
    "car.charging.curve": "table",
    "car.charging.table_soe_pct": [0.0, 50.0, 100.0],
    "car.charging.table_kw": [90.0, 80.0, 10.0],
}
ASSIGNMENTS = [f"{key}={value}" for key, value in VALUES.items()]


@pytest.mark.parametrize("start", [(), ("--class", "road"), ("--class", "kart")])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_the_file_gives_the_new_car_and_keeps_every_old_line(
    pitwall, tmp_path, start, encoding, newline
):
    pitwall("init", tmp_path, *start)
    path = tmp_path / "car.toml"
    old = path.read_text("utf-8").replace("grip_lateral", "Grip_Lateral") + "# Größe\n"
    path.write_text(old, encoding, newline=newline)
    before = read_race_file(tmp_path)

    assert write_car(before, VALUES) == [path]
    assert read_race_file(tmp_path).race.car == with_overrides(before.race, ASSIGNMENTS).car
    new = path.read_bytes().decode(encoding).split(newline)
    assert all(line in new or f"# before the fit: {line}" in new for line in old.split("\n"))
    assert write_car(read_race_file(tmp_path), VALUES) == []


def test_a_legacy_code_page_is_not_converted(pitwall, tmp_path):
    pitwall("init", tmp_path)
    comment = "# Łódź\n".encode("cp1250")
    (tmp_path / "car.toml").write_bytes(comment + (tmp_path / "car.toml").read_bytes())
    write_car(read_race_file(tmp_path), VALUES)
    assert (tmp_path / "car.toml").read_bytes().startswith(comment)


def test_a_key_that_the_race_file_overrides_is_changed_there(pitwall, tmp_path):
    pitwall("init", tmp_path)
    race = tmp_path / "race.toml"
    race.write_text(race.read_text("utf-8").replace("[car]", "[car]\ngrip_lateral = 1.4"), "utf-8")
    assert write_car(read_race_file(race), VALUES) == [race, tmp_path / "car.toml"]
    assert read_race_file(race).race.car.grip_lateral == 1.234
    assert tomllib.loads((tmp_path / "car.toml").read_text("utf-8"))["grip_lateral"] == 1.56


def test_a_car_that_stands_in_the_race_file_with_an_inline_table(tmp_path):
    text = bundled("configs/classes/kart.toml").read_text("utf-8")
    path = tmp_path / "race.toml"
    path.write_text(text.replace("../..", bundled(".").as_posix()), "utf-8")
    before = read_race_file(path)
    write_car(before, VALUES)
    assert read_race_file(path).race.car == with_overrides(before.race, ASSIGNMENTS).car


def test_nothing_is_written_to_an_example_or_if_the_car_would_be_refused(pitwall, tmp_path):
    with pytest.raises(InputError, match="one of pitwall's examples"):
        write_car(read_race_file(), {})
    pitwall("init", tmp_path)
    before = (tmp_path / "car.toml").read_bytes()
    with pytest.raises(InputError, match="limit_c"):
        write_car(read_race_file(tmp_path), VALUES | {"car.motor.coolant_c": 158.0})
    assert (tmp_path / "car.toml").read_bytes() == before


def test_a_full_disk_leaves_the_old_file(pitwall, tmp_path, monkeypatch):
    def half_written(path, data):
        with path.open("wb") as file:
            file.write(data[:100])
        raise OSError(28, os.strerror(28))

    pitwall("init", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    monkeypatch.setattr("pathlib.Path.write_bytes", half_written)
    with pytest.raises(InputError, match="it is unchanged"):
        write_car(read_race_file(tmp_path), VALUES)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before
