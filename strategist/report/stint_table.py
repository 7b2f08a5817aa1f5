"""A stint and a stint-time map as text, JSON and CSV."""

from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from strategist.model.units import KPH, KWH, Array, clock
from strategist.stint.library.stint_map import StintMap
from strategist.stint.ocp.problem import OcpSolution
from strategist.ui.formatting import count


def print_stint(stint: OcpSolution, figures: dict[str, Any]) -> None:
    ends, capacity = stint.trajectory.grid.lap_ends, stint.trajectory.car.battery.capacity
    table = _table("Lap", "Time", "kWh", "SoE %", "Motor peak °C", "Battery °C")
    for lap, seconds in enumerate(figures["lap_times_s"]):
        start, end = ends[lap : lap + 2]
        table.add_row(
            str(lap + 1),
            clock(seconds, 2),
            f"{(stint.energy[start] - stint.energy[end]) / KWH:.2f}",
            f"{100 * stint.energy[end] / capacity:.1f}",
            f"{stint.motor_c[start : end + 1].max():.1f}",
            f"{stint.battery_c[end]:.1f}",
        )
    laps, limits = stint.boundary.laps, ", ".join(stint.limited_by) or "grip and power only"
    console = Console(highlight=False, soft_wrap=True)
    time, kwh = clock(figures["time_s"], 1), figures["energy_kwh"]
    console.print(f"{count(laps, 'lap')} in {time} on {kwh:.2f} kWh", style="bold")
    console.print(describe_boundary(figures))
    console.print(f"At the limit: {limits}", table, sep="\n")
    console.print(
        f"{figures['solver']}: {figures['solve_s']:.2f} s, slack {figures['slack_s']:.3f} s"
    )
    if drift := figures.get("drift"):
        console.print(
            f"Forward simulation drifts by {drift['energy_pct']:.3f} % in energy, "
            f"{drift['motor_k']:.2f} K (motor) and {drift['battery_k']:.2f} K (battery)"
        )


def describe_boundary(figures: dict[str, Any]) -> str:
    leave = figures["soe_leave_pct"]
    return (
        f"Starts at {figures['soe_start_pct']:.1f} % SoE, with the battery at "
        f"{figures['battery_start_c']:.1f} °C and the motor at {figures['motor_start_c']:.1f} °C\n"
        f"Ends at {figures['soe_end_min_pct']:.1f} % or more and "
        f"{figures['battery_end_max_c']:.1f} °C or less"
        + (f", so that the charge reaches {leave:.1f} %" if leave else "")
    )


def write_csv(stint: OcpSolution, path: Path) -> None:
    """A row for each node. Powers and forces hold from that node to the next."""
    trajectory, grid = stint.trajectory, stint.trajectory.grid
    held = {
        "motor_kw": trajectory.motor_power / 1e3,
        "brake_kn": trajectory.brake_force / 1e3,
        "terminal_kw": trajectory.terminal_power / 1e3,
        "motor_loss_kw": trajectory.motor_loss / 1e3,
        "inverter_loss_kw": trajectory.inverter_loss / 1e3,
        "battery_loss_kw": stint.battery_loss / 1e3,
    }
    columns = {
        "distance_m": grid.distance,
        "lap": np.searchsorted(grid.lap_ends[:-1], np.arange(len(grid.distance)), side="right"),
        "t_s": stint.elapsed,
        "speed_kph": trajectory.speed / KPH,
        "soe_pct": 100 * stint.energy / trajectory.car.battery.capacity,
        "motor_c": stint.motor_c,
        "battery_c": stint.battery_c,
        **{name: np.append(values, 0.0) for name, values in held.items()},
    }
    rows = np.column_stack(list(columns.values())).round(4) + 0.0
    np.savetxt(path, rows, fmt="%.10g", delimiter=",", header=",".join(columns), comments="")


def map_figures(stint_map: StintMap, file: Path | None) -> dict[str, Any]:
    """Row j of `time_s` and `final_s` is a stint of j + 1 laps; null where it cannot be driven."""

    def listed(seconds: Array) -> Any:
        return np.where(np.isfinite(seconds), seconds.round(2).astype(object), None).tolist()  # type: ignore[call-overload]

    return {
        "file": file and str(file),
        "prices": len(stint_map.library.prices),
        "flat_out_lap_s": round(float(stint_map.library.time[0].sum(axis=1).min()), 3),
        "charge_s": listed(stint_map.charge_s),
        "time_s": listed(stint_map.time_s),
        "final_s": listed(stint_map.final_s),
    }


def print_map(stint_map: StintMap, file: Path | None) -> None:
    lengths = np.arange(1, len(stint_map.time_s) + 1)
    per_lap = (stint_map.time_s + stint_map.charge_s) / lengths[:, None]
    table = _table("Laps", "Best charge", "Stint", "Lap with charge", "As final stint")
    for row, laps in enumerate(lengths):
        best = per_lap[row].argmin()
        regular = [stint_map.charge_s[best], stint_map.time_s[row, best], per_lap[row, best]]
        drivable = np.isfinite(per_lap[row, best])
        cells = [clock(s, d) if drivable else "-" for s, d in zip(regular, (0, 1, 2), strict=True)]
        final_s = stint_map.final_s[row]
        if drivable or np.isfinite(final_s):
            fastest = drivable and per_lap[row, best] == per_lap.min()
            final = clock(final_s, 1) if np.isfinite(final_s) else "-"
            table.add_row(str(laps), *cells, final, style="bold green" if fastest else None)
    lap_s = stint_map.library.time[0].sum(axis=1)
    console = Console(highlight=False, soft_wrap=True)
    span = f"from {clock(lap_s.min(), 1)} to {clock(lap_s.max(), 1)}"
    console.print(f"{len(lap_s)} flying laps, {span}", style="bold")
    console.print(table)
    if file:
        console.print(Text(f"Stored in {file}"))


def _table(*headers: str) -> Table:
    return Table(*(Column(header, justify="right") for header in headers), box=box.SIMPLE_HEAD)
