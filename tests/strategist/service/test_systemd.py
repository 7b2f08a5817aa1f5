"""The runbook's steps against the shipped unit, with a stand-in for systemd."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from strategist.cli.main import build_parser
from strategist.files.paths import bundled

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the steps are for Linux")

RUNBOOK = (Path(__file__).parents[3] / "docs" / "runbook.md").read_text(encoding="utf-8")
SPECIFIERS = {"%i": "7", "%t": "/run", "%C": "/var/cache"}


@pytest.fixture
def under_root(tmp_path):
    for folder in ("run", "var/lib/pitwall/7", "opt/pitwall/bin"):
        (tmp_path / folder).mkdir(parents=True)
    return lambda text: re.sub(r"/(?=(run|var|opt|etc)\b)", f"{tmp_path}/", text)


@pytest.fixture
def unit(under_root):
    text = bundled("configs/pitwall@.service").read_text().replace("\\\n", "")
    text = under_root(re.sub("%[itC]", lambda found: SPECIFIERS[found[0]], text))
    return dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))


@pytest.fixture
def step(under_root):
    def run(heading, **variables):
        script = re.search(rf"### {heading}\n.*?```sh\n(.*?)```", RUNBOOK, re.DOTALL)[1]
        command = ["sh", "-ec", "systemctl() { :; }\n" + under_root(script)]
        return subprocess.check_output(command, env=os.environ | variables, text=True)

    return run


@pytest.fixture
def start(unit, under_root):
    """The daemon's arguments at one start of the unit."""

    def arguments():
        once = Path(unit["EnvironmentFile"].removeprefix("-"))
        variables = dict(re.findall(r"(\w+)=(.*)", once.read_text() if once.exists() else ""))
        variables["STATE_DIRECTORY"] = under_root(f"/var/lib/{unit['StateDirectory']}")
        line = re.sub(r"\$\{?(\w+)\}?", lambda name: variables.get(name[1], ""), unit["ExecStart"])
        subprocess.run(shlex.split(unit["ExecStartPost"].removeprefix("+")), check=True)
        return build_parser().parse_args(shlex.split(line)[1:])

    return arguments


def test_the_map_is_built_for_the_units_race_file_into_the_units_cache(unit, step, start):
    program = Path(unit["ExecStart"].split()[0])
    program.write_text('#!/bin/sh\necho "PITWALL_CACHE_DIR=$PITWALL_CACHE_DIR" "$@"\n')
    program.chmod(0o755)
    assert step("Build the map").split() == [unit["Environment"], "map", str(start().race)]


def test_fresh_holds_for_one_start_and_not_for_a_restart_after_a_crash(step, start):
    step("Begin a new race")
    assert [start().fresh, start().fresh] == [True, None]


def test_resume_puts_the_old_journal_where_every_start_finds_it_and_loses_neither(step, start):
    journal = start().journal
    journal.write_text("begun in error")
    journal.with_name("race.2026-06-13-031500.jsonl").write_text("the race")
    step("Go back to the last race", old="race.2026-06-13-031500.jsonl")
    assert [start().fresh, start().fresh] == [False, None]
    assert journal.read_text() == "the race"
    assert {path.read_text() for path in journal.parent.iterdir()} == {"the race", "begun in error"}
