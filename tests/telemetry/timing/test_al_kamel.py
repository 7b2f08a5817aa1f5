import numpy as np
import pytest

from strategist.model.units import clock
from telemetry.errors import ReadError
from telemetry.tables.file_kind import table_kind
from telemetry.timing.al_kamel import read_timing
from telemetry.timing.cautions import TimedCaution

HEADER = "NUMBER; LAP_NUMBER; LAP_TIME; CROSSING_FINISH_LINE_IN_PIT; ELAPSED;PIT_TIME;FLAG_AT_FL;\n"
CARS = {"7": 2, "007": 1, "8": 3}


def race(laps_s, flags=None, cars=CARS):
    """Cars that cross the line a second apart, and all stop at the end of lap 2."""
    rows = [HEADER]
    for number, behind_s in cars.items():
        for lap, elapsed_s in enumerate(np.cumsum(laps_s) + behind_s, 1):
            times = clock(laps_s[lap - 1], 3), clock(elapsed_s, 3)
            pit = "B" * (lap == 2), "0:01:05.500" * (lap == 3)
            flag = "" if flags is None else flags.get(lap, "GF")
            rows.append(f"{number};{lap};{times[0]};{pit[0]};{times[1]};{pit[1]};{flag};\n")
    return "".join(rows)


@pytest.fixture
def timing(tmp_path):
    def read(text):
        (tmp_path / "timing.csv").write_text(text)
        return read_timing(tmp_path / "timing.csv")

    return read


def test_cars_007_and_7_are_kept_apart_in_their_finishing_order(timing):
    read = timing(race([100] * 37, {}))
    assert list(read.cars) == ["007", "7", "8"]
    car = read.car("7")
    assert (car.laps, car.elapsed_s, car.pit_laps, car.pit_times_s[2]) == (37, 3702, (2,), 65.5)
    assert read.leader_crossings_s[:2].tolist() == [101, 201]
    assert (read.duration_s, read.cautions, table_kind(read.path)) == (3600, (), "timing")
    with pytest.raises(ReadError, match="one of 7, 8, 007"):
        read.car("07")


def test_a_caution_runs_from_its_first_crossing_to_the_first_under_another_flag(timing):
    read = timing(race([100] * 9, {1: "SF", 4: "FCY", 5: "SF", 6: "SF", 9: "FF"}))
    spans = [(0, 201, "sc"), (401, 501, "fcy"), (501, 701, "sc")]
    assert read.cautions == tuple(TimedCaution(*span) for span in spans)


def test_a_stoppage_that_is_not_flagged_is_cut_out_of_its_caution(timing):
    read = timing(race([100] * 5 + [3000] + [100] * 3, {5: "FCY", 6: "FCY"}))
    assert read.cautions == (
        TimedCaution(501, 503, "fcy"),
        TimedCaution(503, 3501, "red", inferred=True),
        TimedCaution(3501, 3601, "fcy"),
    )


def test_one_car_in_its_garage_is_no_stoppage(timing):
    assert timing(race([100] * 5 + [3000, 100], {}, cars={"7": 0})).cautions == ()


def test_a_file_without_flags_has_its_cautions_inferred_from_slow_laps(timing):
    (caution,) = timing(race([100] * 10 + [170] * 3 + [110] * 10)).cautions
    assert (caution.flag, caution.inferred) == ("sc", True)
    assert (caution.start_s, caution.end_s) == pytest.approx((1002, 1512), abs=5)


@pytest.mark.parametrize("written", ["8.3E+00", "8,3E+00", "83e-1"])
def test_a_lap_time_may_have_a_spreadsheets_exponent(timing, written):
    text = race([8.3] * 5, {}).replace(";0:08.300;", f";{written};")
    assert written in text
    assert timing(text).winner.lap_times_s.tolist() == [8.3] * 5


@pytest.mark.parametrize("written", ["1:08.3E+00", "8.3E+", "8.3E+99", "8.3E+999", "-8.3E+00"])
def test_an_exponent_that_gives_no_time_is_refused(timing, written):
    with pytest.raises(ReadError, match="line 2: 'LAP_TIME' holds"):
        timing(race([8.3] * 5, {}).replace(";0:08.300;", f";{written};", 1))


def test_a_clock_that_wraps_after_a_day_runs_on(timing):
    text = race([3000] * 29, {}).replace(";24:10:0", ";0:10:0")
    assert timing(text).winner.elapsed_s == 87_001


def test_repeated_rows_count_once_and_missing_ones_are_noted(timing):
    rows = race([100] * 5, {}).splitlines(keepends=True)
    read = timing("".join(rows[:4] + rows[5:] + rows[1:3]))
    assert (read.car("7").laps, read.car("7").lap_numbers.tolist()) == (5, [1, 2, 3, 5])
    assert "not listed for the cars ['7']" in read.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("007;", "7;", "007 and 7"),
        (";1:01:4", ";01:4", "dropped the hours"),
        (";5:02.000", ";0.0035 d", "line 4: 'ELAPSED'"),
        (" ELAPSED", " TOTAL", "no column ELAPSED"),
    ],
)
def test_a_file_that_a_spreadsheet_has_spoilt_is_refused(timing, old, new, said):
    with pytest.raises(ReadError, match=said):
        timing(race([100] * 37, {}).replace(old, new))


@pytest.mark.parametrize(
    ("name", "cars", "winner", "second", "pit_laps", "flags"),
    [
        ("wec_2025_spa_6h", 36, ("51", 150, 21667.299), "50", (7, 25, 144), {"fcy", "sc"}),
        ("wec_2025_cota_6h", 36, ("6", 120, 21685.31), "50", (4, 17, 113), {"fcy", "sc", "red"}),
        ("wec_2024_le_mans_24h", 62, ("50", 311, 86515.856), "7", (26, 12, 298), {"fcy", "sc"}),
        ("wec_2020_spa_6h_noflags", 29, ("7", 143, 21602.534), "8", (6, 21, 125), {"sc"}),
        (
            "imsa_2024_watkins_glen_6h_comma",
            56,
            ("7", 148, 21670.521),
            "01",
            (6, 20, 131),
            {"sc", "red"},
        ),
    ],
)
def test_real_races_read_as_published(public_data, name, cars, winner, second, pit_laps, flags):
    read = read_timing(public_data / f"timing/{name}.csv")
    first = read.winner
    assert (first.number, first.laps, first.elapsed_s) == winner
    assert (len(read.cars), list(read.cars)[1]) == (cars, second)
    assert (len(first.pit_laps), first.pit_laps[0], first.pit_laps[-1]) == pit_laps
    assert read.duration_s == (86_400 if "24h" in name else 21_600)
    assert {caution.flag for caution in read.cautions} == flags
    edges = [edge for caution in read.cautions for edge in (caution.start_s, caution.end_s)]
    assert edges == sorted(edges)


def test_the_lap_length_comes_from_the_mean_speeds(public_data):
    assert read_timing(public_data / "timing/wec_2025_spa_6h.csv").lap_length_m == pytest.approx(
        7004, abs=1
    )


@pytest.mark.validate
@pytest.mark.parametrize("name", ["wec_2025_spa", "wec_2025_cota", "wec_2024_le", "imsa"])
def test_inferred_cautions_find_most_of_the_flagged_time(public_data, timing, name):
    (path,) = public_data.glob(f"timing/{name}*")
    flagged = read_timing(path)
    inferred = timing(path.read_text("utf-8").replace("FLAG_AT_FL", "HIDDEN"))
    seconds = np.arange(flagged.duration_s)
    true, found = (
        np.any([(c.start_s <= seconds) & (seconds < c.end_s) for c in read.cautions], axis=0)
        for read in (flagged, inferred)
    )
    # The flags miss some slow spells: at Spa the winner drove two 5 min laps under "GF".
    winner = flagged.winner
    lap_s = winner.lap_times_s[np.searchsorted(winner.crossings_s, seconds)]
    racing = ~true & (lap_s < 1.5 * winner.lap_times_s.min())
    print(f"{name}: {found[true].mean():.0%} of flagged time, {found[~true].mean():.0%} of green")
    print(f"{name}: {found[racing].mean():.0%} of the green time that the winner raced")
    assert found[true].mean() > 0.8
    assert found[racing].mean() < 0.1
