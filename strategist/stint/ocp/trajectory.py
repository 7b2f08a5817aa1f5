"""A speed and force trajectory on a grid, and the times, powers and losses that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.units import Array
from strategist.stint.ocp.chassis import Balance, balance
from strategist.stint.ocp.grid import Grid, mean


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Speeds on the nodes, and forces that are constant over each interval."""

    car: Car
    grid: Grid
    speed: Array
    wheel_force: Array
    """What the motor puts on the road, after the final drive; negative in regeneration."""
    brake_force: Array
    front_drive: Array

    @classmethod
    def from_speed(
        cls, car: Car, grid: Grid, speed: Array, wheel_force: Array | None = None
    ) -> "Trajectory":
        """Inverse dynamics: the forces that give `speed`. The brakes take what `wheel_force` (by
        default, full regeneration) leaves, and all-wheel drive is shared by the axles' loads."""
        zero, speed_squared = np.zeros_like(grid.step), mean(speed**2)
        coasting = balance(car, grid.road, speed_squared, zero, zero, zero).net_force
        needed = car.mass_kg / 2 * np.diff(speed**2) / grid.step - coasting
        if wheel_force is None:
            wheel_force = -np.minimum(car.motor.regen_force, car.motor.regen_power / mean(speed))
        wheel_force = np.maximum(wheel_force, needed)
        brake = wheel_force - needed
        loads = balance(car, grid.road, speed_squared, wheel_force, brake, zero)
        front = needed * loads.front.z / (loads.front.z + loads.rear.z)
        return cls(car, grid, speed, wheel_force, brake, front + car.brake_front_share * brake)

    @cached_property
    def mean_speed(self) -> Array:
        """The mean over time. Acceleration is constant, so an interval takes 2Δs/(v₀ + v₁)."""
        return mean(self.speed)

    @cached_property
    def time(self) -> Array:
        return self.grid.step / self.mean_speed

    @cached_property
    def motor_force(self) -> Array:
        efficiency = self.car.motor.final_drive_efficiency
        return np.maximum(self.wheel_force / efficiency, self.wheel_force * efficiency)

    @cached_property
    def motor_power(self) -> Array:
        return self.motor_force * self.mean_speed

    @cached_property
    def motor_loss(self) -> Array:
        return physics.motor_loss(self.car.motor, self.mean_speed, self.motor_force)

    @property
    def inverter_loss(self) -> Array:
        return self.car.motor.inverter_loss_per_w * (self.motor_power + self.motor_loss) ** 2

    @cached_property
    def terminal_power(self) -> Array:
        return physics.terminal_power(self.car, self.mean_speed, self.motor_force)

    @cached_property
    def forces(self) -> Balance:
        inputs = self.wheel_force, self.brake_force, self.front_drive
        return balance(self.car, self.grid.road, mean(self.speed**2), *inputs)

    def battery_loss(self, short_circuit: Array | float) -> Array:
        internal = physics.internal_power(self.car.battery, self.terminal_power, short_circuit)
        return internal - self.terminal_power

    def resampled(self, grid: Grid) -> "Trajectory":
        """Roughly the same trajectory on another grid of the same road."""
        old, middle = self.grid.distance, mean(grid.distance)
        inputs = self.wheel_force, self.brake_force, self.front_drive
        speed = np.sqrt(np.interp(grid.distance, old, self.speed**2))
        # Where the car was flat out, the new grid's own flat-out speed has the finer detail.
        speed_ratio = np.interp(grid.distance, old, self.speed / self.grid.flat_out)
        blend = np.interp(speed_ratio, [0.9, 0.98], [0, 1])
        speed += blend * (speed_ratio * grid.flat_out - speed)
        forces = (np.asarray(np.interp(middle, mean(old), force)) for force in inputs)
        return Trajectory(self.car, grid, np.minimum(speed, grid.speed_limit), *forces)
