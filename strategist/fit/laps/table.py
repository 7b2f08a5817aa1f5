"""Reads a table with a row for each lap: its time, and the energy or SoE that it used."""

import re

import numpy as np
import pandas as pd

from strategist.model.car import Car
from strategist.model.units import Array
from telemetry.tables.columns import Columns, Quantity
from telemetry.tables.dialect import key

QUANTITIES = {
    "lap_time_s": Quantity("the lap time", "s", ["lap time,laptime,time_s", "time"]),
    "energy_kwh": Quantity(
        "the energy used",
        "kWh",
        ["energy,energy used,lap energy,net energy,kwh,kwh used,kwh per lap", "consumption?,used?"],
    ),
    "soe_used_pct": Quantity(
        "the SoE used", "%", ["soe used,soc used,soe drop,soc drop,delta soe,delta soc", "used?"]
    ),
    "soe_start_pct": Quantity(
        "the SoE before the lap", "%", ["soe start,soc start,start soe,start soc"]
    ),
    "soe_end_pct": Quantity("the SoE after the lap", "%", ["soe end,soc end,end soe,end soc"]),
    "soe_pct": Quantity("the SoE", "%", ["soe,soc,state of charge", "battery?"]),
    "lap": Quantity("the lap's number", None, ["lap number,lap no"]),
    "note": Quantity("a note", None, ["notes,remark,remarks,comment,comments,kind,type"]),
}
_ENERGIES = "energy_kwh", "soe_used_pct", "soe_end_pct", "soe_pct"
_MARKS = "in.?lap|out.?lap|pit|box|traffic|spin|yellow|sc|fcy"
_NO_FLYING_LAP = rf"(?i)^(?:in|out)$|(?<!no )(?<!without )\b(?:{_MARKS})\b"
# A clock falls in hardly any row, and a list of lap times in about every other.
_MAX_FALLING_SHARE = 0.2
_MIN_LOG_ROWS = 30
# A last lap's time is held from row to row in nearly all of a log.
_MAX_HELD_SHARE = 0.9


def is_lap_table(columns: Columns) -> bool:
    """Whether each row is a lap, rather than a sample of a logger's."""
    table = columns.table
    if not (table.names and columns.has("lap_time_s")):
        return not table.names or (columns.has("energy_kwh") and table.width < 4)
    # The digits of a time keep its order, however it is written.
    position = columns.position("lap_time_s")
    cells = pd.Series(table.text(position)).str.replace(",", ".")
    times = pd.to_numeric(cells.str.replace(r"[^\d.]", "", regex=True), "coerce")
    if (times.diff() < 0).mean() > _MAX_FALLING_SHARE:
        return True
    # Laps in order of pace are alike, and differ. A logger's lap timer runs from 0, or is held.
    named = "lap" in key(table.names[position]) or bool(columns.channel("lap_time_s").field)
    if len(table) < _MIN_LOG_ROWS:
        return named or not times.max() > 2 * times.min()
    return (
        named
        and times.quantile(0.1) > times.median() / 2
        and (times.diff() == 0).mean() < _MAX_HELD_SHARE
    )


def read_laps(columns: Columns, car: Car) -> pd.DataFrame:
    """The columns are those of a recording's laps. An energy that is not known is NaN."""
    table, lap = columns.table, _lap_numbers(columns)
    if not table.names and table.width == 2:
        columns.note("it has no header, and is read as lap time and kWh")
        time_s, energy, std = table.seconds(0, gaps=True), table.numbers(1, gaps=True), 0.0
    else:
        columns.require("lap_time_s")
        position = columns.position("lap_time_s")
        as_clock = not table.is_numeric(position)
        time_s = table.seconds(position, gaps=True) if as_clock else columns.values("lap_time_s")
        energy, std = _energy(columns, car, lap, time_s)

    laps = pd.DataFrame({"lap": lap, "time_s": time_s, "energy_kwh": energy, "energy_std_kwh": std})
    written = table.text(columns.position("note")) if columns.has("note") else ""
    notes = pd.Series(written, laps.index)
    left_out = np.where(notes.str.contains(_NO_FLYING_LAP), "noted: " + notes.str[:20], "")
    return laps.assign(from_power=False, left_out=left_out)


def _lap_numbers(columns: Columns) -> list[int]:
    """The table's own if each is a whole number, and else the rows'."""
    cells = columns.table.text(columns.position("lap")) if columns.has("lap") else [""]
    if all(re.fullmatch(r"\d{1,6}(\.0)?", cell) for cell in cells):
        return [round(float(cell)) for cell in cells]
    return list(range(1, len(columns.table) + 1))


def _energy(columns: Columns, car: Car, lap: list[int], time_s: Array) -> tuple[Array, float]:
    """Each lap's kWh, and the standard deviation that the rounding of its readings leaves."""
    name = next((name for name in _ENERGIES if columns.candidates(name)), None)
    if name is None:
        raise columns.refusal(
            [columns.problem("energy_kwh"), f"or {columns.problem(_ENERGIES[1])}"]
        )
    capacity_kwh = car.battery.capacity_kwh
    values = columns.values(name, capacity_kwh)
    if name == "energy_kwh":
        return _positive(columns, name, values), 0.0

    most_pct = 100 * car.motor.power_kw * time_s / 3600 / capacity_kwh
    is_level = name == "soe_end_pct" or (name == "soe_pct" and (values > most_pct).any())
    if name == "soe_pct":
        meaning = "SoE at the end of each lap" if is_level else "SoE that each lap used"
        columns.note(f"{columns.label(name)} is read as the {meaning}")
    if not is_level:
        used = _positive(columns, name, values)
    elif columns.has("soe_start_pct"):
        used = columns.values("soe_start_pct", capacity_kwh) - values
    else:
        used = np.where(np.diff(lap, prepend=0) == 1, -np.diff(values, prepend=np.nan), np.nan)
    # Two readings, each rounded to a whole per cent, differ by an error of 1/√6.
    is_whole = not (values % 1 > 0).any()
    return used * capacity_kwh / 100, is_whole * capacity_kwh / 100 / np.sqrt(6)


def _positive(columns: Columns, name: str, used: Array) -> Array:
    if (used < 0).sum() <= len(used) / 2:
        return used
    columns.note(f"{columns.label(name)} is negative, and is read as the change in each lap")
    return -used
