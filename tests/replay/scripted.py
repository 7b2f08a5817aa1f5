"""A pit wall with no planner, for testing the simulated car alone."""

import numpy as np

from strategist.model.units import KPH, KWH
from telemetry.messages.inbound import Telemetry
from telemetry.messages.plan import LapTarget, Plan, Stint


def lap_near(library, seconds):
    """The index of a library lap of about this time that spares energy and the motor."""
    near = np.flatnonzero(np.abs(library.time[0].sum(axis=1) - seconds) < 3)
    cost = library.terminal_energy[0, near] + 10 * library.motor_heat[0, near]
    return int(near[cost.sum(axis=1).argmin()])


def target(library, kind, price):
    stored = library.terminal_energy[kind, price] + library.battery_heat[kind, price]
    return LapTarget(
        time_s=library.time[kind, price].sum(),
        energy_kwh=1.1 * stored.sum() / KWH,
        distance_m=library.distance.tolist(),
        speed_kph=(library.speed[kind, price] / KPH).tolist(),
        power_kw=(library.motor_work[kind, price] / library.time[kind, price] / 1e3).tolist(),
    )


def zeros(message):
    return {name: 0 for name, field in message.model_fields.items() if field.is_required()}


class Script:
    """Gives one library lap as every lap's target, and calls the car in on `pit_laps`.

    `drivers` names each stint's, and `stop` holds fields of the stint that ends in each stop.
    """

    def __init__(self, library, price, pit_laps=(), leave_pct=100.0, drivers=(), stop=None):
        self._library, self._price = library, price
        self._pit_laps, self._drivers = set(pit_laps), list(drivers)
        self._stop = {"soe_leave_pct": leave_pct, "charge_s": 60, **(stop or {})}
        self._lap = None
        self.messages = []

    @property
    def samples(self):
        return [message for message in self.messages if isinstance(message, Telemetry)]

    def advise(self, message):
        self.messages.append(message)
        if not isinstance(message, Telemetry) or message.lap == self._lap:
            return None
        done = self._lap = message.lap
        kind = (done == 0 or done in self._pit_laps) + 2 * (done + 1 in self._pit_laps)
        drivers = self._drivers[sum(lap <= done for lap in self._pit_laps) :] or [None]
        advice = {
            "status": "feasible",
            "solver": "script",
            "pit_lap": done + 1 if done + 1 in self._pit_laps else None,
            "stints": [zeros(Stint) | self._stop | {"driver": name} for name in drivers],
            "lap_target": target(self._library, kind, self._price),
        }
        return Plan.model_validate(zeros(Plan) | advice)
