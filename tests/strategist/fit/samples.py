"""Data with known answers, for the fits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.live.advisor import LiveAdvisor
from strategist.model import physics
from strategist.model.units import KWH


def write_csv(path, columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, fmt="%.8g", delimiter=",", header=",".join(columns), comments="")
    return path


def simulated_log(car, seed, minutes=60, step_s=0.5):
    """Stints of 15 min and stops of 5, integrated by Euler's method and read by noisy sensors."""
    random = np.random.default_rng(seed)
    time_s = np.arange(0, 60 * minutes, step_s)
    driving = time_s % 1200 < 900
    phase = 2 * np.pi * time_s / 20
    speed = driving * (42 + 18 * np.sin(phase))
    force = driving * (1700 + 4500 * np.cos(phase))
    motor_heat = driving * physics.motor_loss(car.motor, speed, force)
    power = np.where(driving, physics.terminal_power(car, speed, force), -250e3)
    state = np.empty((len(time_s), 4))
    energy, motor_c, battery_c = car.battery.capacity_kwh * KWH, 65.0, 30.0
    for n in range(len(time_s)):
        short_circuit = physics.short_circuit_power(car.battery, energy, battery_c)
        internal = physics.internal_power(car.battery, power[n], short_circuit)
        state[n] = energy, motor_c, battery_c, internal - power[n]
        energy -= step_s * internal
        motor_c += step_s * _temperature_rate(car.motor, motor_c, motor_heat[n])
        battery_c += step_s * _temperature_rate(car.battery, battery_c, internal - power[n])

    def noise(size):
        return random.normal(0, size, len(time_s))

    return {
        "Time (s)": time_s,
        "Speed (km/h)": 3.6 * speed * (1 + noise(0.01)),
        "Battery Power (kW)": power / 1e3 * (1 + noise(0.02)),
        "SoC (%)": np.round(100 * state[:, 0] / car.battery.capacity),
        "Motor Temp (C)": np.round(state[:, 1] + noise(1.0)),
        "Battery Temp (C)": np.round(state[:, 2] + noise(0.5)),
        "Motor Loss (W)": motor_heat * (1 + noise(0.05)),
        "Battery Loss (W)": state[:, 3] * (1 + noise(0.05)),
    }


def _temperature_rate(part, temperature_c, heat):
    return (heat - part.cooling_w_per_k * (temperature_c - part.coolant_c)) / part.heat_capacity


def driven_log(car, top_speed, seed, minutes=15, period_s=0.1, noise_kph=0.5):
    """A driver who stands for 30 s, and then accelerates, cruises, coasts and brakes at random.

    The forces are integrated forwards by Euler's method, with equations of their own.
    """
    random, motor, step_s = np.random.default_rng(seed), car.motor, 0.05
    aero = 0.5 * car.air_density_kg_per_m3
    quadratic = aero * (car.drag_area_m2 + car.rolling_resistance * car.downforce_area_m2)
    constant, gears = car.rolling_resistance * car.mass_kg * 9.81, motor.final_drive_efficiency
    most_n, most_w = min(1e3 * motor.force_kn, 8 * car.mass_kg), 1e3 * motor.power_kw
    regen_n, regen_w, mass = motor.regen_force, motor.regen_power, car.mass_kg
    rows, speed, wheel, left_s = [(0.0, 0.0)] * round(30 / step_s), 0.0, 0.0, 0.0
    while len(rows) < 60 * minutes / step_s:
        if left_s <= 0:
            left_s, target = random.uniform(4, 20), top_speed * random.uniform(0.25, 1)
            throttle, brake = random.uniform(0.4, 1), random.choice([0, 0.3, 0.8])
        load, moving = constant + quadratic * speed**2, max(speed, 1.0)
        wanted = min(load + mass * (target - speed), throttle * min(most_n, most_w / moving))
        wheel += (max(wanted, -brake * mass * 9.81 * car.grip_longitudinal) - wheel) * step_s / 0.15
        regen = min(regen_n, regen_w / moving)
        rows.append((speed, wheel / gears if wheel > 0 else max(wheel * gears, -regen)))
        speed, left_s = max(speed + step_s * (wheel - load) / mass, 0.0), left_s - step_s
    speed, force = np.array(rows)[:: round(period_s / step_s)].T
    power = np.where(speed > 0, physics.terminal_power(car, speed, force), 1e3 * car.auxiliary_kw)
    noise = random.normal(size=(2, len(speed)))
    return {
        "Time (s)": period_s * np.arange(len(speed)),
        "Speed (km/h)": 3.6 * speed + noise_kph * noise[0] * (speed > 0),
        "Battery Power (kW)": power / 1e3 * (1 + 0.02 * noise[1]),
    }


def write_raced_log(path, race, true_car, library, period_s, seconds):
    """The simulated car's noisy telemetry, while it follows the advice for the race's own car."""
    advisor, rows = LiveAdvisor(race, library, "dp"), []
    simulated = SimulatedRace(replace(race, car=true_car), sensors=Sensors(period_s, noisy=True))
    for message in simulated:
        rows.append(message.model_dump())
        if plan := advisor.advise(message):
            simulated.follow(plan)
        if message.t_s > seconds:
            break
    pd.DataFrame(rows).to_csv(path, index=False)


def without(columns, *words):
    return {name: x for name, x in columns.items() if not any(word in name for word in words)}


def pasted(car, table):
    """The car with a fit's tables merged in, validated like a car file."""

    def merged(old, new):
        return old | {k: merged(old[k], v) if isinstance(v, dict) else v for k, v in new.items()}

    return type(car).model_validate(merged(car.model_dump(), table))
