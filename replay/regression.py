"""Compares a replay's calls with those of saved plans."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from strategist.model.errors import InputError
from telemetry.errors import ReadError
from telemetry.journal.records import numbered_lines, parse_line, read_header
from telemetry.messages.plan import Plan

SCHEMA = 1
# Smaller differences do not matter to the pit wall, and can be another machine's rounding.
SOE_TOLERANCE_PCT = 1.0
CHARGE_TOLERANCE_S = 5.0


@dataclass(frozen=True)
class RecordedCall:
    """The part of a plan that the pit wall acts on."""

    t_s: float
    laps_completed: int
    usable: bool
    pit_lap: int | None
    total_laps: int
    charge_s: float
    soe_leave_pct: float
    driver: str | None = None
    """Who drives on from the stop."""

    @classmethod
    def of(cls, plan: Plan) -> Self:
        stop = plan.current_stop or next(iter(plan.stints), None)
        charge = (stop.charge_s, stop.soe_leave_pct or 0.0) if stop else (0.0, 0.0)
        usable = plan.status != "no_plan"
        driver = next((stint.driver for stint in plan.stints[not plan.current_stop :]), None)
        laps = plan.pit_lap, plan.total_laps
        return cls(plan.t_s, plan.laps_completed, usable, *laps, *charge, driver)

    def agrees_with(self, other: "RecordedCall") -> bool:
        return (
            (self.laps_completed, self.usable) == (other.laps_completed, other.usable)
            and (self.pit_lap, self.total_laps) == (other.pit_lap, other.total_laps)
            and self.driver == other.driver
            and abs(self.charge_s - other.charge_s) <= CHARGE_TOLERANCE_S
            and abs(self.soe_leave_pct - other.soe_leave_pct) <= SOE_TOLERANCE_PCT
        )

    def __str__(self) -> str:
        if not self.usable:
            return "no plan"
        parts = [f"box lap {self.pit_lap}" if self.pit_lap else "no more stops"]
        if self.charge_s:
            parts.append(f"charge {self.charge_s:.0f} s to {self.soe_leave_pct:.0f} %")
        if self.driver:
            parts.append(f"then {self.driver}")
        return ", ".join([*parts, f"{self.total_laps} laps"])


@dataclass(frozen=True)
class Difference:
    """A call is None where that side has made no plan for the lap."""

    t_s: float
    lap: int
    saved: RecordedCall | None
    replayed: RecordedCall | None


def read_calls(path: Path) -> list[RecordedCall]:
    """The calls in the output of a headless `replay` or `demo`, or in a journal."""
    if path.is_fifo():
        raise InputError(f"{path} is a pipe; save the plans to a file")
    journal = read_header(path) is not None
    calls = []
    for number, line in numbered_lines(path):
        try:
            record = parse_line(line)
        except ReadError as error:
            if journal:  # A replay skips a journal's torn line too.
                continue
            raise InputError(f"{path}, line {number}: {error}; save the plans again") from error
        if "plan" in record or not (journal or "summary" in record):
            calls.append(_call(record.get("plan", record), f"{path}, line {number}"))
    if not calls:
        raise InputError(
            f"{path} holds no plans; save some with `pitwall replay LOG --headless > FILE`"
        )
    return calls


def differences(
    saved: Iterable[RecordedCall], replayed: Iterable[RecordedCall]
) -> Iterator[Difference]:
    """Compares the calls in force each time that either side makes a plan.

    A plan that only one side makes is therefore no difference, as long as it keeps the call.
    """
    sides = [*((call, 0) for call in saved), *((call, 1) for call in replayed)]
    sides.sort(key=lambda entry: entry[0].t_s)
    in_force: list[RecordedCall | None] = [None, None]
    for t_s, made in groupby(sides, key=lambda entry: entry[0].t_s):
        new: tuple[list[RecordedCall], list[RecordedCall]] = ([], [])
        for call, side in made:
            new[side].append(call)
        lap = max(call.laps_completed for call in new[0] + new[1])
        for turn in range(max(map(len, new))):
            for side, calls in enumerate(new):
                in_force[side] = calls[turn] if turn < len(calls) else in_force[side]
            old, now = (call if call and call.laps_completed == lap else None for call in in_force)
            if (old or now) and not (old and now and old.agrees_with(now)):
                yield Difference(t_s, lap, old, now)


def _call(record: object, place: str) -> RecordedCall:
    schema = record.get("schema") if isinstance(record, dict) else None
    if isinstance(schema, int) and schema > SCHEMA:
        raise InputError(
            f"{place}: the plan has schema {schema}, and this pitwall reads {SCHEMA}; "
            "upgrade pitwall"
        )
    try:
        call = RecordedCall.of(Plan.model_validate(record))
    except ValidationError as error:
        field = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(
            f"{place} is not a plan ({field}: {error.errors()[0]['msg'].lower()}); "
            "give the output of `pitwall replay LOG --headless`, or a journal"
        ) from error
    if not math.isfinite(call.t_s):
        raise InputError(f"{place}: t_s is {call.t_s}; save the plans again")
    return call
