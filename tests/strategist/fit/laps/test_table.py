import numpy as np
import pytest

from strategist.fit.data import open_files
from strategist.fit.laps.table import QUANTITIES, is_lap_table, read_laps
from telemetry.errors import ReadError


@pytest.fixture
def columns(tmp_path):
    def opened(text, *named):
        (tmp_path / "laps.csv").write_text(text, "utf-8")
        return open_files([tmp_path / "laps.csv"], QUANTITIES, named)[0]

    return opened


# The example's pack holds 57 kWh, of which 2.85 and 2.28 kWh are 5 and 4 %.
@pytest.mark.parametrize(
    "text",
    [
        "lap_time_s,energy_kwh\n118,2.85\n123.5,2.28\n",
        "lap_time_s,energy_kwh\n1:58,2.85\n2:03.5,2.28",
        "Friday practice\n\nLap;Lap time;Energy (Wh)\n1;1:58,0;2850\n2;2:03,5;2280\n",
        "Time (min)\tkWh\n1.96666667\t-2.85\n2.05833333\t-2.28\n",
        "1:58,2.85\n2:03.5,2.28\n",
        "lap time,SoC used (%)\n118,5\n123.5,4\n",
        "lap_time_s,soe_pct\n118,5\n123.5,4\n",
        "laptime,SoC start,SoC end\n118,90,85\n123.5,70,66\n",
    ],
)
def test_two_laps_as_people_type_them(columns, race, text):
    assert is_lap_table(columns(text))
    laps = read_laps(columns(text), race.car)
    assert laps.time_s.tolist() == pytest.approx([118, 123.5])
    assert laps.energy_kwh.tolist() == pytest.approx([2.85, 2.28])


def test_soe_at_the_line_gives_each_later_lap_with_the_error_of_whole_per_cents(columns, race):
    table = columns("lap,lap_time_s,soc\n7,130,90\n8,118,85\n9,123.5,81\n")
    laps = read_laps(table, race.car)
    assert laps.lap.tolist() == [7, 8, 9]
    assert laps.energy_kwh.tolist() == pytest.approx([np.nan, 2.85, 2.28], nan_ok=True)
    errors = np.diff(np.round(level := np.random.default_rng(0).uniform(0, 100, 9999)) - level)
    assert laps.energy_std_kwh[1] == pytest.approx(0.57 * errors.std(), rel=0.03)
    assert "SoE at the end of each lap" in table.notes[-1]


def test_a_note_leaves_a_lap_out_only_if_it_says_that_it_was_no_flying_lap(columns, race):
    notes = ["OUT", "", "no traffic", "traffic in T3", "flat out", "In-lap", "lift in T1"]
    notes += ["traffic and no grip", "without traffic"]
    text = "lap_time_s,energy_kwh,comment\n" + "".join(f"120,2.5,{note}\n" for note in notes)
    left_out = read_laps(columns(text), race.car).left_out
    assert [bool(reason) for reason in left_out] == [1, 0, 0, 1, 0, 1, 0, 1, 0]


def test_a_table_with_no_energy_is_refused_until_its_column_is_named(columns, race):
    text = "lap_time_s,Verbrauch\n118,2850\n123.5,2280\n"
    with pytest.raises(ReadError, match="--channel energy_kwh=COLUMN"):
        read_laps(columns(text), race.car)
    laps = read_laps(columns(text, "energy_kwh=Verbrauch:Wh"), race.car)
    assert laps.energy_kwh.tolist() == pytest.approx([2.85, 2.28])


def test_a_lap_after_a_missing_row_has_no_energy(columns, race):
    table = columns("lap,lap_time_s,soc\n1,130,90\n2,118,85\n4,119,75\n5,123.5,71\n")
    energy_kwh = read_laps(table, race.car).energy_kwh.tolist()
    assert energy_kwh == pytest.approx([np.nan, 2.85, np.nan, 2.28], nan_ok=True)


LAPS_S = np.append(np.random.default_rng(0).normal(120, 2, 99), 700).round(1)
CLOCK_S = np.arange(1000) / 2


@pytest.mark.parametrize(
    ("header", "cells", "is_table"),
    [
        ("lap time", LAPS_S, True),
        ("time", LAPS_S, True),
        ("lap_time_s", np.sort(LAPS_S), True),
        ("time", [118, 121, 125], True),
        ("time", [120, 241, 360, 482], False),
        ("lap time", CLOCK_S % 120, False),
        ("lap time", LAPS_S[(CLOCK_S // 120).astype(int)], False),
        ("time", CLOCK_S, False),
        ("time", 600 + CLOCK_S, False),
        ("time", [f"14:{t // 60:02.0f}:{t % 60:04.1f}" for t in CLOCK_S], False),
        ("time", [f"2026-05-01T14:{t // 60:02.0f}:{t % 60:04.1f}Z" for t in CLOCK_S], False),
    ],
)
def test_a_list_of_laps_is_told_from_a_log_whatever_its_clock(columns, header, cells, is_table):
    text = f"{header},soc\n" + "".join(f"{cell},50\n" for cell in cells)
    assert is_lap_table(columns(text)) == is_table
