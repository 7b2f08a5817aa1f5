"""A picture of a stint: speed, power, losses, SoE, both temperatures and the friction circles."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from strategist.model.units import KPH, Array, clock
from strategist.stint.ocp.chassis import Axle
from strategist.stint.ocp.problem import OcpSolution
from strategist.ui.formatting import printable

_LAYOUT = [
    ["speed", "speed", "front"],
    ["power", "power", "front"],
    ["losses", "losses", "front"],
    ["soe", "soe", "rear"],
    ["motor", "motor", "rear"],
    ["battery", "battery", "rear"],
]


def plot_stint(stint: OcpSolution, track_name: str, path: Path) -> None:
    figure = Figure(figsize=(15, 10), layout="constrained")
    axes = figure.subplot_mosaic(_LAYOUT, width_ratios=[1.2, 1.2, 1])  # type: ignore[arg-type]
    trajectory, grid = stint.trajectory, stint.trajectory.grid
    laps = grid.distance / grid.distance[-1] * stint.boundary.laps
    _draw_powers(axes, stint, laps)
    _draw_states(axes, stint, laps)
    for name, _, _ in _LAYOUT:
        axes[name].set_xlim(0, laps[-1])
        axes[name].tick_params(labelbottom=name == "battery")
        axes[name].locator_params(axis="x", integer=True)
        axes[name].grid(alpha=0.3)
    axes["battery"].set_xlabel("laps from the box")
    for name, axle in (("front", trajectory.forces.front), ("rear", trajectory.forces.rear)):
        _draw_friction(axes[name], axle, np.sign(grid.road.curvature), f"{name} axle")
    length = f"{stint.boundary.laps}-lap stint, {clock(stint.time_s, 1)}"
    title = f"{trajectory.car.name} at {track_name}: {length}"
    figure.suptitle(printable(title), parse_math=False)
    figure.savefig(path, dpi=120)


def _draw_powers(axes: dict[str, Axes], stint: OcpSolution, laps: Array) -> None:
    trajectory = stint.trajectory
    axes["speed"].plot(laps, trajectory.speed / KPH, linewidth=0.8)
    axes["speed"].set(ylabel="speed (km/h)", ylim=(0, None))
    brake_power = trajectory.brake_force * trajectory.mean_speed
    powers = {"motor": trajectory.motor_power, "brakes": -brake_power}
    losses = {
        "battery": stint.battery_loss,
        "motor": trajectory.motor_loss,
        "inverter": trajectory.inverter_loss,
    }
    for name, lines in (("power", powers), ("losses", losses)):
        for label, watts in lines.items():
            axes[name].stairs(watts / 1e3, laps, baseline=None, linewidth=0.7, label=label)
        axes[name].set_ylabel(f"{name} (kW)")
        axes[name].margins(y=0.2)
        axes[name].legend(loc="upper right", ncols=3, fontsize=8, frameon=False, borderpad=0)
    axes["losses"].set_ylim(bottom=0)


def _draw_states(axes: dict[str, Axes], stint: OcpSolution, laps: Array) -> None:
    """Each with its limit as a dashed line, and what the stop needs as a mark at the end."""
    car, boundary = stint.trajectory.car, stint.boundary
    pct_per_joule = 100 / car.battery.capacity
    for name, label, values, limit in (
        ("soe", "SoE (%)", stint.energy * pct_per_joule, car.battery.floor * pct_per_joule),
        ("motor", "motor (°C)", stint.motor_c, car.motor.limit_c),
        ("battery", "battery (°C)", stint.battery_c, car.battery.limit_c),
    ):
        axes[name].plot(laps, values, linewidth=1.2)
        axes[name].axhline(limit, color="C3", linestyle="--", linewidth=0.8)
        axes[name].set_ylabel(label)
    ends = {"soe": boundary.end_energy * pct_per_joule, "battery": boundary.end_battery_c}
    for name, value in ends.items():
        axes[name].plot(laps[-1], value, "<", color="C3", clip_on=False)


def _draw_friction(axes: Axes, axle: Axle, side: Array, title: str) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="C3", linestyle="--", linewidth=0.8))
    load = np.maximum(axle.z, 1e-6)
    axes.plot(-side * axle.y / load, axle.x / load, ".", markersize=3, alpha=0.5)
    axes.set(title=title, xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
    axes.locator_params(nbins=5)
    axes.set(xlabel="share of lateral grip (right +)", ylabel="share of longitudinal grip")
    axes.grid(alpha=0.3)
