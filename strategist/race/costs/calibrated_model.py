"""The lap and pit models with parameter estimates, constraint back-offs and rules applied."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from strategist.model.car import Car
from strategist.model.charging import ChargeCurve, peak_power
from strategist.model.packs import SpareCharger, fresh_pack
from strategist.model.physics import Quantity
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.model.units import KWH
from strategist.race.inputs import Corrections
from strategist.stint.library.lap_library import LapLibrary
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.lap_model import LapModel, lap_budget
from strategist.stint.lp.pit import PitModel
from strategist.stint.lp.simulate import SimulatedStint

MIN_RESERVE_S = 0.25
"""The least reserve against a rule on time: what a linear program and its simulation differ by."""

_CHARGE_LEVELS = 64
# A stint that is not forced to save uses at least this share of a typical lap's energy.
_MIN_ENERGY_SHARE = 0.62
# A mandatory stop lasts at least this long, or telemetry would show only a drive-through.
_MIN_DETECTABLE_STOP_S = 5.0
# About what the pit lane costs. With the swap, it gives the energy in a pack a price in seconds.
_PIT_LANE_LOSS_S = 20.0


@dataclass(eq=False)
class CalibratedModel:
    """The car on one charger. Its "usable" energy is what lies above the planning floor."""

    race: Race
    library: LapLibrary
    corrections: Corrections
    charger_kw: float
    always_full: bool = False
    """Whether every stop refills the pack."""

    def __post_init__(self) -> None:
        race, library, corrections = self.race, self.library, self.corrections
        car, limits = _corrected(race, corrections)
        rules, drivers, swap_s = race.rules, race.drivers, race.swap.time
        limits_s = rules.max_stint, drivers.max_at_a_time, drivers.max_total
        self.max_stint = min(filter(None, limits_s), default=math.inf) - max(
            race.reserve.time, MIN_RESERVE_S
        )
        if rules.min_stops or any(limits_s) or drivers.min_total:
            min_stop = max(rules.min_stop, _MIN_DETECTABLE_STOP_S)
            rules = rules.model_copy(update={"min_stop": min_stop})
        ceiling = car.battery.capacity * (1 if swap_s else corrections.ceiling_pct / 100)
        self.usable = ceiling - limits.energy
        power = corrections.charging * min(peak_power(car), 1e3 * self.charger_kw)
        if swap_s:
            rules = rules.model_copy(update={"handling": rules.handling + swap_s})
            power = self.usable / (max(rules.min_stop, rules.handling) + _PIT_LANE_LOSS_S)
        factors, budget = (corrections.pace, corrections.energy), lap_budget(race, library)
        self.lap_model = LapModel(car, library, limits, *factors, power, budget)
        curve = ChargeCurve(car, self.charger_kw, corrections.charging)
        self.pit = PitModel(car, curve, rules, limits, fresh_pack(race) if swap_s else None)
        cap_kwh = None if swap_s else rules.max_charge_kwh
        self.max_stored = math.inf if cap_kwh is None else cap_kwh * KWH
        """The most energy that one stop may store."""
        self.max_final = self.max_stint
        """The longest final stint. In a race for distance, up to a lap more follows its last."""
        if race.event.finish == "distance":
            self.max_final -= 1.1 * float(self.lap_model.flying.time[self.lap_model.typical])
        levels = np.linspace(limits.energy, ceiling, _CHARGE_LEVELS + 1)
        self.level_step = self.usable / _CHARGE_LEVELS
        self.levels = levels[-1:] if self.always_full or swap_s else levels[1:]
        """The charge levels: the energies at which a stop may end."""

        self._per_lap = self._least_energy(3, True) - self._least_energy(2, True)
        self._overhead = max(
            self._least_energy(laps, to_box) - laps * self._per_lap
            for laps in (1, 2)
            for to_box in (True, False)
        )

    @cached_property
    def spare_charger(self) -> SpareCharger:
        return SpareCharger(replace(self.race, car=self.lap_model.car))

    def energy_needed(self, laps: Quantity) -> Quantity:
        """The least usable energy on which `laps` can be driven from the box."""
        return self._overhead + self._per_lap * laps

    def max_stint_laps(self, usable: float) -> int:
        """The most laps that can be driven from the box."""
        return math.floor((usable / 1.002 - self._overhead) / self._per_lap)

    def likely_laps(self, usable: float) -> int:
        """The most laps that a stint would drive unless it were forced to save energy."""
        typical = self.lap_model.flying.energy[self.lap_model.typical]
        return math.ceil(usable / (_MIN_ENERGY_SHARE * typical))

    def nearest_level(self, energy: Quantity) -> Quantity:
        return self.levels[abs(np.subtract.outer(energy, self.levels)).argmin(axis=-1)]

    def _least_energy(self, laps: int, to_box: bool) -> float:
        """With the battery cold and empty, and so at its least efficient."""
        lap_model, car, floor = self.lap_model, self.lap_model.car, self.lap_model.limits.energy
        empty = PowertrainState(floor, car.motor.coolant_c, car.battery.coolant_c)
        end = laps * lap_model.length - (0 if to_box else self.race.pit.box_m)
        blocks = Course(0.0, end, to_box=to_box).blocks(lap_model)
        stint = SimulatedStint.steady(lap_model, blocks, empty, lap_model.min_energy)
        return floor - stint.lowest_energy


def planning_floor(race: Race, corrections: Corrections) -> float:
    battery, reserve_pct = race.car.battery, race.reserve.soe_pct + corrections.reserve_soe_pct
    return battery.floor + reserve_pct / 100 * battery.capacity


def _corrected(race: Race, corrections: Corrections) -> tuple[Car, PowertrainState]:
    """The car with its estimated cooling, and its limits after back-off."""
    car, reserve = race.car, race.reserve
    motor_cooling = car.motor.cooling_w_per_k * corrections.motor_cooling
    battery_cooling = car.battery.cooling_w_per_k * corrections.battery_cooling
    motor = car.motor.model_copy(update={"cooling_w_per_k": motor_cooling})
    battery = car.battery.model_copy(update={"cooling_w_per_k": battery_cooling})
    motor_backoff_k = reserve.motor_k + corrections.reserve_motor_k
    battery_backoff_k = reserve.battery_k + corrections.reserve_battery_k
    motor_c = max(motor.limit_c - motor_backoff_k, motor.coolant_c + 2)
    battery_c = max(battery.limit_c - battery_backoff_k, battery.coolant_c + 2)
    # A charge is planned to keep inside the reserve too.
    headroom_k = max(car.charging.headroom_k, battery.limit_c - battery_c)
    charging = car.charging.model_copy(update={"headroom_k": headroom_k})
    return (
        car.model_copy(update={"motor": motor, "battery": battery, "charging": charging}),
        PowertrainState(planning_floor(race, corrections), motor_c, battery_c),
    )
