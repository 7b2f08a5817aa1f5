"""The residuals of one clean green lap against the model: pace, energy and cooling."""

from dataclasses import dataclass
from math import hypot, log

from strategist.live.estimation.parameters import ParameterEstimator
from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.setpoints import Setpoint
from strategist.live.estimation.state_filter import StateEstimate, StateFilter
from strategist.model.car import Thermal
from strategist.model.units import KWH

# The relative error of a lap's heat, which is modelled and not measured.
_HEAT_ERROR = 0.03


@dataclass
class LapInProgress:
    number: int
    """The laps completed before it."""
    start_s: float
    start: StateEstimate
    timed: bool = True
    """Its start was seen."""
    crossing_std_s: float = 0.0
    """The standard deviation of `start_s`."""
    clean: bool = True
    """Nothing but racing has happened in it, as far as is known."""
    measured: bool = True
    """All of its fall in SoE was read from the sensor."""
    stood_s: float = 0.0
    gained_pct: float = 0.0
    """SoE that it gained other than by driving."""

    def used_pct(self, soe_pct: float) -> float:
        return self.start.soe_pct + self.gained_pct - soe_pct


@dataclass(frozen=True)
class CompletedLap:
    number: int
    lap: LapInProgress
    time_s: float
    crossing_std_s: float
    end: StateEstimate


def add_lap_residuals(
    parameters: ParameterEstimator,
    completed: CompletedLap,
    filters: StateFilter,
    setpoint: Setpoint,
    model: ProcessModel,
) -> None:
    """Adds log(measured / expected) to each estimator, at the effort that the driver made."""
    lap, time_s, number = completed.lap, completed.time_s, completed.number
    target = setpoint.target if setpoint.target and setpoint.target.lap == number else None
    if setpoint.target and setpoint.target.held_back:
        return
    asked = target.uncorrected if target else setpoint.flying or model.typical
    used_pct = lap.used_pct(completed.end.soe_pct)
    measured = lap.measured and used_pct > 0
    energy = used_pct * model.joules_per_pct if measured else asked.energy
    if time_s > 1.25 * asked.time and energy < 0.6 * asked.energy:
        return  # A caution that nobody has reported.
    if asked.energy > 1.15 * model.energy_at(asked.time) and energy < 0.9 * asked.energy:
        return  # The driver ignored a target that spends energy to spare the motor.

    time_sigma = hypot(lap.crossing_std_s, completed.crossing_std_s) / time_s
    # The frontier is flat, so a small timing error would be taken for a large trade of energy.
    on_time = abs(log(time_s / asked.time)) < 2.5 * time_sigma
    expected = asked if on_time else as_driven(model, asked, time_s, energy)
    parameters.pace.add(Observation(number, log(time_s / expected.time), time_sigma))
    if measured:
        factor = (energy - expected.battery_heat) / (expected.energy - expected.battery_heat)
        sigma = 1.4 * hypot(filters.soe.sigma / used_pct, time_sigma)
        parameters.energy.add(Observation(number, log(max(factor, 0.1)), sigma))
    if measured and target:
        target_pct = target.energy_kwh * KWH / model.joules_per_pct
        overspent_pct = used_pct - target_pct - filters.soe.tolerance / 2
        parameters.overspent_pct = (*parameters.overspent_pct[-2:], overspent_pct)
    car, start, end = model.race.car, lap.start, completed.end
    ends_c, centre = (start.motor_c, end.motor_c), model.motor_heat_centre
    if found := _cooling(completed, car.motor, filters.motor, ends_c, expected.motor_heat, centre):
        parameters.motor_cooling.add(found)
    ends_c, heat = (start.battery_c, end.battery_c), expected.battery_heat
    if found := _cooling(completed, car.battery, filters.battery, ends_c, heat, 0.5):
        parameters.battery_cooling.add(found)


def as_driven(model: ProcessModel, asked: LapCost, time_s: float, energy: float) -> LapCost:
    """The lap `asked`, moved along the time–energy frontier by the driver's saving or pushing.

    Trading time for energy says nothing about the car, so as much of the miss as both the time and
    the energy support is attributed to the driver. The residual lies off the frontier, in
    whichever of the two missed its target by more.
    """
    origin = model.lap_at(asked.energy)
    by_time = model.energy_at(origin.time * time_s / asked.time)
    low, high = sorted((asked.energy, energy))
    moved = model.lap_at(min(max(by_time, low), high))
    return LapCost(
        asked.time * moved.time / origin.time,
        moved.energy,
        asked.motor_heat * moved.motor_heat / origin.motor_heat,
        asked.battery_heat * moved.battery_heat / origin.battery_heat,
    )


def _cooling(
    completed: CompletedLap,
    part: Thermal,
    channel: SensorFilter,
    ends_c: tuple[float, float],
    heat: float,
    heat_centre: float,
) -> Observation | None:
    """The lap's heat balance, λ·T·(θ̄ − θ_coolant) = heat − C·Δθ, solved for λ.

    The mean temperature θ̄ is that of the two ends, lowered if the heat comes late in the lap
    and raised by the curvature of the exponential between them.
    """
    healthy = (
        not (channel.fault or channel.fault_laps) and abs(channel.drift) < channel.spec.gate / 2
    )
    rise = ends_c[1] - ends_c[0]
    mean_c = sum(ends_c) / 2 + (0.5 - heat_centre) * heat / part.heat_capacity
    mean_c += rise * completed.time_s / part.time_constant / 12
    if not healthy or heat <= 0 or mean_c < part.coolant_c + 5:
        return None
    nominal_cooling = part.cooling_w_per_k * completed.time_s * (mean_c - part.coolant_c)
    removed = heat - part.heat_capacity * rise
    sigma = hypot(part.heat_capacity * channel.sigma, _HEAT_ERROR * heat) / nominal_cooling
    return Observation(completed.number, log(max(removed / nominal_cooling, 0.1)), sigma)
