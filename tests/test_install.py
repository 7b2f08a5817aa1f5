"""What differs between the Pythons and platforms that pitwall installs on."""

import asyncio
import json
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

from strategist.model.errors import SolverError
from strategist.stint.ocp import cone_program
from strategist.stint.ocp.socp import solve_stint
from tests.conftest import SelectorLoop
from tests.support.roads import CLUB, club, easy


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14", "3.15"])
@pytest.mark.parametrize(
    ("platform", "machine", "has_wheels"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", False),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", True),
        ("win32", "AMD64", True),
        ("win32", "ARM64", False),
        ("freebsd14", "amd64", False),
    ],
)
def test_qoco_is_asked_for_only_where_it_has_wheels(
    pytestconfig, python, platform, machine, has_wheels
):
    project = tomllib.loads(pytestconfig.inipath.read_text("utf-8"))["project"]
    target = {"python_version": python, "sys_platform": platform, "platform_machine": machine}
    needs = map(Requirement, project["dependencies"])
    names = {need.name for need in needs if not need.marker or need.marker.evaluate(target)}
    assert ("qoco" in names) == (has_wheels and python in ("3.11", "3.12", "3.13"))
    assert "clarabel" in names


@pytest.mark.validate
def test_a_stint_is_the_same_without_qoco(pitwall):
    command = ["stint", str(CLUB), "--laps", "3", "--charge", "3min", "--json"]
    hidden = "import runpy, sys; sys.modules['qoco'] = None"
    code = f"{hidden}; runpy.run_module('strategist', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", code, *command], capture_output=True, check=True)
    without, usual = json.loads(done.stdout), json.loads(pitwall(*command)[1])
    assert without["time_s"] == pytest.approx(usual["time_s"], abs=0.02)
    assert without["energy_kwh"] == pytest.approx(usual["energy_kwh"], rel=1e-3)
    assert done.stderr == b""


def test_a_solver_that_is_absent_is_not_said_to_have_failed(monkeypatch):
    failing = SimpleNamespace(solve=lambda: SimpleNamespace(x=[], status="NumericalError"))
    monkeypatch.setattr(cone_program, "qoco", None)
    monkeypatch.setattr(cone_program.clarabel, "DefaultSolver", lambda *problem: failing)
    with pytest.raises(SolverError, match="QOCO: not installed, Clarabel: NumericalError"):
        solve_stint(race := club(), easy(race))


async def test_async_tests_get_a_selector_loop_whatever_the_platform_would_give():
    assert isinstance(asyncio.get_running_loop(), SelectorLoop)
