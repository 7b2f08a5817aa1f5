"""What `pitwall inspect` found, for a reader: one fact to a row, with its unit."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from strategist.model.units import clock
from strategist.ui.formatting import printable

_UNITS = {"m": "m", "kg": "kg", "kw": "kW", "kwh": "kWh", "kph": "km/h", "pct": "%", "deg": "°"}
# Notes go to standard error, and units beside their channels.
_ELSEWHERE = ("notes", "units")


def print_facts(facts: Mapping[str, Any]) -> None:
    if "units" in facts:
        pairs = zip(facts["channels"], facts["units"], strict=False)
        facts = {**facts, "channels": [f"{n} ({unit})" if unit else n for n, unit in pairs]}
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for key, value in facts.items():
        if key not in _ELSEWHERE and value is not None and str(value) not in ("", "{}"):
            lines = map(printable, _lines(key, value))
            table.add_row(_label(key), Text("\n".join(lines)))
    Console().print(table)


def _label(key: str) -> str:
    stem, _, unit = key.rpartition("_")
    return (stem if unit in (*_UNITS, "s") else key).replace("_", " ")


def _lines(key: str, value: Any) -> list[str]:
    if isinstance(value, list) and not value:
        return ["none"]
    if key == "cautions":
        return [
            f"{clock(one['start_s']):>8} to {clock(one['end_s']):>8}  {one['flag']}"
            + " (inferred from lap times)" * one["inferred"]
            for one in value
        ]
    if key == "corners":
        return [f"{corner['at_m']:>6} m  {corner['name']}" for corner in value]
    if isinstance(value, dict):
        return [f"{name} = {inner}" for name, inner in value.items()]
    if isinstance(value, list):
        return [", ".join(map(str, value))]
    unit = key.rpartition("_")[2]
    if unit == "s":
        return [clock(value, 3 if value % 1 else 0)]
    return [f"{value:g} {_UNITS[unit]}" if unit in _UNITS else str(value)]
