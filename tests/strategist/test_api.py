import re
from pathlib import Path

import pytest

import strategist

PAGE = Path(__file__).parents[2] / "docs" / "api.md"


def test_the_documented_example_runs_and_every_public_name_is_documented(capsys):
    text = PAGE.read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    names = {}
    exec(example, names)
    assert "stop at the end of lap" in capsys.readouterr().out
    assert names["advisor"].plan.laps_completed == 12
    assert all(f"`{name}" in text for name in strategist.__all__)


def test_bad_input_raises_the_one_public_error(race):
    with pytest.raises(strategist.InputError, match="mass_kg"):
        strategist.load_race(overrides={"car.mass_kg": -1})
    with pytest.raises(strategist.InputError, match="solver"):
        strategist.plan_race(race, solver="mosek")
    with pytest.raises(strategist.InputError, match="lap"):
        strategist.Advisor(race).advise({"t_s": 5, "soe_pct": 50})
