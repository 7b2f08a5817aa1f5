"""What one clean green lap says about the car."""

from dataclasses import dataclass
from math import hypot, log

from strategist.live.briefs import Brief
from strategist.live.estimates import Learner, Miss, Observation
from strategist.live.nominal import Nominal
from strategist.live.sensors import Channel
from strategist.live.vitals import Values, Vitals
from strategist.model.car import Thermal
from strategist.model.units import KWH

# The heat of a lap is the model's, not a measurement.
_HEAT_ERROR = 0.03


@dataclass
class Lap:
    """The lap under way."""

    start_s: float
    start: Values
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
    gained_pct: float = 0.0
    """SoE that it gained other than by driving."""

    def used_pct(self, soe_pct: float) -> float:
        return self.start.soe_pct + self.gained_pct - soe_pct


@dataclass(frozen=True)
class Driven:
    """A lap that has just ended."""

    number: int
    lap: Lap
    time_s: float
    blur_s: float
    end: Values


def learn(learner: Learner, driven: Driven, vitals: Vitals, brief: Brief, nominal: Nominal) -> None:
    lap, time_s = driven.lap, driven.time_s
    used_pct = lap.used_pct(driven.end.soe_pct)
    target = brief.target if brief.target and brief.target.lap == driven.number else None
    asked = target.model if target else brief.flying or nominal.effort_at(nominal.energy_at(time_s))
    measured = lap.measured and used_pct > 0
    energy = used_pct * nominal.per_cent if measured else asked.energy * learner.corrections.energy
    if time_s > 1.25 * asked.time and energy < 0.6 * asked.energy:
        return  # A caution that nobody has reported.

    overspend = (energy - target.told_kwh * KWH) / nominal.per_cent if target else 0.0
    miss = Miss(
        driven.number, asked.energy, log(time_s / asked.time), log(energy / asked.energy), overspend
    )
    energy_sigma = vitals.soe.sigma / used_pct if measured else None
    effort = learner.add_lap(
        nominal, miss, (hypot(lap.blur_s, driven.blur_s) / time_s, energy_sigma)
    )

    # Laps of one time and energy differ widely in heat, so only a plan can say what it was.
    if target is None and brief.flying is None:
        return
    car, on_frontier = nominal.race.car, nominal.effort_at(asked.energy)
    heat = asked.motor_heat * effort.motor_heat / on_frontier.motor_heat
    ends_c = lap.start.motor_c, driven.end.motor_c
    if seen := _cooling(driven, car.motor, vitals.motor, ends_c, heat, nominal.motor_heat_centre):
        learner.motor_cooling.add(seen)
    heat = asked.battery_heat * effort.battery_heat / on_frontier.battery_heat
    ends_c = lap.start.battery_c, driven.end.battery_c
    if seen := _cooling(driven, car.battery, vitals.battery, ends_c, heat, 0.5):
        learner.battery_cooling.add(seen)


def _cooling(
    driven: Driven,
    part: Thermal,
    channel: Channel,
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
    if channel.fault or channel.carried_laps or heat <= 0 or mean_c < part.coolant_c + 5:
        return None
    expected = part.cooling_w_per_k * driven.time_s * (mean_c - part.coolant_c)
    removed = heat - part.heat_capacity * rise
    sigma = hypot(part.heat_capacity * channel.sigma, _HEAT_ERROR * heat) / expected
    return Observation(driven.number, log(max(removed / expected, 0.1)), sigma)
