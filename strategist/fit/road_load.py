"""Road load and the drivetrain's losses, from logs of speed and battery power.

    F_wheels = m·dv/dt + road_load(v)        P = terminal_power(v, F_wheels / η)

This is an output-error fit: the car's own equations give the power from the logged speed, and the
energy that they draw in each window is matched to the log's. Over a window, noise in dv/dt, small
hills and a lag between the channels mostly cancel. Each value has a weak prior, so that those
which the log cannot tell apart stay plausible and still add up to the logged energy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq, least_squares

from strategist.fit.motion import Motion
from strategist.fit.result import SCALE_ERROR, autocorrelation_time, key_range, rms
from strategist.model import physics
from strategist.model.car import Car, Motor, MotorLoss
from strategist.model.errors import InputError
from strategist.model.units import Array

_WINDOW_S = 30.0
_MIN_WINDOWS = 12
MIN_STANDING_S = 10.0
# A floor on the error of a window's energy, as a share.
_MIN_NOISE = 0.005
# With no car given, the motor's copper loss is at least this share of the energy drawn. A motor
# with no loss would never heat in the model.
_MIN_COPPER_SHARE = 0.03
# Friction brakes that take less than this share of the braking show no limit of regeneration.
_MIN_FRICTION_SHARE = 0.15
# Less braking than this share of the energy drawn may be no more than noise.
_MIN_BRAKING_SHARE = 0.01
# Regeneration within this share of its peak, which is this quantile of the power, is at its limit.
_PLATEAU_SHARE = 0.85
_PEAK_QUANTILE = 0.002
# A limit that recovers this many times the logged energy is one that the driver seldom uses.
_MAX_OVERESTIMATE = 1.5
COPPER = "force2_w_per_n2"
EFFICIENCY = "final_drive_efficiency"


@dataclass(frozen=True)
class _Prior:
    prior: float
    prior_std: float
    bounds: tuple[float, float]


@dataclass(frozen=True, eq=False)
class DriveEstimate:
    car: Car
    """With the fitted values. If no car was given, it has only the keys that give the power."""
    values: dict[str, float]
    half_width: dict[str, float]
    explained: float
    """The share of the variance of the windows' energies that the fit explains."""
    regen_limited: bool

    def energy(self, motion: Motion) -> Array:
        """The energy of each step, from its speed alone."""
        return _power(self.car, motion) * motion.step_s

    def efficiency(self, driving: Motion) -> float:
        """The work at the wheels over the energy that the inverter takes for it."""
        work = _wheel_force(self.car, driving) * driving.distance
        taken = self.energy(driving) - 1e3 * self.car.auxiliary_kw * driving.step_s
        return float(work[work > 0].sum() / taken[work > 0].sum())


def estimate_drive(
    motion: Motion, mass_kg: float, car: Car | None = None, window_share: float = 1.0
) -> DriveEstimate:
    parameters, driving = _parameters(motion, car), motion[motion.moving]
    prior, prior_std = np.array([(p.prior, p.prior_std) for p in parameters.values()]).T
    # The variables are the values in units of their priors' standard deviations.
    bounds = np.array([p.bounds for p in parameters.values()]).T / prior_std
    peak_regen_kw = max(-float(np.quantile(driving.power, _PEAK_QUANTILE)), 0.0) / 1e3

    def with_values(x: Array, regen_kw: float = peak_regen_kw) -> Car:
        values = dict(zip(parameters, prior_std * x, strict=True))
        return _car(car, mass_kg, values, regen_kw)

    window = windows(driving, window_share)
    logged = np.bincount(window, np.maximum(driving.energy, 0)).astype(float)

    def misfit(x: Array) -> Array:
        drawn = np.maximum(_power(with_values(x), driving), 0)
        return np.bincount(window, drawn * driving.step_s) - logged

    def residuals(x: Array, noise: float) -> Array:
        return np.append(misfit(x) / noise, x - prior / prior_std)

    # The noise weighs the log against the priors, and comes from the pass before.
    noise = floor = _MIN_NOISE * logged.mean()
    x = np.clip(prior / prior_std, *bounds)
    for _ in range(3):
        result = least_squares(residuals, x, bounds=bounds, args=(noise,), ftol=1e-5)
        x, error = result.x, misfit(result.x)
        dependence = autocorrelation_time(error) * len(error) / max(len(error) - len(x), 1)
        noise = max(rms(error) * np.sqrt(dependence), floor)
    half_width = 2 * prior_std * np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))

    regen_kw, limited = _regen_limit(lambda regen_kw: with_values(x, regen_kw), driving)
    return DriveEstimate(
        with_values(x, regen_kw),
        dict(zip(parameters, (prior_std * np.where(x > 1e-6, x, bounds[0])).tolist(), strict=True)),
        dict(zip(parameters, half_width.tolist(), strict=True)),
        1 - rms(error) ** 2 / max(logged.var(), floor**2),
        limited,
    )


def _regen_limit(with_limit: Callable[[float], Car], driving: Motion) -> tuple[float, bool]:
    """The limit on regeneration in kW, and whether the log shows one.

    Where the recovered power has a plateau, that is the limit. Else it is the one that recovers the
    logged energy, which comes out low where smoothing has stretched short, hard stops.
    """

    def recovered(regen_kw: float) -> float:
        return -float(np.minimum(_power(with_limit(regen_kw), driving), 0) @ driving.step_s)

    logged, most_kw = -np.minimum(driving.energy, 0).sum(), key_range(Motor, "power_kw")[1]
    braking, drawn = recovered(most_kw), np.maximum(driving.energy, 0).sum()
    if logged >= (1 - _MIN_FRICTION_SHARE) * braking or braking < _MIN_BRAKING_SHARE * drawn:
        return most_kw, False
    plateau = driving[driving.power < _PLATEAU_SHARE * np.quantile(driving.power, _PEAK_QUANTILE)]
    if logged and -plateau.energy.sum() > logged / 3:
        car, speed = with_limit(most_kw), plateau.speed
        # The motor takes in what reaches the battery, and the losses on the way.
        taken = physics.terminal_power(car, speed, plateau.power / speed) - 2 * plateau.power
        limit_kw = float(np.clip(np.median(taken) / 1e3, 0, most_kw))
        if recovered(limit_kw) < _MAX_OVERESTIMATE * logged:
            return limit_kw, True
    return brentq(lambda kw: recovered(kw) - logged, 0, most_kw, rtol=1e-4), True


def _parameters(motion: Motion, car: Car | None) -> dict[str, _Prior]:
    """The priors span road, race and solar cars. A given car's values are their means."""
    driving = motion[motion.moving]
    drawn = np.maximum(driving.power, 0)
    if not drawn.any():
        raise InputError("the car draws no power while it drives; check the power's channel")
    mean_kw = float(drawn.mean()) / 1e3
    auxiliary = _standing_kw(motion, mean_kw)
    if auxiliary is None:
        known_kw = car.auxiliary_kw if car else 0.0
        auxiliary = known_kw, max(known_kw / 2, 0.02 * mean_kw)
    parameters = {
        "drag_area_m2": _Prior(
            car.drag_area_m2 if car else 0.7, 1.0, key_range(Car, "drag_area_m2")
        ),
        "rolling_resistance": _Prior(
            car.rolling_resistance if car else 0.015, 0.01, key_range(Car, "rolling_resistance")
        ),
        "auxiliary_kw": _Prior(*auxiliary, key_range(Car, "auxiliary_kw")),
        EFFICIENCY: _Prior(
            car.motor.final_drive_efficiency if car else 0.9, 0.1, key_range(Motor, EFFICIENCY)
        ),
    }
    if not car:
        # The coefficient at which the copper loss would be all of the energy drawn.
        whole = float(drawn.sum() / np.sum((drawn / driving.speed) ** 2))
        least = min(_MIN_COPPER_SHARE * whole, 0.5)
        parameters[COPPER] = _Prior(2 * least, 2 * least, (least, 1.0))
    return parameters


def _standing_kw(motion: Motion, driving_kw: float) -> tuple[float, float] | None:
    """The mean and standard error of the power of a car that stands switched on, if it does."""
    standing = motion[(motion.speed < 0.1) & (abs(motion.power) < 0.5e3 * driving_kw)]
    if standing.step_s.sum() < MIN_STANDING_S:
        return None
    low, median, high = np.quantile(standing.power / 1e3, [0.16, 0.5, 0.84])
    error = np.hypot((high - low) / np.sqrt(standing.step_s.sum()), SCALE_ERROR * median)
    return (float(median), float(error)) if median > 3 * error else None


def _car(car: Car | None, mass_kg: float, values: dict[str, float], regen_kw: float) -> Car:
    motor = {EFFICIENCY: values.pop(EFFICIENCY), "regen_power_kw": regen_kw}
    if car is None:
        loss = MotorLoss(constant_w=0, speed2_w_per_mps2=0, force2_w_per_n2=values.pop(COPPER))
        bare: dict[str, Any] = {"force_kn": np.inf, "inverter_loss_per_w": 0.0, "loss": loss}
        bare = {"downforce_area_m2": 0.0, "motor": Motor.model_construct(**bare)}
        car = Car.model_construct(**bare)
    changes = {"mass_kg": mass_kg, "motor": car.motor.model_copy(update=motor)}
    return car.model_copy(update=values | changes)


def _wheel_force(car: Car, motion: Motion) -> Array:
    return car.mass_kg * motion.acceleration + physics.road_load(car, motion.speed)


def _power(car: Car, motion: Motion) -> Array:
    """The terminal power. The friction brakes take what the motor may not regenerate."""
    motor, wheel = car.motor, _wheel_force(car, motion)
    efficiency = motor.final_drive_efficiency
    regen = np.minimum(motor.regen_force, motor.regen_power / motion.speed)
    # Past this force the copper loss grows faster than the power recovered.
    regen = np.minimum(regen, motion.speed / (2 * motor.loss.force2_w_per_n2))
    force = np.maximum(np.maximum(wheel / efficiency, wheel * efficiency), -regen)
    return physics.terminal_power(car, motion.speed, force)


def windows(motion: Motion, share: float = 1.0) -> np.ndarray:
    """The number of each step's window. The windows hold equal times."""
    elapsed_s = np.cumsum(motion.step_s) - motion.step_s
    total_s = motion.step_s.sum()
    return (elapsed_s / total_s * round(max(total_s / _WINDOW_S, _MIN_WINDOWS) / share)).astype(int)
