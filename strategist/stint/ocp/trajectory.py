"""How a grid is driven, and what follows from that by the car's equations alone."""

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
    def following(
        cls, car: Car, grid: Grid, speed: Array, wheel_force: Array | None = None
    ) -> "Trajectory":
        """The drive with these speeds. The brakes take what `wheel_force` leaves; by default
        the motor does all it can, and all-wheel drive shares it as the axles are loaded."""
        idle, speed_squared = np.zeros_like(grid.step), mean(speed**2)
        coasting = balance(car, grid.road, speed_squared, idle, idle, idle).net_force
        needed = car.mass_kg / 2 * np.diff(speed**2) / grid.step - coasting
        if wheel_force is None:
            wheel_force = -np.minimum(car.motor.regen_force, car.motor.regen_power / mean(speed))
        wheel_force = np.maximum(wheel_force, needed)
        brake = wheel_force - needed
        loads = balance(car, grid.road, speed_squared, wheel_force, brake, idle)
        front = needed * loads.front.z / (loads.front.z + loads.rear.z)
        return cls(car, grid, speed, wheel_force, brake, front + car.brake_front_share * brake)

    @cached_property
    def mean_speed(self) -> Array:
        """Over time. Acceleration is constant, so an interval takes 2Δs/(v₀ + v₁)."""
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

    def on(self, grid: Grid) -> "Trajectory":
        """Roughly the same drive on another grid of the same road."""
        old, middle = self.grid.distance, mean(grid.distance)
        inputs = self.wheel_force, self.brake_force, self.front_drive
        speed = np.sqrt(np.interp(grid.distance, old, self.speed**2))
        # Where the old drive was flat out, the new grid's own flat-out speed has the finer detail.
        effort = np.interp(grid.distance, old, self.speed / self.grid.flat_out)
        trust = np.interp(effort, [0.9, 0.98], [0, 1])
        speed += trust * (effort * grid.flat_out - speed)
        return Trajectory(
            self.car,
            grid,
            np.minimum(speed, grid.speed_limit),
            *(np.asarray(np.interp(middle, mean(old), force)) for force in inputs),
        )
