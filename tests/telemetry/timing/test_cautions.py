import json

import pytest

from replay.sources import open_recording
from strategist.cli.simulate import _read_cautions
from strategist.files.race_file import with_overrides
from strategist.stint.library.store import key_of
from telemetry.timing.al_kamel import read_timing
from tests.support.fields import write_field

LONG, SHORT = (500, 1700), (2500, 2620)


def read(tmp_path, cautions, fcy="auto", **field):
    return read_timing(write_field(tmp_path / "laps.csv", cautions, 3000, **field), fcy)


def flags(timing):
    return [caution.flag for caution in timing.cautions]


def test_an_fcy_that_bunches_the_field_is_a_safety_car_and_so_is_a_short_one_beside_it(tmp_path):
    timing = read(tmp_path, [(*LONG, "FCY", True), (*SHORT, "FCY", True)])
    assert flags(timing) == ["sc", "sc"]
    assert set(timing.winner.flags) == {"green", "sc", "finish"}
    assert "read as a safety car" in timing.notes[0]
    assert "--set timing.fcy=fcy" in timing.notes[0]


def test_a_long_fcy_that_keeps_the_gaps_is_a_speed_limit(tmp_path):
    timing = read(tmp_path, [(*LONG, "FCY", False)])
    assert flags(timing) == ["fcy"]
    assert "read as a speed limit" in timing.notes[0]


@pytest.mark.parametrize(("span", "flag"), [(LONG, "sc"), ((500, 750), "fcy")])
def test_length_decides_where_the_field_is_too_small_to_show_a_queue(tmp_path, span, flag):
    timing = read(tmp_path, [(*span, "FCY", False)], cars=3)
    assert flags(timing) == [flag]
    assert "median length" in timing.notes[0]


@pytest.mark.parametrize(("queue", "flag"), [(True, "sc"), (False, "fcy")])
def test_a_file_with_no_flags_is_judged_by_its_gaps_too(tmp_path, queue, flag):
    timing = read(tmp_path, [(*LONG, "FCY", queue)], flags=False)
    assert flags(timing) == [flag]
    assert set(timing.winner.flags) == {"green", flag}


def test_an_fcy_given_as_a_safety_car_joins_the_one_that_follows_it(tmp_path):
    timing = read(tmp_path, [(500, 700, "FCY", False), (700, 1700, "SF", True)], "sc")
    (caution,) = timing.cautions
    assert (caution.start_s, caution.end_s) == pytest.approx(LONG, abs=100)
    assert timing.notes == ()


def test_the_race_file_overrules_the_evidence_in_each_command(pitwall, race, tmp_path):
    path = write_field(tmp_path / "laps.csv", [(*LONG, "FCY", True)], 2000)
    overrule = "--set", "timing.fcy=code60"
    told = with_overrides(race, overrule[1:])
    assert key_of(told) == key_of(race)
    assert (
        json.loads(pitwall("inspect", path, "--json", *overrule)[1])["cautions"][0]["flag"]
        == "code60"
    )
    assert "[flags.code60]" in pitwall("fit", "cautions", path, *overrule)[1]
    assert [period.flag for period in _read_cautions(path, told)] == ["code60"]
    events = open_recording(path, told, library=None).events
    assert next(event.flag for event in events if getattr(event, "type", "") == "flag") == "code60"
    status, _, err = pitwall("inspect", path, "--set", "timing.fcy=vsc")
    assert status == 2
    assert "'auto', 'fcy', 'code60' or 'sc'" in err


@pytest.mark.validate
@pytest.mark.parametrize(("series", "files", "limits"), [("imsa", 3, 0), ("wec", 6, 15)])
def test_imsas_fcy_is_a_safety_car_and_wecs_a_speed_limit(public_data, series, files, limits):
    races = [read_timing(path) for path in public_data.glob(f"timing/**/{series}*.csv")]
    assert len(races) == files
    assert sum(flags(race).count("fcy") for race in races) == limits
