"""The simulated powertrain: energy and temperatures while driving, standing and charging."""

from dataclasses import dataclass

import numpy as np

from replay.sim.grip import GripModel
from strategist.model import physics
from strategist.model.car import Car, Thermal
from strategist.model.charging import pack_power
from strategist.model.state import PowertrainState
from strategist.model.units import Array, cumulative

_CHARGE_STEP_S = 1.0


@dataclass(frozen=True, eq=False)
class MotorDemand:
    """What a speed profile asks of the motor. Speed is on nodes, the rest on intervals."""

    speed: Array
    duration: Array
    motor_loss: Array
    terminal_power: Array


@dataclass(frozen=True, eq=False)
class SimulatedTrajectory:
    """The car's state at each node. `power` is the terminal power on the interval after it."""

    time: Array
    speed: Array
    power: Array
    energy: Array
    motor_c: Array
    battery_c: Array


def motor_demand(grip: GripModel, node: int, v_sq: Array, max_regen: Array) -> MotorDemand:
    """Inverse dynamics of v² from `node` on. The brakes take what the motor may not regenerate."""
    car, motor = grip.car, grip.car.motor
    speed = np.sqrt(v_sq)
    mean = (speed[:-1] + speed[1:]) / 2
    wheel, efficiency = grip.wheel_force(node, v_sq), motor.final_drive_efficiency
    regen = np.minimum(max_regen, np.minimum(motor.regen_force, motor.regen_power / mean))
    force = np.maximum(np.maximum(wheel / efficiency, wheel * efficiency), -regen)
    return MotorDemand(
        speed,
        grip.step[node:] / mean,
        physics.motor_loss(motor, mean, force),
        physics.terminal_power(car, mean, force),
    )


def drive(
    car: Car, demand: MotorDemand, start_s: float, start: PowertrainState
) -> SimulatedTrajectory:
    """Integrates the state. Battery losses depend on it, so two fixed-point iterations are made."""
    power, duration = demand.terminal_power, demand.duration
    times = cumulative(duration)
    energy, battery_c = np.full_like(times, start.energy), np.full_like(times, start.battery_c)
    for _ in range(2):
        short_circuit = physics.short_circuit_power(car.battery, energy[:-1], battery_c[:-1])
        internal = physics.internal_power(car.battery, power, short_circuit)
        energy[1:] = start.energy - np.cumsum(internal * duration)
        battery_c = temperatures(car.battery, start.battery_c, times, internal - power)
    motor_c = temperatures(car.motor, start.motor_c, times, demand.motor_loss)
    return SimulatedTrajectory(start_s + times, demand.speed, power, energy, motor_c, battery_c)


def temperatures(part: Thermal, start_c: float, times: Array, heat: Array) -> Array:
    """Solves C·dT/dt = heat − h·(T − T_coolant) exactly, with `heat` constant between `times`."""
    growth = np.exp(np.minimum(times / part.time_constant, 600))
    forced = cumulative(heat / part.cooling_w_per_k * np.diff(growth))
    return part.coolant_c + (start_c - part.coolant_c + forced) / growth


def rest(car: Car, start: PowertrainState, duration: float) -> PowertrainState:
    """A car that stands is switched off, but for its cooling."""
    return PowertrainState(
        start.energy,
        float(physics.temperature_after(car.motor, start.motor_c, duration)),
        float(physics.temperature_after(car.battery, start.battery_c, duration)),
    )


def charge(
    car: Car, start: PowertrainState, limit_kw: float, target: float, longest_s: float
) -> tuple[float, float, PowertrainState]:
    """One short step of a charge towards the stored energy `target`: time, power and result."""
    battery, duration = car.battery, min(longest_s, _CHARGE_STEP_S)
    short_circuit = physics.short_circuit_power(battery, start.energy, start.battery_c)
    power = min(1e3 * limit_kw, float(pack_power(car, start.energy)))

    # Battery management caps the power so that the step ends at most at `charge_limit_c`.
    cooling = battery.cooling_w_per_k * (start.battery_c - battery.coolant_c)
    room = battery.heat_capacity * (car.charge_limit_c - start.battery_c) / _CHARGE_STEP_S
    share, heat = battery.charge_loss_share, max(0.0, cooling + room)
    root = (share**2 + 4 * (1 - share) * heat / short_circuit) ** 0.5
    power = min(power, float(heat + short_circuit * (root - share) / 2))

    stored = -float(physics.internal_power(battery, -power, short_circuit))
    energy = start.energy + stored * duration
    if energy >= target:
        duration, energy = (target - start.energy) / stored, target
    motor_c = physics.temperature_after(car.motor, start.motor_c, duration)
    battery_c = physics.temperature_after(battery, start.battery_c, duration, power - stored)
    return duration, power, PowertrainState(energy, float(motor_c), float(battery_c))
