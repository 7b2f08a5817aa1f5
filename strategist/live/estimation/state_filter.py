"""The three channels together, and the model that carries them between readings."""

from dataclasses import dataclass
from math import exp
from typing import NamedTuple, Self

from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.live.estimation.sensor_filter import SensorFilter, SensorSpec
from strategist.live.ingest.sample import Sample
from strategist.model.car import Thermal
from strategist.race.inputs import CarState, Corrections

# The coolant may be this much colder than the car file says.
_UNDER_COOLANT_K = 15.0
# A hard lap takes this much more energy, and makes this much more heat, than a typical one.
_HARD_LAP = 1.3


class StateEstimate(NamedTuple):
    soe_pct: float
    battery_c: float
    motor_c: float

    def towards(self, other: "StateEstimate", share: float) -> "StateEstimate":
        return StateEstimate(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


@dataclass
class StateFilter:
    soe: SensorFilter
    battery: SensorFilter
    motor: SensorFilter

    @classmethod
    def on_the_grid(cls, nominal: ProcessModel) -> Self:
        car, grid = nominal.race.car, CarState.on_the_grid(nominal.race)
        power = 1e3 * car.motor.power_kw
        soe_per_s = max(1.3 * power / nominal.joules_per_pct, nominal.charging(50, 5000, 1.3)[0])
        # Neither part loses anything like these shares of the motor's power.
        battery_per_s = 0.3 * power / car.battery.heat_capacity
        motor_per_s = 0.1 * power / car.motor.heat_capacity
        soe = SensorSpec(0, 100, soe_per_s, glitch=0.6, wander=(soe_per_s / 4) ** 2, stuck=2.5)
        battery_c, motor_c = (
            part.coolant_c - _UNDER_COOLANT_K for part in (car.battery, car.motor)
        )
        battery = SensorSpec(
            -40, 120, battery_per_s, 2.0, (battery_per_s / 8) ** 2, stuck=3.0, coldest=battery_c
        )
        motor = SensorSpec(
            -40, 260, motor_per_s, 4.0, (motor_per_s / 6) ** 2, stuck=6.0, coldest=motor_c
        )
        return cls(
            SensorFilter("soe", soe, grid.soe_pct),
            SensorFilter("battery", battery, grid.battery_c),
            SensorFilter("motor", motor, grid.motor_c),
        )

    @property
    def channels(self) -> tuple[SensorFilter, SensorFilter, SensorFilter]:
        return self.soe, self.battery, self.motor

    @property
    def values(self) -> StateEstimate:
        return StateEstimate(self.soe.value, self.battery.value, self.motor.value)

    @property
    def carried(self) -> tuple[bool, bool, bool]:
        """Which sensors have been out for more than a moment."""
        return self.soe.carried_s > 3, self.battery.carried_s > 3, self.motor.carried_s > 3

    def assume_the_worst(self, nominal: ProcessModel, t_s: float) -> None:
        """Channels never read are as after hard laps from the start, with a lap left in hand."""
        race, lap = nominal.race, nominal.typical
        car, reserve, grid = race.car, race.reserve, CarState.on_the_grid(race)
        laps, lap_pct = _HARD_LAP * t_s / lap.time, lap.energy / nominal.joules_per_pct
        least_pct = min(car.battery.floor_pct + reserve.soe_pct + _HARD_LAP * lap_pct, grid.soe_pct)
        self.soe.assume(max(grid.soe_pct - laps * lap_pct, least_pct))
        battery_c = grid.battery_c + laps * lap.battery_heat / car.battery.heat_capacity
        self.battery.assume(min(battery_c, car.battery.limit_c - reserve.battery_k))
        motor_c = grid.motor_c + laps * lap.motor_heat / car.motor.heat_capacity
        self.motor.assume(min(motor_c, car.motor.limit_c - reserve.motor_k))

    def carry(self, spent: LapCost, nominal: ProcessModel, corrections: Corrections) -> None:
        """Moves the model on. The car's own derating keeps it from passing its limits."""
        car = nominal.race.car
        self.soe.carry(-spent.energy / nominal.joules_per_pct)
        _warm(
            self.battery, car.battery, corrections.battery_cooling, spent.time, spent.battery_heat
        )
        _warm(self.motor, car.motor, corrections.motor_cooling, spent.time, spent.motor_heat)

    def read(self, sample: Sample, dt: float, dense: bool) -> float:
        """Returns any step in SoE that was no real change."""
        self.battery.read(sample.battery_c, dt, dense)
        self.motor.read(sample.motor_c, dt, dense)
        if dense and sample.speed_kph is not None and sample.speed_kph > 20:
            self.soe.check_stuck()
        return self.soe.read(sample.soe_pct, dt, dense)

    def lap_done(self, dense: bool) -> None:
        """Seen once a lap, a steady temperature rightly repeats itself."""
        self.soe.lap_done(1)
        self.battery.lap_done(2 if dense else 4)
        self.motor.lap_done(2 if dense else 4)


def _warm(
    channel: SensorFilter, part: Thermal, cooling: float, seconds: float, heat: float
) -> None:
    if seconds > 0:
        conductance = cooling * part.cooling_w_per_k
        steady_c = part.coolant_c + heat / seconds / conductance
        settled = 1 - exp(-seconds * conductance / part.heat_capacity)
        now_c = channel.modelled
        channel.carry(min((steady_c - now_c) * settled, max(part.limit_c - now_c, 0.0)))
