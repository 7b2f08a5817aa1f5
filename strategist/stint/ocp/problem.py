"""What a full stint solve is asked, and what it answers. Nothing here imports a solver."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from strategist.model import physics
from strategist.model.car import Thermal
from strategist.model.units import Array, cumulative
from strategist.stint.ocp.grid import mean
from strategist.stint.ocp.trajectory import Trajectory

TOKEN_PRICE = 1e-3
"""Seconds for a second's energy at full power: too little to slow a stint, but enough that one
with energy to spare wastes none, and leaves no slack in its losses."""


@dataclass(frozen=True)
class Boundary:
    """A stint's length, the state it starts in, and the state in which it must reach the box."""

    laps: int
    start_energy: float
    start_motor_c: float
    start_battery_c: float
    end_energy: float
    """The least."""
    end_battery_c: float
    """The most."""
    start_speed: float | None = None
    """Past the box's place on the track; None for a standing start in the box."""


@dataclass(frozen=True, eq=False)
class OcpSolution:
    """A drive, with the states on its nodes worked out again from its speeds and forces alone."""

    boundary: Boundary
    trajectory: Trajectory
    battery_cooling: Array
    """(intervals,) the share of the battery's full cooling that is used."""
    claimed_s: float
    """The time that the solver booked."""

    @property
    def time_s(self) -> float:
        return float(self.trajectory.time.sum())

    @property
    def slack_s(self) -> float:
        return self.claimed_s - self.time_s

    @cached_property
    def elapsed(self) -> Array:
        return cumulative(self.trajectory.time)

    @property
    def lap_times_s(self) -> Array:
        return np.diff(self.elapsed[self.trajectory.grid.lap_ends])

    @cached_property
    def motor_c(self) -> Array:
        trajectory, start_c = self.trajectory, self.boundary.start_motor_c
        return _temperatures(
            trajectory.car.motor, start_c, trajectory.time, trajectory.motor_loss, 1.0
        )

    @property
    def energy(self) -> Array:
        return self._battery[0]

    @property
    def battery_c(self) -> Array:
        return self._battery[1]

    @property
    def battery_loss(self) -> Array:
        return self._battery[2]

    @property
    def limited_by(self) -> list[str]:
        """The limits that the stint reaches. A battery kept warm by choice does not count."""
        motor, battery, end = self.trajectory.car.motor, self.trajectory.car.battery, self.boundary
        spare = min(self.energy[-1] - end.end_energy, self.energy.min() - battery.floor)
        hot = self.battery_c[1:] > battery.limit_c - 0.1
        hot[-1] = self.battery_c[-1] > end.end_battery_c - 0.1
        always_cooled = (
            np.cumsum((1 - self.battery_cooling) * self.trajectory.time) < 0.02 * self.time_s
        )
        reached = {
            "energy": spare < 1e-3 * battery.capacity,
            "motor temperature": self.motor_c.max() > motor.limit_c - 0.5,
            "battery temperature": (hot & always_cooled).any(),
        }
        return [name for name, binds in reached.items() if binds]

    @cached_property
    def _battery(self) -> tuple[Array, Array, Array]:
        """The loss depends only weakly on the states that it moves, so a few passes settle it."""
        trajectory, start, battery = self.trajectory, self.boundary, self.trajectory.car.battery
        energy = np.full_like(trajectory.speed, start.start_energy)
        temperature = np.full_like(trajectory.speed, start.start_battery_c)
        for _ in range(5):
            stored = np.clip(mean(energy), 0, battery.capacity)
            loss = trajectory.battery_loss(
                physics.short_circuit_power(battery, stored, mean(temperature))
            )
            energy = start.start_energy - cumulative(
                (trajectory.terminal_power + loss) * trajectory.time
            )
            temperature = _temperatures(
                battery, start.start_battery_c, trajectory.time, loss, self.battery_cooling
            )
        return energy, temperature, loss


def _temperatures(
    part: Thermal, start_c: float, time: Array, heat: Array, cooling: Array | float
) -> Array:
    """C·dθ/dt = heat − cooling·λ·(θ − θ_coolant), by the trapezoidal rule."""
    half = cooling * time / part.time_constant / 2
    steps = zip((1 - half) / (1 + half), heat * time / part.heat_capacity / (1 + half), strict=True)
    rises = accumulate(
        steps, lambda rise, step: step[0] * rise + step[1], initial=start_c - part.coolant_c
    )
    return part.coolant_c + np.array(list(rises))
