"""The residuals of one clean green lap against the model: pace, energy and cooling."""

from dataclasses import dataclass, field
from math import hypot, log

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.parameters import ParameterEstimator
from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.settings import OWN_PACE_RATIO
from strategist.live.estimation.state_filter import StateEstimate, StateFilter
from strategist.model.scalar import clip
from strategist.model.units import KWH

_HEAT_ERROR = 0.03  # The relative error of a lap's heat, which is modelled and not measured.


@dataclass
class LapInProgress:
    """A lap ends where the next one, `after`, starts."""

    number: int = 0  # The laps completed before it.
    start_s: float = 0.0
    start: StateEstimate = field(default_factory=StateEstimate)
    timed: bool = True  # Its start was seen.
    crossing_std_s: float = 0.0  # The standard deviation of `start_s`.
    clean: bool = True  # Nothing but racing has happened in it, as far as is known.
    measured: bool = True  # All of its fall in SoE was read from the sensor.
    stood_s: float = 0.0
    gained_pct: float = 0.0  # SoE that it gained other than by driving.

    def totals(self, after: "LapInProgress") -> tuple[float, float]:
        """The time driven and the SoE used."""
        time_s = max(after.start_s - self.start_s - self.stood_s, 0.0)
        return time_s, self.start.soe_pct + self.gained_pct - after.start.soe_pct


def add_lap_residuals(
    parameters: ParameterEstimator,
    lap: LapInProgress,
    after: LapInProgress,
    filters: StateFilter,
    ctx: EstimatorContext,
) -> None:
    """Adds log(measured / expected) to each estimator, at the effort that the driver made."""
    model, setpoint = ctx.model, ctx.setpoints.before(after.start_s)
    (time_s, used_pct), number = lap.totals(after), after.number
    target = setpoint.target if setpoint.target and setpoint.target.lap == number else None
    if setpoint.target and setpoint.target.held_back:
        return
    asked = target.uncorrected if target else setpoint.flying or model.typical
    measured = lap.measured and used_pct > 0
    energy = used_pct * model.joules_per_pct if measured else asked.energy
    if time_s > OWN_PACE_RATIO * asked.time and (energy < 0.6 * asked.energy or not measured):
        return  # A caution that nobody has reported, for all that is known.
    if asked.energy > 1.15 * model.energy_at(asked.time) and energy < 0.9 * asked.energy:
        return  # The driver ignored a target that spends energy to spare the motor.

    time_sigma = hypot(lap.crossing_std_s, after.crossing_std_s) / time_s
    # The frontier is flat, so a small timing error would be taken for a large trade of energy.
    on_time = abs(log(time_s / asked.time)) < 2.5 * time_sigma
    expected = asked if on_time else _as_driven(model, asked, time_s, energy)
    parameters.add("pace", Observation(number, log(time_s / expected.time), time_sigma))
    if measured:
        factor = (energy - expected.battery_heat) / (expected.energy - expected.battery_heat)
        sigma = 1.4 * hypot(filters.soe.sigma / used_pct, time_sigma)
        parameters.add("energy", Observation(number, log(max(factor, 0.1)), sigma))
    if measured and target:
        target_pct = target.energy_kwh * KWH / model.joules_per_pct
        overspent_pct = used_pct - target_pct - filters.soe.tolerance / 2
        parameters.overspent_pct = (*parameters.overspent_pct[-2:], overspent_pct)
    for channel, part, heat, centre in (
        (filters.motor, model.race.car.motor, expected.motor_heat, model.motor_heat_centre),
        (filters.battery, model.race.car.battery, expected.battery_heat, 0.5),
    ):
        start_c, end_c = (getattr(each.start, f"{channel.name}_c") for each in (lap, after))
        # The mean is lower if the heat comes late, and higher by the exponential's curvature.
        mean_c = (start_c + end_c) / 2 + (0.5 - centre) * heat / part.heat_capacity
        mean_c += (end_c - start_c) * time_s / part.time_constant / 12
        faulty = channel.fault or channel.fault_laps or abs(channel.drift) >= channel.spec.gate / 2
        if not faulty and heat > 0 and mean_c >= part.coolant_c + 5:
            # The lap's heat balance, λ·T·(θ̄ − θ_coolant) = heat − C·Δθ, solved for λ.
            nominal = part.cooling_w_per_k * time_s * (mean_c - part.coolant_c)
            factor = max((heat - part.heat_capacity * (end_c - start_c)) / nominal, 0.1)
            sigma = hypot(part.heat_capacity * channel.sigma, _HEAT_ERROR * heat) / nominal
            parameters.add(f"{channel.name}_cooling", Observation(number, log(factor), sigma))


def _as_driven(model: ProcessModel, asked: LapCost, time_s: float, energy: float) -> LapCost:
    """The lap `asked`, moved along the time–energy frontier by the driver's saving or pushing.

    Trading time for energy says nothing about the car, so as much of the miss as both the time and
    the energy support is attributed to the driver. The residual lies off the frontier, in
    whichever of the two missed its target by more.
    """
    origin = model.lap_at(asked.energy)
    by_time = model.energy_at(origin.time * time_s / asked.time)
    low, high = sorted((asked.energy, energy))
    moved = model.lap_at(clip(by_time, low, high))
    return LapCost(*(a * m / o for a, m, o in zip(asked, moved, origin, strict=True)))
