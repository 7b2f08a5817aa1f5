"""Reads a table with a row for each lap: its time, and the energy or SoE that it used."""

import numpy as np
import pandas as pd

from strategist.model.car import Car
from strategist.model.units import Array
from telemetry.tables.columns import Columns, Quantity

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
_NO_FLYING_LAP = r"(?i)^(?:in|out)$|\b(?:in.?lap|out.?lap|pit|box|traffic|spin|yellow|sc|fcy)\b"
_NEGATED = r"(?i)\b(?:no|without)\b"
# A log's clock rises in nearly every row, and a list of lap times in about every other.
_MIN_LOG_ROWS, _RISING_SHARE = 30, 0.8


def is_lap_table(columns: Columns) -> bool:
    """Whether each row is a lap, rather than a sample of a logger's."""
    if len(columns.table) < _MIN_LOG_ROWS or not columns.table.names:
        return True
    if not columns.has("lap_time_s"):
        return any(columns.has(name) for name in _ENERGIES[:-1]) and columns.table.width < 4
    cells = pd.Series(columns.table.text(columns.position("lap_time_s")))
    digits = pd.to_numeric(
        cells.str.replace(",", ".").str.replace(r"[^\d.]", "", regex=True), "coerce"
    )
    return bool((digits.diff() >= 0).mean() < _RISING_SHARE or digits.max() < 2 * digits.min())


def read_laps(columns: Columns, car: Car) -> pd.DataFrame:
    """The columns are those of a recording's laps. An energy that is not known is NaN."""
    table = columns.table
    if not table.names and table.width == 2:
        columns.note("it has no header, and is read as lap time and kWh")
        time_s, energy, std = table.seconds(0, gaps=True), table.numbers(1, gaps=True), 0.0
    else:
        columns.require("lap_time_s")
        position = columns.position("lap_time_s")
        as_clock = not table.is_numeric(position)
        time_s = table.seconds(position, gaps=True) if as_clock else columns.values("lap_time_s")
        energy, std = _energy(columns, car, time_s)

    laps = pd.DataFrame({"time_s": time_s, "energy_kwh": energy, "energy_std_kwh": std})
    numbers = table.text(columns.position("lap")) if columns.has("lap") else []
    whole = [number.removesuffix(".0") for number in numbers]
    numbered = numbers and all(number.isdecimal() and len(number) < 7 for number in whole)
    laps = laps.assign(lap=list(map(int, whole)) if numbered else laps.index + 1, from_power=False)
    notes = pd.Series(
        table.text(columns.position("note")) if columns.has("note") else "", laps.index
    )
    marked = notes.str.contains(_NO_FLYING_LAP) & ~notes.str.contains(_NEGATED)
    return laps.assign(left_out=np.where(marked, "noted: " + notes.str[:20], ""))


def _energy(columns: Columns, car: Car, time_s: Array) -> tuple[Array, float]:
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
        used = -np.diff(values, prepend=np.nan)
    # Two readings, each rounded to a whole per cent, differ by an error of 1/√6.
    is_whole = not (values % 1 > 0).any()
    return used * capacity_kwh / 100, is_whole * capacity_kwh / 100 / np.sqrt(6)


def _positive(columns: Columns, name: str, used: Array) -> Array:
    if (used < 0).sum() <= len(used) / 2:
        return used
    columns.note(f"{columns.label(name)} is negative, and is read as the change in each lap")
    return -used
