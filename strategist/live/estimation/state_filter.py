"""The filter bank for SoE and the two temperatures, and its prediction step."""

from dataclasses import dataclass
from math import expm1
from typing import NamedTuple, Self

from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.live.estimation.sensor_filter import SensorFilter, SensorSpec
from strategist.live.estimation.settings import ANY_SPREAD, HARD_LAP, LAP_ERROR
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.car import Thermal
from strategist.race.inputs import CarState
from telemetry.messages.plan import Estimate, Estimates


class StateEstimate(NamedTuple):
    soe_pct: float = 0.0
    battery_c: float = 0.0
    motor_c: float = 0.0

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
        soe_rate = max(1.3 * power / model.joules_per_pct, model.charging(5000, 50, 1.3)[0])
        # Upper bounds: neither part turns nearly this share of the motor's power into heat.
        battery_rate = 0.3 * power / car.battery.heat_capacity
        motor_rate = 0.1 * power / car.motor.heat_capacity
        battery_c, motor_c = car.battery.coolant_c, car.motor.coolant_c
        # The columns are low, high, max_rate, gate, process_var, stuck_drift and coolant_c.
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

    def start(self, sample: Sample, model: ProcessModel) -> None:
        """Takes each valid reading. In mid-race, a channel with none is as after hard laps."""
        race, grid = model.race, CarState.on_the_grid(model.race)
        battery, motor, reserve = race.car.battery, race.car.motor, race.reserve
        spent = model.typical.times(HARD_LAP * sample.t_s / model.typical.time)
        used_pct, battery_k, motor_k = _changes(spent, model)
        lap_pct = HARD_LAP * model.typical.energy / model.joules_per_pct
        least_pct = min(battery.floor_pct + reserve.soe_pct + lap_pct, grid.soe_pct)
        battery_c = min(grid.battery_c + battery_k, battery.limit_c - reserve.battery_k)
        motor_c = min(grid.motor_c + motor_k, motor.limit_c - reserve.motor_k)
        worst = max(grid.soe_pct + used_pct, least_pct), battery_c, motor_c
        for channel, sent, value in zip(self.channels, sample[3:6], worst, strict=True):
            channel.read(sent, DENSE_S)
            channel.spread, channel.steady_s = ANY_SPREAD, 0.0
            channel.update(DENSE_S, dense=False)
            if channel.reading is None and sample.t_s > DENSE_S:
                channel.value, channel.assumed = value, True

    def predict(self, spent: LapCost, error: LapCost, model: ProcessModel, now: Estimates) -> None:
        """The time update, with bounds on the error of `spent`."""
        car, dt, per_pct = model.race.car, spent.time, model.joules_per_pct
        self.soe.predict(-spent.energy / per_pct, abs(error.energy) / per_pct)
        if spent.energy < 0:  # A pack holds no more than full, however long the charge.
            self.soe.spread = min(self.soe.spread, 100 - self.soe.value)
        battery, cooling = self.battery, now.battery_cooling
        _heat(battery, car.battery, cooling, dt, spent.battery_heat, error.battery_heat)
        _heat(self.motor, car.motor, now.motor_cooling, dt, spent.motor_heat, error.motor_heat)

    def revise(self, spent: LapCost, seconds: float, dt: float, model: ProcessModel) -> None:
        """Corrects the predictions of the last `seconds`, as far as no reading has done so.

        The last `dt` of them have had no update yet.
        """
        for channel, change in zip(self.channels, _changes(spent, model), strict=True):
            change *= min(max(channel.steady_s, channel.fault_s + dt) / seconds, 1.0)
            channel.predict(change, 0.0 if channel.fault else abs(change))

    def read(self, sample: Sample, dt: float) -> None:
        self.soe.read(sample.soe_pct, dt)
        self.battery.read(sample.battery_c, dt)
        self.motor.read(sample.motor_c, dt)

    def update(self, dt: float, dense: bool, may_stick: bool) -> float:
        """Returns SoE's step. When SoE and the motor both surprise, the prediction is wrong."""
        if not dense and _is_surprised(self.soe) and _is_surprised(self.motor):
            self.soe.spread = self.battery.spread = self.motor.spread = ANY_SPREAD
        self.battery.update(dt, dense)
        self.motor.update(dt, dense)
        return self.soe.update(dt, dense, may_stick)


def _is_surprised(channel: SensorFilter) -> bool:
    gate = channel.spec.gate + channel.tolerance + channel.spread
    return not channel.is_suspect and abs(channel.news or 0.0) > gate


def _changes(spent: LapCost, model: ProcessModel) -> tuple[float, float, float]:
    """What `spent` does to each channel, with no cooling."""
    battery_k = spent.battery_heat / model.race.car.battery.heat_capacity
    motor_k = spent.motor_heat / model.race.car.motor.heat_capacity
    return -spent.energy / model.joules_per_pct, battery_k, motor_k


def _heat(
    channel: SensorFilter, part: Thermal, cooling: Estimate, dt: float, heat: float, error: float
) -> None:
    """Solves C·dθ/dt = heat/dt − λ·(θ − θ_coolant) exactly, up to the limit, where cars derate."""
    conductance, now_c, dt = cooling.applied * part.cooling_w_per_k, channel.open_loop, dt + 1e-6
    settled = -expm1(-dt * conductance / part.heat_capacity)
    cooled, per_joule = (now_c - part.coolant_c) * settled, settled / dt / conductance
    change = heat * per_joule - cooled
    if now_c + change > part.limit_c:
        change = min(change, max(part.limit_c - now_c, 0.0))
    channel.spread *= 1 - settled
    # The factor applied lags a rising estimate, on purpose, and that is no fault of the sensor.
    share = LAP_ERROR + max(2 * cooling.sigma, cooling.factor / cooling.applied - 1)
    # A part that is colder than its coolant should be shows that the coolant is cold too.
    cooled_error = share * cooled if cooled > 0 else -cooled
    channel.predict(change, abs(error) * per_joule + cooled_error)
