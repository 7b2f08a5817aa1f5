"""The car's equations as plain functions. They take floats, NumPy arrays or CasADi symbols."""

import math
from typing import Any

import numpy as np

from strategist.model.car import Battery, Car, Motor, Thermal
from strategist.model.units import GRAVITY

Quantity = Any


def drag(car: Car, speed: Quantity) -> Quantity:
    return 0.5 * car.air_density_kg_per_m3 * car.drag_area_m2 * speed**2


def downforce(car: Car, speed: Quantity) -> Quantity:
    return 0.5 * car.air_density_kg_per_m3 * car.downforce_area_m2 * speed**2


def road_load(car: Car, speed: Quantity, slope: Quantity = 0.0) -> Quantity:
    """The force at the wheels that holds `speed` on a straight: drag, rolling and climbing."""
    weight = car.mass_kg * GRAVITY
    rolling = car.rolling_resistance * (weight * np.cos(slope) + downforce(car, speed))
    return drag(car, speed) + rolling + weight * np.sin(slope)


def motor_loss(motor: Motor, speed: Quantity, force: Quantity) -> Quantity:
    """The electric machine's loss yᵀQy, with y = (1, v, F). All of it becomes heat."""
    loss = motor.loss
    return (
        loss.constant_w
        + speed * (loss.speed_w_per_mps + loss.speed2_w_per_mps2 * speed)
        + force * (loss.force_w_per_n + loss.force2_w_per_n2 * force)
        + loss.speed_force_w_per_w * speed * force
    )


def terminal_power(car: Car, speed: Quantity, force: Quantity) -> Quantity:
    """Battery power at the terminals: motor, inverter (α·P²) and auxiliaries."""
    ac = force * speed + motor_loss(car.motor, speed, force)
    return ac + car.motor.inverter_loss_per_w * ac**2 + 1e3 * car.auxiliary_kw


def short_circuit_power(battery: Battery, energy: Quantity, temperature_c: Quantity) -> Quantity:
    """P_sc = V²/R. The voltage rises with stored energy, and the resistance falls with heat."""
    empty, full = 1e3 * battery.short_circuit_empty_kw, 1e3 * battery.short_circuit_full_kw
    warmth = 1 + battery.short_circuit_pct_per_k / 100 * (temperature_c - battery.reference_c)
    return (empty + (full - empty) * energy / battery.capacity) * _fmax(warmth, 0.2)


def internal_power(battery: Battery, terminal: Quantity, short_circuit: Quantity) -> Quantity:
    """The rate at which stored energy falls: P_i = P + P_i²/P_sc. The rest, P_i − P, is heat.

    P is the terminal power, less the share α_ch that is lost when it flows inwards.
    A pack delivers at most P_sc/4.
    """
    power = _fmax(terminal, (1 - battery.charge_loss_share) * terminal)
    return 2 * power / (1 + _sqrt(_fmax(1 - 4 * power / short_circuit, 0.0)))


def temperature_after(
    part: Thermal, start_c: Quantity, duration: Quantity, heat: Quantity = 0.0
) -> Quantity:
    """The temperature after `duration` under a constant `heat` power and full cooling."""
    steady_c = part.coolant_c + heat / part.cooling_w_per_k
    return steady_c + (start_c - steady_c) * _exp(-duration / part.time_constant)


# The estimator and the simulator pass floats at every sample, where NumPy is ten times slower.
def _fmax(value: Quantity, least: Quantity) -> Quantity:
    if type(value) is float:
        return value if value > least else least
    return np.fmax(value, least)


def _exp(value: Quantity) -> Quantity:
    return math.exp(value) if type(value) is float else np.exp(value)


def _sqrt(value: Quantity) -> Quantity:
    return math.sqrt(value) if type(value) is float else np.sqrt(value)
