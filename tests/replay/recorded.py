"""Simulated races, and the layouts in which teams keep theirs."""

import csv
import json
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import get_args

import pytest

from replay.sim.cautions import Period, flag_messages
from replay.sim.race import Result, SimulatedRace, run_race
from strategist.files.race_file import with_overrides
from strategist.live.advisor import LiveAdvisor
from strategist.model.race import Race
from strategist.model.units import clock
from strategist.race.planner import Planner
from telemetry.messages.inbound import Flag, FlagControl, Telemetry

SHORT = ("race.duration=45min", "race.finish=distance")
"""A race that cannot be run without a stop."""
ARGUMENTS = (*(word for key in SHORT for word in ("--set", key)), "--solver", "dp")
YELLOW = (Period(1300.0, 1420.0, "fcy"),)

_CHANNELS = {
    "t_s": ("Time", "s"),
    "lap": ("Laps Completed", ""),
    "soe_pct": ("State of Charge", "%"),
    "battery_c": ("Battery Temp", "C"),
    "motor_c": ("Motor Temp", "C"),
    "in_pit": ("In Pit", ""),
    "charging": ("Charging", ""),
    "speed_kph": ("Ground Speed", "km/h"),
    "lap_distance_m": ("Lap Distance", "m"),
    "power_kw": ("Battery Power", "kW"),
}
_TITLES = {
    "plain": [],
    "motec": [
        ["Format", "MoTeC CSV File", "", "", "Workbook", ""],
        ["Venue", "Zandvoort", "", "", "Worksheet", ""],
        ["Comment", "simulated", "", "", "Session", ""],
        ["Sample Rate", "0.500", "Hz", "", "Start Time", "0.000", "s"],
        [],
        [],
    ],
    "aim": [
        ["Format", "AiM CSV File"],
        ["Comment", "simulated"],
        ["Time", "11:02 AM"],
        ["Sample Rate", "0.5"],
        [],
    ],
}
_TIMING_FLAGS = {"green": "GF", "fcy": "FCY", "sc": "SF", "red": "RF"}


_planners = {}


def shared_planner(race, library):
    """Planning is pure, so the many replays of one race need each plan worked out only once."""
    event = race.event.model_copy(update={"car_number": "1"})
    sections = (getattr(race, name) for name in vars(race) if name not in ("track", "event"))
    if (key := (race.track.length, event, *sections)) not in _planners:
        planner = _planners[key] = Planner(race, library)
        planner.plan = cache(planner.plan)
    return _planners[key]


@pytest.fixture(autouse=True)
def shared_planners(monkeypatch):
    monkeypatch.setattr("strategist.race.planner.Planner", shared_planner)


@dataclass(frozen=True, eq=False)
class Raced:
    race: Race
    messages: list
    plans: list
    result: Result

    @property
    def samples(self):
        return [message for message in self.messages if isinstance(message, Telemetry)]


@cache
def raced(race, library, overrides=SHORT, periods=YELLOW, alter=None):
    """The simulated car follows the advice, or each plan as `alter` changes it."""
    race = with_overrides(race, overrides)
    advisor, messages, plans = LiveAdvisor(race, library, "dp"), [], []

    def advise(message):
        messages.append(message)
        if (plan := advisor.advise(message)) is None:
            return None
        plans.append(plan)
        return alter(plan) if alter else plan

    result = run_race(SimulatedRace(race, flag_messages(periods), push_std=0), advise)
    return Raced(race, messages, plans, result)


def write_bare(path, messages):
    path.write_text("".join(m.model_dump_json(exclude_none=True) + "\n" for m in messages))
    return path


def write_log(path, messages, layout):
    """A flag stands in the row of the sample at its time, so cautions must begin on a sample."""
    rows = []
    for message in messages:
        if isinstance(message, FlagControl):
            assert message.t_s == rows[-1][0]
            rows[-1][-1] = get_args(Flag).index(message.flag)
        else:
            values = [getattr(message, name) for name in _CHANNELS]
            rows.append([*(value + 0 for value in values), rows[-1][-1] if rows else 0])
    names, units = zip(*_CHANNELS.values(), ("Flag", ""), strict=True)
    gap = {"plain": [], "motec": [[], []], "aim": [[]]}[layout]
    with path.open("w", newline="") as file:
        quoting = csv.QUOTE_MINIMAL if layout == "plain" else csv.QUOTE_ALL
        csv.writer(file, quoting=quoting).writerows([*_TITLES[layout], names, units, *gap, *rows])
    return path


def timed_laps(samples, periods=()):
    """What a timekeeper sees: each lap's end, whether in the pit lane, lane time, and flag."""
    laps, entered_s, lane_s = [], None, 0.0
    for before, sample in pairwise(samples):
        if sample.in_pit and not before.in_pit:
            entered_s = sample.t_s
        elif before.in_pit and not sample.in_pit and entered_s:
            lane_s = (before.t_s + sample.t_s) / 2 - entered_s
        if sample.lap > before.lap:
            flag = next((p.flag for p in periods if p.start_s <= sample.t_s < p.end_s), "green")
            laps.append((sample.t_s, sample.in_pit, lane_s, flag))
            lane_s = 0.0
    return laps


def write_timing(path, cars):
    """`cars` gives each number's `timed_laps`."""
    lines = [
        "NUMBER; LAP_NUMBER; LAP_TIME; CROSSING_FINISH_LINE_IN_PIT; ELAPSED;PIT_TIME;FLAG_AT_FL;"
    ]
    for number, laps in cars.items():
        before_s = 0.0
        for lap, (end_s, in_pit, lane_s, flag) in enumerate(laps, 1):
            times = clock(end_s - before_s, 3), "B" * in_pit, clock(end_s, 3)
            cells = number, lap, *times, clock(lane_s, 3) if lane_s else "", _TIMING_FLAGS[flag]
            lines.append("".join(f"{cell};" for cell in cells))
            before_s = end_s
    path.write_text("\n".join(lines) + "\n")
    return path


def steady_laps(count, lap_s, stops=()):
    """Even laps, with `stops` giving the seconds in the pit lane after each in-lap."""
    stops, laps, t_s = dict(stops), [], 0.0
    for lap in range(1, count + 1):
        lane_s = stops.get(lap - 1, 0.0)
        t_s += lap_s + lane_s
        laps.append((t_s, lap in stops, lane_s, "green"))
    return laps


def output_of(text):
    """The plans and the summary that a headless command printed."""
    *plans, last = map(json.loads, text.splitlines())
    return plans, last["summary"]


def timeless(plan):
    """A plan, as a model or as parsed JSON, without the time that it took to make."""
    fields = plan if isinstance(plan, dict) else json.loads(plan.model_dump_json())
    return fields | {"solve_ms": None}
