import re

import numpy as np

from strategist.files.race_file import read_race_file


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
