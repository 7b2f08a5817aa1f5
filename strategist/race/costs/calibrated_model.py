"""The car as it has been measured, on one charger, within the reserves and the rules."""

import math

import numpy as np

from strategist.model.car import Car
from strategist.model.charging import ChargeCurve, peak_power
from strategist.model.physics import Quantity
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.race.costs.interpolation import Baseline
from strategist.race.inputs import Corrections
from strategist.stint.library.lap_library import LapLibrary
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.pit import PitModel
from strategist.stint.lp.simulate import SimulatedStint

_LEVELS = 64
# A stint that is not forced to save uses at least this share of a typical lap's energy.
_SAVING = 0.62
# A stop made for a rule's sake stands so long, or telemetry would show only a drive-through.
_SEEN_STOP_S = 5.0


class CalibratedModel:
    """With `always_full`, every stop refills the pack."""

    def __init__(
        self,
        race: Race,
        library: LapLibrary,
        corrections: Corrections,
        charger_kw: float,
        always_full: bool = False,
    ) -> None:
        self.race = race
        car, limits = _corrected(race, corrections)
        power = corrections.charging * min(peak_power(car), 1e3 * charger_kw)
        self.lap_model = LapModel(car, library, limits, corrections.pace, corrections.energy, power)
        rules = race.rules
        if rules.min_stops or rules.max_stint:
            rules = rules.model_copy(update={"min_stop": max(rules.min_stop, _SEEN_STOP_S)})
        self.pit = PitModel(car, ChargeCurve(car, charger_kw, corrections.charging), rules, limits)
        self.trend = Baseline(self.lap_model)
        self.max_stint = race.rules.max_stint or math.inf
        self.max_final = self.max_stint
        """The longest final stint. In a race for distance, up to a lap more follows its last."""
        if race.event.finish == "distance":
            self.max_final -= 1.1 * float(self.lap_model.flying.time[self.lap_model.typical])
        self.usable = car.battery.capacity - limits.energy
        levels = np.linspace(limits.energy, car.battery.capacity, _LEVELS + 1)
        self.levels = levels[-1:] if always_full else levels[1:]
        """The energies at which a stop may end."""

        self._per_lap = self._least_energy(3, True) - self._least_energy(2, True)
        self._overhead = max(
            self._least_energy(laps, to_box) - laps * self._per_lap
            for laps in (1, 2)
            for to_box in (True, False)
        )

    def need(self, laps: Quantity) -> Quantity:
        """The least usable energy on which `laps` can be driven from the box."""
        return self._overhead + self._per_lap * laps

    def reach(self, usable: float) -> int:
        """The most laps that can be driven from the box."""
        return math.floor((usable / 1.002 - self._overhead) / self._per_lap)

    def likely(self, usable: float) -> int:
        """The most laps that a stint would drive without being forced to."""
        return math.ceil(usable / (_SAVING * self.lap_model.flying.energy[self.lap_model.typical]))

    def nearest_level(self, energy: Quantity) -> Quantity:
        return self.levels[abs(np.subtract.outer(energy, self.levels)).argmin(axis=-1)]

    def _least_energy(self, laps: int, to_box: bool) -> float:
        """With the battery cold and empty, and so at its least efficient."""
        lap_model = self.lap_model
        empty = PowertrainState(
            lap_model.limits.energy, lap_model.car.motor.coolant_c, lap_model.car.battery.coolant_c
        )
        end = laps * lap_model.length - (0 if to_box else self.race.pit.box_m)
        blocks = Course(0.0, end, to_box=to_box).blocks(lap_model)
        return (
            empty.energy
            - SimulatedStint.steady(lap_model, blocks, empty, lap_model.min_energy).lowest_energy
        )


def planning_floor(race: Race, corrections: Corrections) -> float:
    battery, reserve_pct = race.car.battery, race.reserve.soe_pct + corrections.reserve_soe_pct
    return battery.floor + reserve_pct / 100 * battery.capacity


def _corrected(race: Race, corrections: Corrections) -> tuple[Car, PowertrainState]:
    """The car with its cooling as measured, and the limits that the plan keeps it within."""
    car, reserve = race.car, race.reserve
    motor, battery = (
        part.model_copy(update={"cooling_w_per_k": part.cooling_w_per_k * factor})
        for part, factor in (
            (car.motor, corrections.motor_cooling),
            (car.battery, corrections.battery_cooling),
        )
    )
    motor_c, battery_c = (
        max(part.limit_c - margin, part.coolant_c + 2)
        for part, margin in (
            (motor, reserve.motor_k + corrections.reserve_motor_k),
            (battery, reserve.battery_k + corrections.reserve_battery_k),
        )
    )
    # A charge is planned to keep inside the reserve too.
    headroom_k = max(car.charging.headroom_k, battery.limit_c - battery_c)
    charging = car.charging.model_copy(update={"headroom_k": headroom_k})
    return (
        car.model_copy(update={"motor": motor, "battery": battery, "charging": charging}),
        PowertrainState(planning_floor(race, corrections), motor_c, battery_c),
    )
