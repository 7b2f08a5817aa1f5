"""The outcomes of the studies of the field, on the real 6 h races."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.validate


def study(name, public_data):
    """Each of its tables, as rows of cells by their first."""
    files = sorted((public_data / "timing").rglob("*_6h*.csv"))
    assert len(files) == 6
    command = [sys.executable, "-m", f"benchmarks.{name}", *files]
    text = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    tables = ([line[2:-2].split(" | ") for line in t.splitlines()] for t in text.split("\n\n"))
    return [{row[0]: row[1:] for row in table} for table in tables]


def number(cell):
    return float(cell.split()[0].rstrip("%"))


def test_projected_laps_beat_scaled_laps_and_projected_places_do_not_beat_the_order(public_data):
    laps, places = study("projection", public_data)
    for when in ("3 h", "5 h", "All"):
        assert number(laps[when][0]) < number(laps[when][1])
    # Were the simulated order better by two standard errors, the standings should give it.
    difference, error = map(float, places["All"][2].split("±"))
    assert difference > -2 * error
    assert 65 <= number(laps["All"][4]) <= 90
    assert 75 <= number(places["All"][4]) <= 92


def test_most_stops_under_green_are_inferred_and_few_are_false(public_data):
    [table] = study("inferred_stops", public_data)
    _, precision, recall, _, caution_precision, caution_recall = map(number, table["All"])
    assert precision > 0.93 and recall > 0.85
    assert caution_precision > 0.88 and caution_recall > 0.3
