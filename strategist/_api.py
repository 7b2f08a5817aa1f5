"""The public Python API, as `strategist` exports it."""

import json
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from strategist.files.paths import bundled, cache_dir
from strategist.files.race_file import read_race_file
from strategist.live import advisor
from strategist.model.errors import InputError
from strategist.model.race import Race
from strategist.race.inputs import CarState, PlannerInput, Solver
from strategist.race.planner import Planner
from strategist.stint.library.lap_library import LapLibrary
from strategist.stint.precompute import find_or_build
from telemetry.errors import ReadError
from telemetry.journal.records import PlanRecord, entry_of
from telemetry.messages.plan import Plan

__all__ = ["Advisor", "InputError", "Plan", "Race", "load_race", "plan_race"]


def load_race(
    path: str | PathLike[str] | None = None, overrides: Mapping[str, object] | None = None
) -> Race:
    """Reads a race file, or the bundled example. `overrides` has the keys of `--set`."""
    pairs = [f"{key}={_as_text(value)}" for key, value in (overrides or {}).items()]
    try:
        loaded = read_race_file(None if path is None else Path(path), pairs)
    except ReadError as error:
        raise InputError(str(error)) from error
    for note in loaded.notes:
        warnings.warn(note, stacklevel=2)
    return loaded.race


def plan_race(race: Race, *, solver: Solver = "misocp", stops: int | None = None) -> Plan:
    """The plan from the grid, with exactly so many `stops` if given."""
    _check(solver)
    if stops is not None and not 0 <= stops <= 1000:
        raise InputError(f"stops must be between 0 and 1000, not {stops}")
    inputs = PlannerInput(CarState.on_the_grid(race), stops=stops)
    return Planner(race, _library(race)).plan(inputs, solver)


class Advisor:
    """Follows one car through one race: messages in, plans out."""

    def __init__(self, race: Race, *, solver: Solver = "misocp") -> None:
        _check(solver)
        self._advisor = advisor.LiveAdvisor(race, _library(race), solver)

    @property
    def plan(self) -> Plan | None:
        """The latest plan."""
        return self._advisor.plan

    def advise(self, message: Mapping[str, object]) -> Plan | None:
        """Takes a `telemetry`, `control` or `timing` message, and gives any plan it calls for."""
        try:
            entry = entry_of(dict(message))
        except ReadError as error:
            raise InputError(str(error)) from error
        if entry is None or isinstance(entry, PlanRecord):
            raise InputError("that is neither a telemetry nor a control message, nor one of timing")
        return self._advisor.advise(entry)


def _as_text(value: object) -> str:
    """As it would be typed after `--set`."""
    if isinstance(value, list | tuple):
        return json.dumps(value, ensure_ascii=False, default=str)
    return str(value)


def _check(solver: str) -> None:
    if solver not in ("misocp", "dp"):
        raise InputError(f"solver must be 'misocp' or 'dp', not {solver!r}")


def _library(race: Race) -> LapLibrary:
    return find_or_build(race, cache_dir(), bundled("data")).library
