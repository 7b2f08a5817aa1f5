"""Lap time against energy as text and JSON: the model's laps, and those of a practice session."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from strategist.fit.result import Chart, ChartSeries
from strategist.model.car import Thermal
from strategist.model.race import Race
from strategist.model.units import KWH, clock
from strategist.report.plan_table import make_table, plain_console
from strategist.report.stint_sheet import lap_kwh
from strategist.stint.lp.lap_model import LapModel
from strategist.ui.formatting import printable

if TYPE_CHECKING:
    import pandas as pd

# The table has a row for each such step in energy; the JSON has every lap.
_ENERGY_STEP = 0.9
# Laps slower than this over flat out are left off the table and the chart.
_SLOWEST_SHOWN = 1.6


def pace_rows(race: Race, lap_model: LapModel) -> list[dict[str, float]]:
    """The flying laps that no mix of others beats on the same energy, from flat out down."""
    lap, battery = lap_model.flying, race.car.battery
    usable = battery.capacity * (1 - race.reserve.soe_pct / 100) - battery.floor

    def steady_c(part: Thermal, heat: float, seconds: float) -> float:
        return round(part.coolant_c + heat / seconds / part.cooling_w_per_k, 1)

    motor_heat = lap_model.profiles(lap.kind, None).motor_heat.sum(axis=1)
    return [
        {
            "time_s": round(float(lap.time[row]), 3),
            "energy_kwh": round(float(lap.energy[row] / KWH), 5),
            "laps_on_a_pack": round(float(usable / lap.energy[row]), 1),
            "motor_steady_c": steady_c(race.car.motor, motor_heat[row], lap.time[row]),
            "battery_steady_c": steady_c(battery, lap.battery_heat[row], lap.time[row]),
        }
        for row in reversed(lap_model.frontier)
    ]


def print_pace(race: Race, rows: list[dict[str, float]]) -> None:
    console, car, shown = plain_console(), race.car, rows[:1]
    for row in _racing(rows):
        shown += [row] * (row["energy_kwh"] < _ENERGY_STEP * shown[-1]["energy_kwh"])
    table = make_table(
        *("Lap", "kWh", "Slower,\ns", "Saves,\n%", "Laps on\na pack"),
        *("Motor\nsettles, °C", "Battery\nsettles, °C"),
    )
    for row in shown:
        heat = (row["motor_steady_c"], car.motor), (row["battery_steady_c"], car.battery)
        table.add_row(
            clock(row["time_s"], 1),
            lap_kwh(row["energy_kwh"]),
            f"{row['time_s'] - rows[0]['time_s']:.1f}",
            f"{100 * (1 - row['energy_kwh'] / rows[0]['energy_kwh']):.0f}",
            f"{row['laps_on_a_pack']:.1f}",
            *("too hot" if celsius > part.limit_c else f"{celsius:.0f}" for celsius, part in heat),
        )
    console.print(printable(f"Flying laps of {race.track.name}: {car.name}"), style="bold")
    console.print(table)
    console.print("A pace that is too hot can be held only until the part reaches its limit.")


def pace_chart(rows: list[dict[str, float]]) -> Chart:
    energy, time = np.array([(row["energy_kwh"], row["time_s"]) for row in _racing(rows)]).T
    series = [ChartSeries("flying laps", energy, time)]
    return Chart("Lap time against energy", "energy for a lap (kWh)", "lap time (s)", series)


def print_practice(laps: "pd.DataFrame") -> None:
    """As comments, so that the whole output is TOML."""
    table = make_table("Lap", "Time", "kWh", "Model", "kWh", "Left out")
    for lap in laps.itertuples():
        model = (
            ("", "")
            if lap.left_out
            else (clock(lap.model_time_s, 1), lap_kwh(lap.model_energy_kwh))
        )
        time = clock(lap.time_s, 1) if np.isfinite(lap.time_s) else "-"
        table.add_row(str(lap.lap), time, lap_kwh(lap.energy_kwh), *model, printable(lap.left_out))
    with (console := plain_console()).capture() as captured:
        console.print(table)
    print(*(f"# {line}".rstrip() for line in captured.get().splitlines()[1:]), sep="\n")


def lap_rows(laps: "pd.DataFrame") -> list[dict[str, Any]]:
    fields = ["lap", "time_s", "energy_kwh", "model_time_s", "model_energy_kwh", "left_out"]
    rows = json.loads(laps[fields].to_json(orient="records", double_precision=5))
    return [row | {"left_out": row["left_out"] or None} for row in rows]


def _racing(rows: list[dict[str, float]]) -> list[dict[str, float]]:
    return [row for row in rows if row["time_s"] <= _SLOWEST_SHOWN * rows[0]["time_s"]]
