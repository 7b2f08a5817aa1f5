import csv
import json

import pytest

QUICK = ("plan", "--solver", "dp", "--set", "race.duration=1h")
MID_RACE = ("--time", "4:10:00", "--lap", "118", "--soe", "43", "--battery", "55", "--motor", "140")


def test_a_plan_from_mid_race_under_a_safety_car_has_the_fields_of_the_message(pitwall):
    status, out, _ = pitwall("plan", *MID_RACE, "--flag", "sc", "--flag-for", "10min", "--json")
    plan = json.loads(out)
    assert status == 0
    assert (plan["schema"], plan["solver"], plan["status"]) == (1, "misocp", "optimal")
    assert (plan["t_s"], plan["laps_completed"], plan["stints"][0]["first_lap"]) == (
        15000,
        118,
        119,
    )
    assert plan["stints"][0]["start_s"] + plan["stints"][0]["drive_s"] < 15600
    assert plan["stints"][-1]["charge_s"] == 0
    assert min(option["loss_s"] for option in plan["options"]) == 0


def test_the_comparison_fits_eighty_columns_and_nothing_beats_the_optimum(pitwall):
    status, out, _ = pitwall(*QUICK, "--compare")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 80
    table, _, illegal = out.split("Strategy")[1].partition("Illegal: ")
    assert illegal.startswith("flat out, heat ignored breaks car.")
    rows = {line[:24].strip(): line[24:].split() for line in table.splitlines()[2:]}
    laps = {name: int(cells[0]) for name, cells in rows.items() if cells}
    assert {"best stint repeated", "always to full", "2 stops"} < set(laps)
    assert laps["optimum"] == max(laps.values()) > laps["flat out, heat ignored"] + 2


def test_a_race_over_laps_is_compared_in_seconds_and_an_illegal_row_has_no_gap(pitwall):
    rules = ("--set", "race.finish=laps", "--set", "race.laps=3", "--set", "rules.min_stops=1")
    rows = {
        row["name"]: row
        for row in json.loads(pitwall(*QUICK, *rules, "--compare", "--json")[1])["compare"]
    }
    best, none, two = rows["optimum"], rows["0 stops"], rows["2 stops"]
    assert none["finish_s"] < best["finish_s"]
    assert (none["legal"], none["breaks"], none["behind_s"]) == (False, ["rules.min_stops"], None)
    assert two["behind_s"] == pytest.approx(two["finish_s"] - best["finish_s"], abs=0.01)


def test_names_stay_text_in_the_table_and_in_a_spreadsheet(pitwall, tmp_path):
    names = ("--set", "race.name==1+1;=2+2", "--set", "car.name=[red]x[/]")
    _, out, _ = pitwall(*QUICK, *names, "--csv", tmp_path / "stints.csv")
    assert "[red]x[/]" in out
    with (tmp_path / "stints.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["race"] for row in rows} == {"'=1+1;'=2+2"}
    assert f"Plan: {sum(int(row['laps']) for row in rows)} laps" in out


def test_a_gap_that_is_given_is_not_assumed(pitwall):
    _, out, _ = pitwall("plan", *MID_RACE, "--solver", "dp", "--flag", "sc", "--gap", "20s")
    assert "Gap to the queue: 0:20\n" in out
    assert "assumed" not in out


@pytest.mark.parametrize(
    ("args", "status", "words"),
    [
        (("--time", "1h"), 2, "--lap and --soe"),
        (("--soe", "120"), 2, "between 0 and 100"),
        (("--soe", "nan"), 2, "between 0 and 100"),
        (("--flag-for", "5min"), 2, "needs a caution"),
        (("--gap", "20s", "--flag", "fcy"), 2, "needs a flag with a queue"),
        (("--gap", "3min", "--flag", "sc"), 2, "must be under 147 s"),
        (("--stops", "1", "--set", "rules.min_stops=3"), 3, "rules.min_stops"),
        (("--stops", "3", "--stops-made", "2", "--set", "rules.max_stops=4"), 3, "rules.max_stops"),
        (("--driver-total", "1h"), 2, "write NAME=TIME"),
        (("--stops", "0", "--solver", "dp"), 3, "allow more stops"),
    ],
)
def test_a_question_with_no_answer_gets_a_sentence_and_its_status(pitwall, args, status, words):
    got, _, error = pitwall("plan", *args)
    assert got == status
    assert words in error


@pytest.mark.validate
@pytest.mark.parametrize(
    ("circuit", "laps", "stops"), [("Zandvoort", (167, 173), (12, 17)), ("Spa", (90, 130), (8, 30))]
)
def test_a_public_racing_line_gets_its_own_map_and_plan(pitwall, public_data, circuit, laps, stops):
    line = public_data / "tracks" / f"tum_raceline_{circuit}.csv"
    _, out, _ = pitwall(
        "plan", "--set", f"track.file={line}", "--set", "race.finish=distance", "--json"
    )
    plan = json.loads(out)
    print(circuit, plan["distance_laps"], plan["stops"])
    assert laps[0] <= plan["total_laps"] <= laps[1]
    assert stops[0] <= plan["stops"] <= stops[1]


def test_each_stints_mean_lap_adds_up_and_its_peak_is_its_hottest_moment(pitwall, race):
    stints = json.loads(pitwall(*QUICK, "--soe", 80, "--battery", 57, "--json")[1])["stints"]
    for stint in stints:
        used_kwh = (stint["soe_start_pct"] - stint["soe_end_pct"]) * race.car.battery.capacity_kwh
        assert stint["laps"] * stint["lap_time_s"] == pytest.approx(stint["drive_s"], abs=0.2)
        assert stint["laps"] * stint["lap_energy_kwh"] == pytest.approx(used_kwh / 100, abs=0.01)
        assert stint["battery_end_c"] <= stint["battery_peak_c"] <= race.car.battery.limit_c
    # The battery cools on the track, so its peak is at the start.
    assert stints[0]["battery_end_c"] < 55 < 57 <= stints[0]["battery_peak_c"] < 58
