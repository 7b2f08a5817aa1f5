"""A plan as text that fits 80 columns, and as CSV."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table

from strategist.model.race import Race
from strategist.model.units import clock
from strategist.ui.formatting import count, printable
from telemetry.messages.plan import Plan, Stint


def print_plan(race: Race, plan: Plan) -> None:
    console = _console()
    title = f"{race.event.name}: car {race.event.car_number}, {race.car.name}"
    console.print(printable(title), style="bold")
    verb = "Finished with" if plan.finished else "Plan:"
    console.print(
        f"{verb} {plan.total_laps} laps at {clock(plan.finish_s)}, "
        f"{count(plan.stops, 'stop')} to come ({plan.distance_laps:.2f} laps when time expires)"
    )
    for line in _advice(plan):
        console.print(line)
    if plan.stints:
        console.print(_stint_table(plan.stints))
    for warning in plan.warnings:
        console.print(f"Warning: {warning.text}", style="bold")


def print_comparison(strategies: Sequence[tuple[str, Plan]]) -> None:
    table = _table("Strategy", "Laps", "Distance", "Behind", "Stops", "Stint laps", "Finish")
    table.columns[0].justify = "left"
    best = strategies[0][1]
    for name, plan in strategies:
        lengths = sorted({stint.laps for stint in plan.stints[:-1] or plan.stints} or {0})
        table.add_row(
            name,
            str(plan.total_laps),
            f"{plan.distance_laps:.2f}",
            f"{best.distance_laps - plan.distance_laps:.2f}",
            str(plan.stops),
            str(lengths[0]) if len(lengths) == 1 else f"{lengths[0]}-{lengths[-1]}",
            clock(plan.finish_s),
        )
    _console().print(table)


def write_csv(path: Path, race: Race, plan: Plan) -> None:
    """One row for each stint. The byte-order mark makes spreadsheets read it as UTF-8."""
    names = [_not_a_formula(name) for name in (race.event.name, race.car.name)]
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["stint", *Stint.model_fields, "race", "car"])
        for number, stint in enumerate(plan.stints, 1):
            writer.writerow([number, *stint.model_dump().values(), *names])


def _not_a_formula(text: str) -> str:
    """Also where a spreadsheet splits cells at semicolons, so that one may start mid-text."""
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(text))


def _advice(plan: Plan) -> list[str]:
    lines = []
    if plan.pit_lap is not None:
        stint = plan.stints[0]
        window = f" (window {plan.window[0]}-{plan.window[1]})" if plan.window else ""
        charge = f"charge {clock(stint.charge_s)} to {stint.soe_leave_pct:.0f} %"
        lines.append(f"Next stop: end of lap {plan.pit_lap}{window}, {charge}")
    if target := plan.lap_target:
        lines.append(f"Lap {target.lap}: {clock(target.time_s, 1)} on {target.energy_kwh:.2f} kWh")
    if margin := plan.margin:
        parts = [] if margin.spare_s is None else [f"{margin.spare_s:.0f} s in hand"]
        if margin.one_more_s is not None:
            pace = f"{margin.one_more_per_lap_s:.2f} s a lap"
            parts.append(f"one lap more needs {margin.one_more_s:.0f} s ({pace})")
        lines += [f"Margin: {'; '.join(parts)}"] * bool(parts)
    return lines


def _stint_table(stints: Sequence[Stint]) -> Table:
    table = _table(
        "#", "Laps", "To lap", "Start", "Drive", "SoE %", "Batt °C", "Motor °C", "Charge"
    )
    for number, stint in enumerate(stints, 1):
        table.add_row(
            str(number),
            str(stint.laps),
            str(stint.first_lap + stint.laps - 1),
            clock(stint.start_s),
            clock(stint.drive_s),
            f"{stint.soe_start_pct:.0f} to {stint.soe_end_pct:2.0f}",
            f"{stint.battery_end_c:.0f}",
            f"{stint.motor_peak_c:.0f}",
            "flag" if stint.soe_leave_pct is None else clock(stint.charge_s),
        )
    return table


def _table(*headings: str) -> Table:
    columns = (Column(heading, justify="right", no_wrap=True) for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)


def _console() -> Console:
    return Console(width=80, markup=False, highlight=False, emoji=False)
