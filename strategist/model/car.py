"""The car's parameters, as its TOML file holds them. The equations are in `physics`."""

from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from strategist.model.section import Celsius, Section
from strategist.model.units import KWH, Array


class Thermal(Section):
    """A lumped thermal mass: C·dθ/dt = heat − λ·(θ − θ_coolant)."""

    heat_capacity_kj_per_k: float = Field(ge=0.1, le=5000)
    cooling_w_per_k: float = Field(ge=0.5, le=50_000)
    coolant_c: Celsius
    limit_c: Celsius

    @model_validator(mode="after")
    def _limit_above_coolant(self) -> Self:
        if self.limit_c < self.coolant_c + 5:
            raise ValueError("limit_c must be at least 5 K above coolant_c")
        return self

    @property
    def heat_capacity(self) -> float:
        return 1e3 * self.heat_capacity_kj_per_k

    @property
    def time_constant(self) -> float:
        return self.heat_capacity / self.cooling_w_per_k


class MotorLoss(Section):
    """Loss power yᵀQy with y = (1, v, F): v is road speed and F motor force at the wheels."""

    constant_w: float = Field(ge=0, le=50_000)
    speed2_w_per_mps2: float = Field(ge=0, le=100)
    force2_w_per_n2: float = Field(gt=0, le=1)
    speed_w_per_mps: float = 0.0
    force_w_per_n: float = 0.0
    speed_force_w_per_w: float = 0.0

    @model_validator(mode="after")
    def _never_negative(self) -> Self:
        scale = np.sqrt(np.maximum(np.diag(self.matrix), 1e-30))
        if np.linalg.eigvalsh(self.matrix / np.outer(scale, scale)).min() < -1e-6:
            raise ValueError(
                "these terms give a negative loss at some speed and force; "
                "make the cross terms smaller, or use `pitwall fit motor`"
            )
        return self

    @property
    def matrix(self) -> Array:
        v, f, vf = self.speed_w_per_mps / 2, self.force_w_per_n / 2, self.speed_force_w_per_w / 2
        vv, ff = self.speed2_w_per_mps2, self.force2_w_per_n2
        return np.array([[self.constant_w, v, f], [v, vv, vf], [f, vf, ff]])


class Motor(Thermal):
    """Motor, inverter and final drive. Forces are torque × gear ratio / wheel radius."""

    power_kw: float = Field(ge=1, le=2500)
    force_kn: float = Field(ge=0.1, le=50)
    regen_power_kw: float | None = Field(None, ge=0, le=2500)
    regen_force_kn: float | None = Field(None, ge=0, le=50)
    final_drive_efficiency: float = Field(ge=0.5, le=1)
    inverter_loss_per_w: float = Field(ge=0, le=1e-4)
    loss: MotorLoss

    @property
    def regen_power(self) -> float:
        return 1e3 * (self.power_kw if self.regen_power_kw is None else self.regen_power_kw)

    @property
    def regen_force(self) -> float:
        return 1e3 * (self.force_kn if self.regen_force_kn is None else self.regen_force_kn)


class Battery(Thermal):
    """The pack. Its short-circuit power V²/R is linear in energy and in temperature."""

    capacity_kwh: float = Field(ge=0.5, le=500)
    floor_kwh: float = Field(ge=0)
    short_circuit_full_kw: float = Field(ge=10, le=200_000)
    short_circuit_empty_kw: float = Field(ge=10, le=200_000)
    short_circuit_pct_per_k: float = Field(0.0, ge=0, le=3)
    reference_c: Celsius = 25.0
    charge_loss_share: float = Field(0.0, ge=0, le=0.2)

    @model_validator(mode="after")
    def _floor_below_capacity(self) -> Self:
        if self.floor_kwh > 0.8 * self.capacity_kwh:
            raise ValueError("floor_kwh must be at most 80 % of capacity_kwh")
        return self

    @property
    def capacity(self) -> float:
        return self.capacity_kwh * KWH

    @property
    def floor(self) -> float:
        return self.floor_kwh * KWH

    @property
    def floor_pct(self) -> float:
        return 100 * self.floor_kwh / self.capacity_kwh


class Charging(Section):
    """The most power that the pack accepts at its terminals, against its state of energy."""

    curve: Literal["constant_current", "constant_power", "table"]
    power_kw: float | None = Field(None, ge=0.5, le=5000)
    floor_power_share: float = Field(0.82, ge=0.3, le=1)
    table_soe_pct: tuple[float, ...] = ()
    table_kw: tuple[float, ...] = ()
    headroom_k: float = Field(1.5, ge=0, le=20)

    @model_validator(mode="after")
    def _curve_is_complete(self) -> Self:
        soe, power = self.table_soe_pct, self.table_kw
        if self.curve != "table":
            if self.power_kw is None:
                raise ValueError(f'curve = "{self.curve}" needs power_kw')
        elif not 2 <= len(soe) == len(power):
            raise ValueError("table_soe_pct and table_kw need the same length, two or more")
        elif soe[0] < 0 or not 1 < soe[-1] <= 100 or any(a >= b for a, b in pairwise(soe)):
            raise ValueError("table_soe_pct must rise, in per cent from 0 to 100")
        elif min(power) <= 0 or max(power) > 5000:
            raise ValueError("each of table_kw must be above 0 and at most 5000")
        return self


class Car(Section):
    """A single-track car with one lumped motor and one lumped battery."""

    name: str = "car"
    mass_kg: float = Field(ge=50, le=10_000)
    drag_area_m2: float = Field(ge=0.05, le=10)
    downforce_area_m2: float = Field(ge=-2, le=15)
    """Negative for aerodynamic lift."""
    air_density_kg_per_m3: float = Field(1.2, ge=0.5, le=1.5)
    rolling_resistance: float = Field(ge=0, le=0.1)
    grip_longitudinal: float = Field(ge=0.2, le=3)
    grip_lateral: float = Field(ge=0.2, le=3)
    cog_to_front_m: float = Field(ge=0.1, le=4)
    cog_to_rear_m: float = Field(ge=0.1, le=4)
    cog_height_m: float = Field(ge=0, le=1.5)
    pressure_height_m: float = Field(ge=0, le=2)
    pressure_behind_cog_m: float = Field(0.0, ge=-2, le=2)
    brake_front_share: float = Field(ge=0, le=1)
    drive: Literal["rear", "front", "all"] = "rear"
    auxiliary_kw: float = Field(ge=0, le=50)
    min_speed_mps: float = Field(1.0, ge=0.1, le=3)
    motor: Motor
    battery: Battery
    charging: Charging

    @model_validator(mode="after")
    def _can_charge_warm(self) -> Self:
        if self.charge_limit_c < self.battery.coolant_c + 2:
            raise ValueError("charging.headroom_k leaves the battery no room above its coolant")
        return self

    @property
    def charge_limit_c(self) -> float:
        """The temperature at which the battery's management holds it while charging."""
        return self.battery.limit_c - self.charging.headroom_k
