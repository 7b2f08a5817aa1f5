"""The example races: each loads, and can be raced on the advice without breaking a rule."""

import pytest

from replay.scoring.scores import Team, Trial, open_executor, race_policies
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from tests.support.examples import EXAMPLES, unlike

SEEDS = range(10)


def test_the_manual_lists_every_example(pytestconfig):
    manual = (pytestconfig.rootpath / "docs" / "examples.md").read_text("utf-8")
    listed = {line.split("`")[1] for line in manual.splitlines() if line.startswith("| `")}
    assert listed == {path.name for path in EXAMPLES.values()} != set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_loads_with_nothing_to_note(name):
    assert read_race_file(EXAMPLES[name]).notes == ()


@pytest.mark.validate
@pytest.mark.parametrize("name", EXAMPLES)
def test_raced_with_a_car_unlike_its_model_each_example_breaks_no_rule_or_limit(name):
    race = read_race_file(EXAMPLES[name]).race
    team = Team(race, load_map(race).library, "misocp")
    trials = [Trial(unlike(race, seed), (), seed, Sensors(noisy=True)) for seed in SEEDS]
    with open_executor() as executor:
        results = race_policies(team, trials, executor, ["live"])["live"]
    print(name, [(each.laps, round(each.finish_s), each.stops) for each in results])
    assert {seed: each.breaches for seed, each in enumerate(results) if each.breaches} == {}
    assert not any(each.stranded for each in results)
