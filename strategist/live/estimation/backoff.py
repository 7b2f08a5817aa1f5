"""Constraint back-off: the reserves that the uncertainty of the estimates calls for."""

from dataclasses import replace
from math import hypot

from strategist.live.estimation.parameters import ParameterEstimator
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.state_filter import StateFilter
from strategist.model.car import Thermal
from strategist.model.scalar import clip
from strategist.race.inputs import Corrections


def with_backoff(
    parameters: ParameterEstimator, filters: StateFilter, model: ProcessModel
) -> Corrections:
    """The corrections with reserves to add to the race file's, half of which cover these errors.

    The plan is made anew each lap, so a reserve has to cover the error of one lap only.
    """
    car, given, lap = model.race.car, model.race.reserve, model.typical
    found, now = parameters.estimates, parameters.corrections
    energy_error_pct = found.energy.sigma * lap.energy / model.joules_per_pct
    lap_pct = max([energy_error_pct, *parameters.overspent_pct])
    soe = _margin(filters.soe, min(lap_pct, 0.75), per_lap=0.4, cap=5.0)
    lap_k = _rise_error(filters.motor, car.motor, found.motor_cooling.sigma, lap.motor_heat)
    motor = _margin(filters.motor, min(lap_k, 1.5), per_lap=1.0, cap=6.0)
    lap_k = _rise_error(filters.battery, car.battery, found.battery_cooling.sigma, lap.battery_heat)
    battery = _margin(filters.battery, min(lap_k, 0.5), per_lap=0.3, cap=2.5)
    return replace(
        now,
        reserve_soe_pct=_stepped(now.reserve_soe_pct, soe - given.soe_pct / 2, 0.5),
        reserve_motor_k=_stepped(now.reserve_motor_k, motor - given.motor_k / 2, 1.0),
        reserve_battery_k=_stepped(now.reserve_battery_k, battery - given.battery_k / 2, 0.5),
    )


def _rise_error(channel: SensorFilter, part: Thermal, cooling_std: float, heat: float) -> float:
    """The error in a lap's temperature rise; 0 while the limit is more than a lap away."""
    rise = heat / part.heat_capacity
    return cooling_std * rise if channel.value + rise > part.limit_c else 0.0


def _margin(channel: SensorFilter, lap_error: float, per_lap: float, cap: float) -> float:
    """Two standard errors, `per_lap` for each lap that the sensor has been faulty, and its bias.

    With the bias held back, the plan is safe on the worse of the two values that are credible.
    """
    margin = min(2 * hypot(channel.sigma, lap_error) + per_lap * channel.fault_laps, cap)
    return margin + clip(channel.bias, 0.0, 3 * cap)


def _stepped(applied: float, needed: float, step: float) -> float:
    """Rounds to `step` with hysteresis, since each change rebuilds the cost tables."""
    needed = max(needed, 0.0)
    return applied if abs(needed - applied) <= 0.7 * step else round(needed / step) * step
