"""What one clean green lap says about the car."""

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

# The heat of a lap is the model's, not a measurement.
_HEAT_ERROR = 0.03


@dataclass
class LapInProgress:
    """The lap under way."""

    start_s: float
    start: StateEstimate
    timed: bool = True
    """Its start was seen."""
    blur_s: float = 0.0
    """The error in the time of its start."""
    clean: bool = True
    """Nothing but racing has happened in it, as far as is known."""
    measured: bool = True
    """All of its fall in SoE was read from the sensor."""
    from_box: bool = False
    stood_s: float = 0.0
    halted_s: float = 0.0
    """Time at a standstill that was no pit stop, as under a red flag."""
    gained_pct: float = 0.0
    """SoE that it gained other than by driving."""

    def used_pct(self, soe_pct: float) -> float:
        return self.start.soe_pct + self.gained_pct - soe_pct


@dataclass(frozen=True)
class CompletedLap:
    """A lap that has just ended."""

    number: int
    lap: LapInProgress
    time_s: float
    blur_s: float
    end: StateEstimate


def add_lap_residuals(
    learner: ParameterEstimator,
    driven: CompletedLap,
    vitals: StateFilter,
    brief: Setpoint,
    nominal: ProcessModel,
) -> None:
    """Compares the lap with the model's lap at the effort that the driver really made."""
    lap, time_s, number = driven.lap, driven.time_s, driven.number
    target = brief.target if brief.target and brief.target.lap == number else None
    if brief.target and brief.target.held_back:
        return
    asked = target.model if target else brief.flying or nominal.typical
    used_pct = lap.used_pct(driven.end.soe_pct)
    measured = lap.measured and used_pct > 0
    energy = used_pct * nominal.joules_per_pct if measured else asked.energy
    if time_s > 1.25 * asked.time and energy < 0.6 * asked.energy:
        return  # A caution that nobody has reported.
    if asked.energy > 1.15 * nominal.energy_at(asked.time) and energy < 0.9 * asked.energy:
        return  # Asked to spend energy to spare the motor, the driver has not.

    time_sigma = hypot(lap.blur_s, driven.blur_s) / time_s
    # The frontier is flat: a small error in the timing would pass for much energy traded.
    on_time = abs(log(time_s / asked.time)) < 2.5 * time_sigma
    model = asked if on_time else as_driven(nominal, asked, time_s, energy)
    learner.pace.add(Observation(number, log(time_s / model.time), time_sigma))
    if measured:
        factor = (energy - model.battery_heat) / (model.energy - model.battery_heat)
        sigma = 1.4 * hypot(vitals.soe.sigma / used_pct, time_sigma)
        learner.energy.add(Observation(number, log(max(factor, 0.1)), sigma))
    if measured and target:
        overspent_pct = (
            used_pct - target.told_kwh * KWH / nominal.joules_per_pct - vitals.soe.blur / 2
        )
        learner.overspent_pct = (*learner.overspent_pct[-2:], overspent_pct)
    _learn_cooling(learner, driven, vitals, model, nominal)


def as_driven(nominal: ProcessModel, asked: LapCost, time_s: float, energy: float) -> LapCost:
    """The model's lap `asked`, moved along the frontier as far as the driver seems to have moved.

    A driver who saves is slower and one who pushes is faster. That says nothing about the car,
    so as much of it as both the time and the energy bear out is put down to the driver. What is
    left lies off the frontier, in whichever of the two missed its target by more.
    """
    here = nominal.effort_at(asked.energy)
    by_time = nominal.energy_at(here.time * time_s / asked.time)
    low, high = sorted((asked.energy, energy))
    there = nominal.effort_at(min(max(by_time, low), high))
    return LapCost(
        asked.time * there.time / here.time,
        there.energy,
        asked.motor_heat * there.motor_heat / here.motor_heat,
        asked.battery_heat * there.battery_heat / here.battery_heat,
    )


def _learn_cooling(
    learner: ParameterEstimator,
    driven: CompletedLap,
    vitals: StateFilter,
    model: LapCost,
    nominal: ProcessModel,
) -> None:
    car, start, end = nominal.race.car, driven.lap.start, driven.end
    ends_c, centre = (start.motor_c, end.motor_c), nominal.motor_heat_centre
    if seen := _cooling(driven, car.motor, vitals.motor, ends_c, model.motor_heat, centre):
        learner.motor_cooling.add(seen)
    ends_c = start.battery_c, end.battery_c
    if seen := _cooling(driven, car.battery, vitals.battery, ends_c, model.battery_heat, 0.5):
        learner.battery_cooling.add(seen)


def _cooling(
    driven: CompletedLap,
    part: Thermal,
    channel: SensorFilter,
    ends_c: tuple[float, float],
    heat: float,
    heat_centre: float,
) -> Observation | None:
    """The lap's heat balance, λ·T·(θ̄ − θ_coolant) = heat − C·Δθ, solved for λ.

    The mean temperature θ̄ is that of the two ends, lowered if the heat comes late in the lap
    and raised by the bend of the exponential between them.
    """
    rise = ends_c[1] - ends_c[0]
    mean_c = sum(ends_c) / 2 + (0.5 - heat_centre) * heat / part.heat_capacity
    mean_c += rise * driven.time_s / part.time_constant / 12
    if not channel.fresh or heat <= 0 or mean_c < part.coolant_c + 5:
        return None
    expected = part.cooling_w_per_k * driven.time_s * (mean_c - part.coolant_c)
    removed = heat - part.heat_capacity * rise
    sigma = hypot(part.heat_capacity * channel.sigma, _HEAT_ERROR * heat) / expected
    return Observation(driven.number, log(max(removed / expected, 0.1)), sigma)
