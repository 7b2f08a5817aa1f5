import re

import pytest

from strategist.files.race_file import read_race_file, with_overrides
from strategist.files.rule_checks import idle_rules
from strategist.model.errors import InputError

LAPS = "race.finish=laps race.laps=24"


@pytest.mark.parametrize(
    ("overrides", "also_named"),
    [
        ("rules.min_stops=3 rules.max_stops=2", ""),
        ("rules.max_stops=0 rules.max_stint=5h", "race.duration"),
        ("rules.max_stops=2 rules.max_stint=30min", "race.duration"),
        ("race.laps=24 rules.max_stops=1 rules.max_stint=5min", ""),
        ("rules.max_stops=2 drivers.max_at_a_time=1h", ""),
        ("rules.max_stops=0 drivers.max_total=4h", ""),
        ("drivers.names=A,B drivers.max_total=1h", "race.duration"),
        ("drivers.names=A,B drivers.min_total=4h", "race.duration"),
        ("drivers.min_total=2h drivers.max_total=1h", ""),
        ("drivers.names=A,B,C drivers.min_total=1h rules.max_stops=1", ""),
        ("drivers.min_total=2.5h drivers.max_at_a_time=2h rules.max_stops=2", ""),
        ("race.laps=1 drivers.min_total=1min", ""),
        ("drivers.names=none drivers.max_at_a_time=1h drivers.min_rest=1h", ""),
        ("drivers.names=A drivers.max_at_a_time=1h", "drivers.min_rest"),
        ("rules.min_stops=1 rules.window_time=7h,8h", "race.duration"),
        ("rules.min_stops=1 rules.window_time=1,2", ""),
        ("rules.min_stops=3 rules.window_time=60min,61min", ""),
        ("rules.min_stops=1 rules.max_stops=1 rules.window_time=4h,5h rules.max_stint=3.5h", ""),
        ("rules.min_stops=1 rules.window_laps=900,950", "race.duration"),
        ("rules.min_stops=1 rules.window_laps=24,30 race.laps=24", ""),
        ("rules.min_stops=3 rules.window_laps=10,11", ""),
        ("rules.min_stops=1 rules.window_laps=100,120 rules.window_time=10min,20min", ""),
        ("rules.min_stops=1 rules.window_soe_pct=0.4,0.6", ""),
        ("swap.packs=3 swap.charge_kw=20", "swap.time"),
    ],
)
def test_rules_that_contradict_each_other_are_all_named(race, overrides, also_named):
    context = ["drivers.names=A,B"] + ["race.finish=laps"] * ("race.laps" in overrides)
    with pytest.raises(InputError) as caught:
        with_overrides(race, [*context, *overrides.split()])
    for key in re.findall(r"([\w.]+)=", overrides) + also_named.split():
        assert key in str(caught.value)


@pytest.mark.parametrize(
    "overrides",
    [
        "rules.min_stops=2 rules.max_stops=2",
        "rules.max_stops=0 rules.max_stint=6h",
        "charger.limit_kw=11 rules.max_stops=2 rules.max_stint=30min",
        "charger.limit_kw=22 drivers.names=A,B drivers.max_total=1h",
        "swap.time=90 swap.packs=2 swap.charge_kw=11 rules.max_stops=2 rules.max_stint=30min",
        "drivers.names=A drivers.max_at_a_time=1h drivers.min_rest=2h rules.max_stops=2",
        "drivers.names=A drivers.max_at_a_time=7h",
        "race.duration=10min drivers.names=A,B drivers.min_total=305s",
        "rules.min_stops=2 rules.window_laps=10,11",
        f"{LAPS} rules.min_stops=1 rules.window_laps=23,40",
        f"{LAPS} rules.min_stops=1 rules.window_time=7h,8h",
        f"{LAPS} rules.min_stops=200 rules.max_stint=60",
    ],
)
def test_rules_that_only_a_solve_can_judge_are_accepted_with_no_note(race, overrides):
    assert not list(idle_rules(with_overrides(race, overrides.split())))


@pytest.mark.parametrize(
    "overrides",
    [
        "rules.window_laps=900,950",
        "rules.max_charge_kwh=0 swap.time=60",
        "swap.charge_kw=20 swap.time=60",
        "drivers.change=60 drivers.names=A",
    ],
)
def test_a_key_with_no_effect_gets_a_note(overrides):
    (note,) = read_race_file(None, overrides.split()).notes
    assert note.startswith(f"{overrides.partition('=')[0]} will have no effect")
