import json
import statistics
import tomllib

import numpy as np
import pytest

from replay.sim.cautions import random_cautions
from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file
from strategist.fit.cautions import fit_cautions
from strategist.model.race import Flags
from telemetry.timing.al_kamel import read_timing
from tests.support.fields import CARS, CATCH_UP, HEADWAY_S, write_field

LENGTHS_S = (1000, 1400, 2400)
CAUTIONS = [
    *(
        (start, start + s, "SF", True)
        for start, s in zip((1000, 4000, 7400), LENGTHS_S, strict=True)
    ),
    (11_800, 12_300, "FCY", False),
]


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    return write_field(tmp_path_factory.mktemp("timing") / "laps.csv", CAUTIONS, 16_000)


def test_the_fit_finds_the_cautions_that_were_simulated(pitwall, season):
    result = json.loads(pitwall("fit", "cautions", season, "--json")[1])
    fitted, (whole, fcy, sc) = result["set"], (fit["derived"] for fit in result["fits"])
    assert (fitted["flags.sc.queue"], fitted["flags.fcy.queue"]) == (True, False)
    assert (fitted["flags.sc.speed_kph"], fitted["flags.fcy.speed_kph"]) == (90, 90)
    # The line sees a restart only when the queue next comes by.
    assert fitted["flags.sc.usual_length"] == pytest.approx(1400, abs=100)
    spread = statistics.stdev(np.log(LENGTHS_S))
    assert fitted["flags.sc.length_spread"] == pytest.approx(spread, abs=0.04)
    # Some cars reach the queue within their quickest lap.
    assert CATCH_UP <= fitted["flags.sc.catch_up"] < CATCH_UP + 0.1
    assert fitted["flags.sc.queue_length"] == pytest.approx((CARS - 1) * HEADWAY_S, abs=1)
    assert "flags.fcy.catch_up" not in fitted
    assert (fcy["share"], sc["share"], sc["usual_length_samples"]) == (0.25, 0.75, 3)
    assert sc["lap_ratio"] == pytest.approx(2, abs=0.02)
    assert whole["mean_green_s"] == pytest.approx((16_000 - 5300) / 4, rel=0.03)


def test_the_output_loads_in_a_race_file(pitwall, season, tmp_path):
    car, track = (bundled(name).as_posix() for name in ("configs/car.toml", "data/zandvoort.toml"))
    out = pitwall("fit", "cautions", season)[1]
    (tmp_path / "race.toml").write_text(f"car.file = '{car}'\ntrack.file = '{track}'\n{out}")
    flags = read_race_file(tmp_path / "race.toml").race.flags
    assert flags.sc == Flags().sc.model_copy(update=tomllib.loads(out)["flags"]["sc"])
    assert flags.sc.speed_kph == 90


def test_one_caution_gives_no_spread_and_a_file_without_kph_no_speed(pitwall, tmp_path):
    path = write_field(tmp_path / "laps.csv", [(500, 1700, "SF", True)], 2500, kph=False)
    status, out, _ = pitwall("fit", "cautions", path)
    assert status == 0
    assert set(tomllib.loads(out)["flags"]["sc"]) == {
        "usual_length",
        "queue",
        "catch_up",
        "queue_length",
    }
    assert "speed_kph is not identified: it needs a whole lap under the flag, and the KPH" in out
    assert "length_spread is not identified" in out


def test_cautions_cut_off_by_the_start_a_stoppage_or_the_finish_give_no_length(tmp_path):
    cautions = [(0, 600, "SF", True), (600, 1500, "RF", False), (1500, 2000, "SF", True)]
    path = write_field(tmp_path / "laps.csv", [*cautions, (3000, 9000, "SF", True)], 3600)
    _, sc, red = fit_cautions([read_timing(path)])
    assert "cut off" in sc.unidentified["usual_length"]
    assert (sc.derived["cautions"], set(red.values)) == (2, {"usual_length"})


def test_a_race_with_no_caution_only_adds_green_time(pitwall, season, tmp_path):
    green = write_field(tmp_path / "green.csv", [], 1000)
    status, _, err = pitwall("fit", "cautions", green)
    assert status == 2
    assert f"no caution in {green}" in err
    alone, both = (
        fit_cautions([read_timing(path) for path in paths])[0].derived["mean_green_s"]
        for paths in ([season], [season, green])
    )
    assert both - alone == pytest.approx(1000 / 4, abs=25)


def test_a_file_that_is_not_timing_is_refused(pitwall, tmp_path):
    (tmp_path / "log.csv").write_text("time,speed\n0,10\n1,12\n")
    status, _, err = pitwall("fit", "cautions", tmp_path / "log.csv")
    assert status == 2
    assert "a timing file is the lap analysis CSV" in err
    assert "as --race" in pitwall("fit", "cautions", bundled("configs/race.toml"))[2]


def test_the_example_race_shows_the_defaults(race):
    assert race.flags == Flags()


@pytest.mark.validate
def test_the_defaults_and_the_random_cautions_are_those_of_the_real_races(public_data):
    whole, *fits = fit_cautions([read_timing(p) for p in public_data.glob("timing/**/*.csv")])
    duration_s = 4e8
    drawn = random_cautions(duration_s, seed=0)
    green_s = duration_s - sum(period.end_s - period.start_s for period in drawn)
    assert green_s / len(drawn) == pytest.approx(whole.derived["mean_green_s"], rel=0.04)
    assert [fit.table for fit in fits] == ["flags.fcy", "flags.sc", "flags.red"]
    for fit in fits:
        flag = fit.table.removeprefix("flags.")
        fitted = {key: value for key, value in fit.values.items() if key != "speed_kph"}
        defaults = Flags().caution(flag).model_dump(include=set(fitted))
        assert defaults == pytest.approx(fitted, rel=0.03)
        logs = np.log([period.end_s - period.start_s for period in drawn if period.flag == flag])
        assert len(logs) / len(drawn) == pytest.approx(fit.derived["share"], abs=0.02)
        assert np.exp(np.median(logs)) == pytest.approx(fitted["usual_length"], rel=0.04)
        assert logs.std() == pytest.approx(fitted.get("length_spread", 0.5), abs=0.05)
