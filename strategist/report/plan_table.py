"""A plan as text that fits 80 columns, and as CSV."""

import csv
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table

from strategist.model.race import Race
from strategist.model.units import clock
from strategist.race.inputs import CarState
from strategist.report.compare import ComparedPlan
from strategist.report.stint_sheet import (
    broken_keys,
    driver_totals,
    kwh,
    lap_kwh,
    next_stop,
    stop_kinds,
)
from strategist.ui.formatting import count, printable
from telemetry.messages.plan import Plan

_WIDTH = 80
# Spreadsheets refer to columns by position, so a new one goes at the end.
_CSV_COLUMNS = (
    *("stint", "laps", "first_lap", "start_s", "drive_s", "soe_start_pct", "soe_end_pct"),
    *("battery_end_c", "motor_peak_c", "charge_s", "stop_s", "soe_leave_pct", "race", "car"),
    *("charge_kwh", "driver", "stop", "plan_breaks"),
    *("lap_time_s", "lap_energy_kwh", "battery_peak_c"),
)


def print_plan(race: Race, car: CarState, plan: Plan) -> None:
    console = plain_console()
    title = f"{race.event.name}: car {race.event.car_number}, {race.car.name}"
    console.print(printable(title), style="bold")
    verb = "Finished with" if plan.finished else "Plan:"
    timed = race.event.finish != "laps"
    console.print(
        f"{verb} {plan.total_laps} laps at {clock(plan.finish_s)}, "
        f"{count(plan.stops, 'stop')} to come"
        + f" ({plan.distance_laps:.2f} laps when time expires)"
        * timed
    )
    if plan.status == "no_plan":
        console.print("NO PLAN meets every demand; this is the best advice", style="bold red")
    if breaks := broken_keys(race, plan):
        console.print(f"ILLEGAL: this plan breaks {', '.join(breaks)}", style="bold red")
    for line in _advice(race, plan):
        console.print(line)
    if plan.stints:
        _print_table(_stint_table(race, plan))
        if totals := driver_totals(race, car, plan):
            table = make_table("Driver", "Total at the flag")
            for name, seconds in totals.items():
                table.add_row(name, clock(seconds))
            _print_table(table)
    for warning in plan.warnings:
        console.print(f"Warning: {printable(warning.text)}", style="bold")


def print_comparison(race: Race, rows: Sequence[ComparedPlan]) -> None:
    timed = race.event.finish != "laps"
    gap = ("Distance", "Behind") if timed else ("Behind, s",)
    table = make_table("Strategy", "Laps", *gap, "Stops", "Stint laps", "Finish")
    for row in rows:
        plan = row.plan
        behind = "illegal"
        if not row.breaks:
            behind = f"{row.behind_laps:z.2f}" if timed else f"{row.behind_s:z.1f}"
        table.add_row(
            row.name,
            str(plan.total_laps),
            *[f"{plan.distance_laps:.2f}"] * timed,
            behind,
            str(plan.stops),
            "-".join(map(str, row.stint_laps)),
            clock(plan.finish_s),
        )
    _print_table(table)
    for row in rows:
        if row.breaks:
            plain_console().print(f"Illegal: {row.name} breaks {', '.join(row.breaks)}")


def write_csv(path: Path, race: Race, plan: Plan) -> None:
    """One row for each stint. The byte-order mark makes spreadsheets read it as UTF-8."""
    kinds, breaks = stop_kinds(race, plan), " ".join(broken_keys(race, plan))
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, _CSV_COLUMNS, extrasaction="ignore")
        writer.writeheader()
        for number, (stint, kind) in enumerate(zip_longest(plan.stints, kinds), 1):
            names = {"race": race.event.name, "car": race.car.name, "driver": stint.driver or ""}
            row = stint.model_dump() | {key: _not_a_formula(name) for key, name in names.items()}
            writer.writerow(row | {"stint": number, "stop": kind, "plan_breaks": breaks})


def _not_a_formula(text: str) -> str:
    """Also where a spreadsheet splits cells at semicolons, so that one may start mid-text."""
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(text))


def _advice(race: Race, plan: Plan) -> list[str]:
    lines = []
    if plan.pit_lap is not None:
        window = f" (window {plan.window[0]}-{plan.window[1]})" if plan.window else ""
        lines.append(f"Next stop: end of lap {plan.pit_lap}{window}, {next_stop(race, plan)}")
    if plan.pit_lap_reason:
        lines.append(f"Not the cheapest lap: {plan.pit_lap_reason}")
    if queue := plan.queue:
        gap = f"Gap to the queue: {clock(queue.gap_s)}" + ", assumed" * queue.gap_assumed
        lines.append(
            gap + f"; catch up at up to {queue.catch_up_kph} km/h" * bool(queue.catch_up_kph)
        )
    if target := plan.lap_target:
        aim = f"Lap {target.lap}: {clock(target.time_s, 1)} on {target.energy_kwh:.2f} kWh"
        if target.power_cap_kw and target.power_cap_kw < race.car.motor.power_kw:
            aim += f", capped at {target.power_cap_kw:g} kW"
        if lifts := ", ".join(f"{lift.distance_m:.0f}" for lift in target.lift_points):
            aim += f"; lift at {lifts} m"
        lines += [aim, *[f"Slower than usual: {target.reason}"] * bool(target.reason)]
    if margin := plan.margin:
        parts = [] if margin.spare_s is None else [f"{margin.spare_s:.0f} s in hand"]
        if margin.one_more_s is not None:
            pace = f"{margin.one_more_per_lap_s:.2f} s a lap"
            parts.append(f"one lap more needs {margin.one_more_s:.0f} s ({pace})")
        lines += [f"Margin: {'; '.join(parts)}"] * bool(parts)
    return lines


def _stint_table(race: Race, plan: Plan) -> Table:
    kinds, rows = stop_kinds(race, plan), []
    for number, (stint, kind) in enumerate(zip_longest(plan.stints, kinds), 1):
        stop_s = stint.charge_s if kind == "charge" else stint.stop_s
        battery_c = stint.battery_end_c if stint.battery_peak_c is None else stint.battery_peak_c
        rows.append(
            {
                "#": str(number),
                "Driver": stint.driver,
                "Laps": str(stint.laps),
                "To\nlap": str(stint.first_lap + stint.laps - 1),
                "Start": clock(stint.start_s),
                "Drive": clock(stint.drive_s),
                "Mean\nlap": "-" if stint.lap_time_s is None else clock(stint.lap_time_s, 1),
                "kWh\na lap": lap_kwh(stint.lap_energy_kwh),
                "SoE %": f"{stint.soe_start_pct:.0f}-{stint.soe_end_pct:.0f}",
                "Peak °C\nbat/mot": f"{battery_c:.0f}/{stint.motor_peak_c:3.0f}",
                "Stop": f"{kind.removeprefix('driver ')} {clock(stop_s)}" if kind else "flag",
                "kWh": kwh(stint.charge_kwh) if kind == "charge" else None,
            }
        )
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    # The laps add up to the lap to stop on, and a start to the next, so these two go first.
    for spare in ("Laps", "Start", ""):
        table = make_table(*headings)
        for row in rows:
            table.add_row(*(row[heading] for heading in headings))
        if not spare or _squeezed_fits(table):
            break
        headings.remove(spare)
    return table


def _squeezed_fits(table: Table) -> bool:
    """Takes the padding out of a table that is too wide, and says whether it then fits."""
    measure = plain_console(10 * _WIDTH).measure
    if measure(table).maximum > _WIDTH:
        table.padding, table.show_edge = 0, False
    return measure(table).maximum <= _WIDTH


def make_table(*headings: str) -> Table:
    """Words stand on the left, and wrap where they do not fit; numbers stand on the right."""
    columns = (
        Column(heading, overflow="fold")
        if heading in ("Driver", "Strategy", "Left out")
        else Column(heading, justify="right", no_wrap=True)
        for heading in headings
    )
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)


def _print_table(table: Table) -> None:
    _squeezed_fits(table)
    plain_console().print(*[""] * (not table.show_edge), table, sep="\n")


def plain_console(width: int = _WIDTH) -> Console:
    return Console(width=width, markup=False, highlight=False, emoji=False)
