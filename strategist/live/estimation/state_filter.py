"""The filter bank for SoE and the two temperatures, and its prediction step."""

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
    def on_the_grid(cls, model: ProcessModel) -> Self:
        car, grid = model.race.car, CarState.on_the_grid(model.race)
        power = 1e3 * car.motor.power_kw
        soe_rate = max(1.3 * power / model.joules_per_pct, model.charging(50, 5000, 1.3)[0])
        # Upper bounds: neither part turns nearly this share of the motor's power into heat.
        battery_rate = 0.3 * power / car.battery.heat_capacity
        motor_rate = 0.1 * power / car.motor.heat_capacity
        battery_c = car.battery.coolant_c - _UNDER_COOLANT_K
        motor_c = car.motor.coolant_c - _UNDER_COOLANT_K
        # The columns are low, high, max_rate, gate, process_var, stuck_drift and coldest.
        soe = SensorSpec(0, 100, soe_rate, 0.6, (soe_rate / 4) ** 2, 2.5)
        battery = SensorSpec(-40, 120, battery_rate, 2.0, (battery_rate / 8) ** 2, 3.0, battery_c)
        motor = SensorSpec(-40, 260, motor_rate, 4.0, (motor_rate / 6) ** 2, 6.0, motor_c)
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
    def lasting_faults(self) -> tuple[bool, bool, bool]:
        return self.soe.fault_s > 3, self.battery.fault_s > 3, self.motor.fault_s > 3

    def assume_worst_case(self, model: ProcessModel, t_s: float) -> None:
        """Sets channels never read as after hard laps from the start, leaving energy for a lap."""
        race, lap = model.race, model.typical
        car, reserve, grid = race.car, race.reserve, CarState.on_the_grid(race)
        laps, lap_pct = _HARD_LAP * t_s / lap.time, lap.energy / model.joules_per_pct
        least_pct = min(car.battery.floor_pct + reserve.soe_pct + _HARD_LAP * lap_pct, grid.soe_pct)
        self.soe.assume(max(grid.soe_pct - laps * lap_pct, least_pct))
        battery_c = grid.battery_c + laps * lap.battery_heat / car.battery.heat_capacity
        self.battery.assume(min(battery_c, car.battery.limit_c - reserve.battery_k))
        motor_c = grid.motor_c + laps * lap.motor_heat / car.motor.heat_capacity
        self.motor.assume(min(motor_c, car.motor.limit_c - reserve.motor_k))

    def predict(self, spent: LapCost, model: ProcessModel, corrections: Corrections) -> None:
        """The time update. Temperatures stop rising at their limits, where the car derates."""
        car, dt = model.race.car, spent.time
        self.soe.predict(-spent.energy / model.joules_per_pct)
        _heat(self.battery, car.battery, corrections.battery_cooling, dt, spent.battery_heat)
        _heat(self.motor, car.motor, corrections.motor_cooling, dt, spent.motor_heat)

    def update(self, sample: Sample, dt: float, dense: bool) -> float:
        """The measurement update. Returns any step in SoE that was not a real change."""
        self.battery.update(sample.battery_c, dt, dense)
        self.motor.update(sample.motor_c, dt, dense)
        if dense and sample.speed_kph is not None and sample.speed_kph > 20:
            self.soe.check_stuck()
        return self.soe.update(sample.soe_pct, dt, dense)

    def lap_done(self, dense: bool) -> None:
        """Sampled once a lap, a steady temperature repeats, so it takes longer to seem stuck."""
        self.soe.lap_done(1)
        self.battery.lap_done(2 if dense else 4)
        self.motor.lap_done(2 if dense else 4)


def _heat(channel: SensorFilter, part: Thermal, cooling: float, dt: float, heat: float) -> None:
    """Predicts by the exact solution of C·dθ/dt = heat/dt − λ·(θ − θ_coolant)."""
    if dt > 0:
        conductance = cooling * part.cooling_w_per_k
        steady_c = part.coolant_c + heat / dt / conductance
        settled = 1 - exp(-dt * conductance / part.heat_capacity)
        now_c = channel.open_loop
        channel.predict(min((steady_c - now_c) * settled, max(part.limit_c - now_c, 0.0)))
