"""Prints the debrief, or the differences from saved plans, at the end of `pitwall replay`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table

from replay.debrief import Debrief
from replay.regression import Difference
from strategist.model.units import clock
from strategist.ui.formatting import count

_MAX_DIFFERENCES = 20


def print_debrief(summary: dict[str, Any], debrief: Debrief, file: TextIO) -> None:
    console = _console(file)
    laps, stops, plans = (count(summary[f"{noun}s"], noun) for noun in ("lap", "stop", "plan"))
    broken = count(summary["violations"], "lap")
    console.print(f"Replayed {laps}: {stops}, {plans}, {broken} past a limit or rule.")
    for what in dict.fromkeys(breach["what"] for breach in summary["breaches"]):
        when = [str(breach["lap"]) for breach in summary["breaches"] if breach["what"] == what]
        console.print(f"  {what}: lap {', '.join(when[:12])}{', …' if when[12:] else ''}")
    if refused := summary["refused"]:
        counts = ", ".join(f"{number} {reason}" for reason, number in refused.items())
        console.print(f"Messages not used: {counts}.")
    if summary["source"] == "timing":
        console.print("SoE is estimated from the lap times, and so are the costs.")
    elif summary["source"] == "simulated":
        console.print("These are the simulated car's stops and laps; the flags were real.")
    if debrief.stops:
        console.print(_stops(debrief))
    if debrief.predictions:
        console.print(_predictions(debrief))


def print_differences(
    differences: Sequence[Difference], path: Path, saved: int, file: TextIO
) -> None:
    console = _console(file)
    if not differences:
        console.print(f"The calls agree with the {saved} plans in {path}.", soft_wrap=True)
        return
    places = count(len(differences), "place")
    console.print(f"The calls differ from {path} in {places}.", soft_wrap=True)
    table = _table("", "Time", "Lap")
    table.add_column("Saved")
    table.add_column("Replayed")
    for row in differences[:_MAX_DIFFERENCES]:
        calls = (str(call or "nothing for this lap") for call in (row.saved, row.replayed))
        table.add_row(clock(row.t_s), str(row.lap + 1), *calls)
    if len(differences) > _MAX_DIFFERENCES:
        table.caption = f"and {len(differences) - _MAX_DIFFERENCES} more"
    console.print(table)


def _stops(debrief: Debrief) -> Table:
    table = _table(
        "Stops against the advice",
        *("Stop", "Lap", "Called", "Cost s", "Stood", "Advised", "SoE out", "Advised", "Cost s"),
    )
    for number, stop in enumerate(debrief.stops, 1):
        table.add_row(
            str(number),
            str(stop.lap),
            str(stop.advised_lap or "none"),
            _optional(stop.lap_cost_s, "{:.1f}"),
            clock(stop.stood_s),
            "–" if stop.advised_stood_s is None else clock(stop.advised_stood_s),
            f"{stop.soe_out_pct:.0f} %",
            _optional(stop.advised_soe_pct, "{:.0f} %"),
            _optional(stop.stop_cost_s, "{:.1f}"),
        )
    table.caption = (
        f"{debrief.cost_s:.1f} s in all. The first cost is for the choice of lap, the second for "
        "the time in the box and the charge taken; – could not be priced."
    )
    return table


def _predictions(debrief: Debrief) -> Table:
    table = _table(
        "Measured less predicted, one green lap ahead", "", "Laps", "Mean", "RMS", "Worst", "In lap"
    )
    for error in debrief.predictions:
        figures = f"{error.mean:+.2f}", f"{error.rms:.2f}", f"{error.worst:+.2f}"
        name = f"{error.quantity}, {error.unit}"
        table.add_row(name, str(error.laps), *figures, str(error.worst_lap))
    return table


def _table(title: str, *figures: str) -> Table:
    table = Table(
        title=f"\n{title}" if title else None,
        box=box.SIMPLE_HEAD,
        show_edge=False,
        title_justify="left",
        title_style="bold",
        caption_justify="left",
        collapse_padding=True,
    )
    for heading in figures:
        table.add_column(heading, justify="right")
    return table


def _optional(value: float | None, layout: str) -> str:
    return "–" if value is None else layout.format(value)


def _console(file: TextIO) -> Console:
    return Console(file=file, markup=False, emoji=False, highlight=False)
