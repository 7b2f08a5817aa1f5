"""The optimal control problem's boundary conditions and solution. No solver is imported here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategist.model import physics
from strategist.model.car import Thermal
from strategist.model.physics import Quantity
from strategist.model.units import Array, cumulative
from strategist.stint.ocp.grid import mean
from strategist.stint.ocp.trajectory import Trajectory

REGULARISATION_PRICE = 1e-3
"""The cost, in seconds, of a second's energy at full power. It is too small to slow a stint, but
keeps one with energy to spare from wasting any, or leaving slack in its relaxed losses."""


@dataclass(frozen=True)
class Boundary:
    """A stint's length, the state it starts in, and the state in which it must reach the box."""

    laps: int
    start_energy: float
    start_motor_c: float
    start_battery_c: float
    end_energy: float
    """A lower bound."""
    end_battery_c: float
    """An upper bound."""
    start_speed: float | None = None
    """Past the box's place on the track; None for a standing start in the box."""


@dataclass(frozen=True, eq=False)
class OcpSolution:
    """A trajectory, with the states on its nodes recomputed from its speeds and forces alone."""

    boundary: Boundary
    trajectory: Trajectory
    battery_cooling: Array
    """(intervals,) the share of the battery's full cooling that is used."""
    solver_time_s: float
    """The stint time by the solver's own variables, with any slack in the lethargy."""

    @property
    def time_s(self) -> float:
        return float(self.trajectory.time.sum())

    @property
    def slack_s(self) -> float:
        return self.solver_time_s - self.time_s

    @cached_property
    def elapsed(self) -> Array:
        return cumulative(self.trajectory.time)

    @property
    def lap_times_s(self) -> Array:
        return np.diff(self.elapsed[self.trajectory.grid.lap_ends])

    @cached_property
    def motor_c(self) -> Array:
        motor, start_c = self.trajectory.car.motor, self.boundary.start_motor_c
        return self._temperatures(motor, start_c, self.trajectory.motor_loss, 1.0)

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
        uncooled_s = np.cumsum((1 - self.battery_cooling) * self.trajectory.time)
        reached = {
            "energy": spare < 1e-3 * battery.capacity,
            "motor temperature": self.motor_c.max() > motor.limit_c - 0.5,
            "battery temperature": (hot & (uncooled_s < 0.02 * self.time_s)).any(),
        }
        return [name for name, binds in reached.items() if binds]

    @cached_property
    def _battery(self) -> tuple[Array, Array, Array]:
        """By fixed-point iteration, which is quick as the loss depends weakly on the states."""
        trajectory, battery = self.trajectory, self.trajectory.car.battery
        start_energy, start_c = self.boundary.start_energy, self.boundary.start_battery_c
        energy, battery_c = (np.full_like(trajectory.speed, x) for x in (start_energy, start_c))
        for _ in range(5):
            stored = np.clip(mean(energy), 0, battery.capacity)
            short_circuit = physics.short_circuit_power(battery, stored, mean(battery_c))
            loss = trajectory.battery_loss(short_circuit)
            energy = start_energy - cumulative((trajectory.terminal_power + loss) * trajectory.time)
            battery_c = self._temperatures(battery, start_c, loss, self.battery_cooling)
        return energy, battery_c, loss

    def _temperatures(self, part: Thermal, start_c: float, heat: Array, share: Quantity) -> Array:
        """C·dθ/dt = heat − share·λ·(θ − θ_coolant), by the trapezoidal rule."""
        time, rise = self.trajectory.time, [start_c - part.coolant_c]
        half = share * time / part.time_constant / 2
        decays, gains = (1 - half) / (1 + half), heat * time / part.heat_capacity / (1 + half)
        for decay, gain in zip(decays, gains, strict=True):
            rise.append(decay * rise[-1] + gain)
        return part.coolant_c + np.array(rise)
