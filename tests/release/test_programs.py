"""A program written against a release keeps working: flags, commands and Python names."""

import argparse
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import strategist
from strategist.cli.main import build_parser

ROOT = Path(__file__).parents[2]
FLAGS = json.loads((Path(__file__).parent / "b1b3a05" / "flags.json").read_text())
# These also take `--json` for `--headless`, which flags.json leaves out.
JSON_ALIAS = {"demo", "replay"}


def parser_of(command):
    parser = build_parser()
    for word in command.split():
        (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
        parser = commands.choices[word]
    return parser


def python(*args):
    done = subprocess.run([sys.executable, *args], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_accepted(command):
    released = {*FLAGS[command], *(["--json"] if command in JSON_ALIAS else [])}
    assert released <= set(parser_of(command)._option_string_actions)


def test_the_python_names_take_the_same_arguments_and_give_the_same_kinds(release):
    race = strategist.load_race(
        path=release / "team" / "race.toml", overrides={"race.duration": "1h"}
    )
    plan = strategist.plan_race(race=race, solver="dp", stops=2)
    advisor = strategist.Advisor(race=race, solver="dp")
    assert advisor.plan is None
    sample = {"t_s": 1534.5, "lap": 12, "soe_pct": 63.2, "battery_c": 44.1, "motor_c": 141.0}
    assert advisor.advise(message=sample) is advisor.plan

    assert isinstance(race, strategist.Race)
    assert isinstance(plan, strategist.Plan)
    assert (plan.schema_version, plan.stops, advisor.plan.laps_completed) == (1, 2, 12)
    fields = json.loads((release / "schemas" / "plan.json").read_text())["properties"]
    assert set(fields) <= set(json.loads(plan.model_dump_json()))
    assert all(hasattr(plan, name) for name in set(fields) - {"schema"})
    with pytest.raises(ValueError, match="frozen"):
        plan.stops = 0
    with pytest.raises(strategist.InputError):
        strategist.load_race(None, {"race.duration": "long"})
    for function in strategist.plan_race, strategist.Advisor:
        assert inspect.signature(function).parameters["solver"].default == "misocp"


def test_python_m_strategist_is_the_command():
    assert python("-m", "strategist", "--help").startswith("usage: pitwall")


def test_python_m_telemetry_schemas_writes_every_schema(release, tmp_path):
    python("-m", "telemetry.schemas", tmp_path)
    for released in (release / "schemas").iterdir():
        assert json.loads((tmp_path / released.name).read_text())["title"] == released.stem


def test_python_m_benchmarks_still_has_each_benchmark_by_name():
    released = [
        "replan",
        "startup",
        "stint",
        "library",
        "daemon",
        "endurance",
        "screen",
        "replay",
        "readers",
    ]
    assert set(released) <= set(re.findall(r"\w+", python("-m", "benchmarks", "--help")))


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmarks need a POSIX system")
def test_every_module_of_the_benchmarks_imports():
    files = (path.relative_to(ROOT).with_suffix("") for path in ROOT.glob("benchmarks/**/*.py"))
    python("-c", "\n".join(f"import {'.'.join(file.parts)}" for file in files))


def test_python_m_benchmarks_validation_takes_the_same_flags():
    usage = python("-m", "benchmarks.validation", "--help")
    assert all(
        word in usage for word in ("--line", "--only", "paper", "solvers", "grid", "library")
    )


@pytest.mark.validate
@pytest.mark.parametrize(
    ("command", "prints"),
    [
        ("benchmarks readers", "| Work | Measured |"),
        ("benchmarks.validation --only solvers", "| Limit | Laps |"),
        ("benchmarks.validation.paper", "drag_area_m2 = "),
    ],
)
def test_the_slow_commands_run_to_their_end(command, prints):
    assert prints in python("-m", *command.split())
