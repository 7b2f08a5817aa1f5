"""Reads a motor's loss or efficiency map, and converts it to road speed and force."""

import re
from dataclasses import dataclass

import numpy as np

from strategist.model.errors import InputError
from strategist.model.units import Array
from telemetry.tables.columns import Columns, Quantity
from telemetry.units import convert

QUANTITIES = {
    "motor_rpm": Quantity(
        "the motor speed", "rpm", ["rpm,motor speed,shaft speed,omega", "speed,n?,w?"]
    ),
    "torque_nm": Quantity("the torque", "Nm", ["torque,motor torque,shaft torque,trq", "t?,m?"]),
    "speed_kph": Quantity("the road speed", "km/h", ["road speed,vehicle speed,speed?,v?"]),
    "force_n": Quantity("the force at the wheels", "N", ["force,wheel force,motor force,f?"]),
    "loss_w": Quantity(
        "the loss", "W", ["loss,losses,power loss,loss power,motor loss,total loss,p loss"]
    ),
    "efficiency_pct": Quantity("the efficiency", "%", ["efficiency,motor efficiency,eff,eta,η"]),
}


@dataclass(frozen=True)
class Gearing:
    ratio: float | None
    wheel_radius_m: float | None
    motors: int = 1

    def to_road(self, columns: Columns, rpm: Array, torque: Array) -> tuple[Array, Array]:
        """Road speed and force at the wheels."""
        if self.ratio is None or self.wheel_radius_m is None:
            raise InputError(
                f"{columns.table.path} is in motor speed and torque, and the car file in road "
                "speed and force; give --gear-ratio and --wheel-radius"
            )
        radians_per_m = self.ratio / self.wheel_radius_m
        return convert(rpm, "rpm", "rad/s") / radians_per_m, torque * radians_per_m


def read_map(columns: Columns, gearing: Gearing) -> Array:
    """Rows of road speed, force at the wheels and loss, for all of the car's motors."""
    if not columns.table.names:
        rpm, torque, efficiency = _grid(columns)
        speed, force = gearing.to_road(columns, rpm, torque)
        loss = _loss(columns, speed * force, efficiency)
    else:
        speed, force = _operating_points(columns, gearing)
        loss = _listed_loss(columns, speed * force)
    points = np.column_stack([abs(speed), np.where(speed < 0, -force, force), loss])
    usable = np.isfinite(points).all(axis=1)
    if not usable.any():
        raise InputError(f"{columns.table.path} has no point with a speed, a torque and a loss")
    if not usable.all():
        columns.note(f"{(~usable).sum()} of {len(usable)} points give no loss and are left out")
    return points[usable] * [1, gearing.motors, gearing.motors]


def _operating_points(columns: Columns, gearing: Gearing) -> tuple[Array, Array]:
    if columns.has("force_n") and not (columns.has("torque_nm") and columns.has("motor_rpm")):
        return convert(columns.values("speed_kph"), "km/h", "m/s"), columns.values("force_n")
    columns.require("motor_rpm", "torque_nm")
    return gearing.to_road(columns, columns.values("motor_rpm"), columns.values("torque_nm"))


def _listed_loss(columns: Columns, power: Array) -> Array:
    if columns.has("loss_w") and not columns.channel("efficiency_pct").field:
        loss = columns.values("loss_w")
        if (negative := np.flatnonzero(loss < 0)).size:
            position = columns.position("loss_w")
            raise columns.table.refusal(negative[0], position, "a loss is positive both ways")
        return loss
    if not columns.has("efficiency_pct"):
        problems = [columns.problem("loss_w"), f"or {columns.problem('efficiency_pct')}"]
        raise columns.refusal(problems)
    return _loss(columns, power, columns.values("efficiency_pct"))


def _loss(columns: Columns, power: Array, efficiency_pct: Array) -> Array:
    """Efficiency is shaft over electrical power when driving, and the inverse when braking."""
    highest = np.nanmax(efficiency_pct, initial=0)
    if highest <= 1:
        columns.note("the efficiency is at most 1, so it is read as a fraction")
    full = 1 if highest <= 1 else 100
    if not 0.5 * full < highest <= full or (efficiency_pct < 0).any():
        raise InputError(
            f"{columns.table.path}: values from {np.nanmin(efficiency_pct, initial=highest):g} to "
            f"{highest:g} are no motor's efficiency; list losses in rows of speed, torque and loss"
        )
    # Maps mark the points outside the motor's range with 0 or 100 %.
    known = (efficiency_pct > 0) & (efficiency_pct < full) & (power != 0)
    share = np.where(known, efficiency_pct / full, np.nan)
    return np.where(power > 0, power * (1 / share - 1), -power * (1 - share))


def _grid(columns: Columns) -> tuple[Array, Array, Array]:
    """A data sheet's table of efficiency, with rpm along one edge and Nm along the other."""
    table = columns.table
    cells = np.column_stack([table.numbers(column, gaps=True) for column in range(table.width)])
    corner, *edge = table.preamble[-1] if table.preamble else ("",)
    try:
        top = np.array([float(cell.replace(",", ".")) for cell in edge if cell])
    except ValueError:
        top = np.array([])
    if len(top) < table.width - 1 or not (abs(top) < 1e6).all():
        corner, top, cells = "", cells[0, 1:], cells[1:]
    across, down = np.meshgrid(top[: table.width - 1], cells[:, 0])
    steps = [np.diff(top), np.diff(cells[:, 0])]
    if not all(len(step) > 1 and ((step > 0).all() or (step < 0).all()) for step in steps):
        raise InputError(
            f"{table.path} has no header and is no grid; name its columns in a first row, "
            "such as: Speed (rpm),Torque (Nm),Efficiency (%)"
        )
    speed_runs_down = _speed_runs_down(columns, corner, down, across)
    rpm, torque = (down, across) if speed_runs_down else (across, down)
    return rpm.ravel(), torque.ravel(), cells[:, 1:].ravel()


def _speed_runs_down(columns: Columns, corner: str, down: Array, across: Array) -> bool:
    ratio = abs(down).max() / abs(across).max()
    speed, torque = (re.search(words, corner.lower()) for words in ("rpm|speed", "nm|torque"))
    if not 1 / 4 < ratio < 4:
        runs_down = bool(ratio > 1)
    elif speed and torque:
        runs_down = speed.start() < torque.start()
    else:
        raise InputError(
            f"{columns.table.path}: either edge of the grid could be the speed; write Nm\\rpm in "
            "its corner if torque runs down and speed across, or else rpm\\Nm"
        )
    edges = ("rpm", "Nm") if runs_down else ("Nm", "rpm")
    columns.note("read as a grid of efficiency with {} down and {} across".format(*edges))
    return runs_down
