"""A car that does exactly as a test says, and the messages that its logger would send."""

from functools import cache

import numpy as np

from strategist.live.advisor import LiveAdvisor
from strategist.model import physics
from strategist.model.charging import ChargeCurve
from strategist.model.units import KPH, KWH
from strategist.race.planner import Planner
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.inbound import FlagControl, Telemetry
from telemetry.messages.plan import Plan

AT_THE_LINE = None
"""As a period: one message a lap."""
FIVE_FIELDS = ("t_s", "lap", "soe_pct", "battery_c", "motor_c")


@cache
def planner_for(race, library):
    return Planner(race, library)


def new_advisor(race, library):
    """Advisors for one race share a planner, and so its cost tables."""
    advisor = LiveAdvisor(race, library, "dp")
    advisor.planner = planner_for(race, library)
    return advisor


def followed(race, library, messages):
    """An advisor that has taken the messages, with the `ScriptedCar` lap as its target."""
    advisor = new_advisor(race, library)
    advisor.adopt(plan_with(library, laps_completed=1))
    for message in messages:
        advisor.accept(message)
    return advisor


def plan_with(library, **fields):
    """A plan with the `ScriptedCar` lap as its target, and no stop unless one is given."""
    row = LapKind.FLYING, frontier_lap(library, 106)
    lap = {
        "time_s": library.time[row].sum(),
        "energy_kwh": (library.terminal_energy[row] + library.battery_heat[row]).sum() / KWH,
        "motor_heat_kwh": library.motor_heat[row].sum() / KWH,
        "battery_heat_kwh": library.battery_heat[row].sum() / KWH,
    }
    required = {name: 0 for name, field in Plan.model_fields.items() if field.is_required()}
    told = {"status": "feasible", "solver": "dp", "pit_lap": None, "lap_target": lap}
    return Plan.model_validate(required | told | fields)


def five(t_s, lap, soe_pct, battery_c=45.0, motor_c=130.0, **more):
    return Telemetry(
        t_s=t_s, lap=lap, soe_pct=soe_pct, battery_c=battery_c, motor_c=motor_c, **more
    )


def changed(messages, from_s=-np.inf, to_s=np.inf, **fields):
    """The feed with some fields, each a value or a function of the message, replaced for a time."""

    def change(message):
        new = {name: value(message) if callable(value) else value for name, value in fields.items()}
        return message.model_copy(update=new)

    return [
        change(m) if isinstance(m, Telemetry) and from_s <= m.t_s < to_s else m for m in messages
    ]


def codes(advisor):
    return {alarm.code for alarm in advisor.state().alarms}


def factors(advisor):
    estimates = advisor.request().estimates
    return estimates.pace.factor, estimates.energy.factor


def observable_state(advisor):
    state = advisor.state().model_dump(exclude={"plan_pending", "controls"})
    return state, advisor.history(), advisor.request()


def frontier_lap(library, seconds):
    """The library's lap that uses least energy for about that time."""
    time = library.time[0].sum(axis=1)
    energy = (library.terminal_energy[0] + library.battery_heat[0]).sum(axis=1)
    near = np.flatnonzero((library.prices[:, 1:] == 0).all(axis=1))
    return int(near[np.lexsort((energy[near], np.abs(time[near] - seconds)))[0]])


class ScriptedCar:
    """It starts at the line at speed. Its truth is in `t_s`, `laps`, `soe_pct` and so on."""

    def __init__(self, race, library, period=1.0, full=False, t_s=1000.0, laps=9, soe_pct=95.0):
        self.race, self.library, self.period, self.full = race, library, period, full
        self.t_s, self.laps, self.soe_pct = t_s, laps, soe_pct
        self.battery_c, self.motor_c = 40.0, 100.0
        self.metres, self.speed, self.in_pit, self.charging = 0.0, 60.0, False, False
        self.price = frontier_lap(library, 106)
        self.messages, self.crossings_s, self._next_s = [], [], t_s + (period or np.inf)
        self.send()

    def send(self):
        fields = {name: getattr(self, "laps" if name == "lap" else name) for name in FIVE_FIELDS}
        if self.full:
            fields |= {"in_pit": self.in_pit, "charging": self.charging}
            fields |= {"speed_kph": self.speed / KPH, "lap_distance_m": self.metres}
        self.messages.append(Telemetry(**fields))

    def flag(self, flag, expected_s=None):
        self.messages.append(FlagControl(flag=flag, t_s=self.t_s, expected_s=expected_s))
        return self

    def drive(self, laps=1, kind=LapKind.FLYING, energy=1.0, pace=1.0, to=1.0):
        """Drives on to the line so many times, or in the last lap only `to` that share of it."""
        library, row = self.library, (kind, self.price)
        stored = energy * library.terminal_energy[row] + library.battery_heat[row]
        columns = (
            pace * library.time[row],
            stored,
            library.motor_heat[row],
            library.battery_heat[row],
        )
        length, pit = library.distance[-1], self.race.pit
        for left in reversed(range(laps)):
            for end_m, *step in zip(library.distance[1:], *columns, strict=True):
                if self.metres < end_m <= (1.0 if left else to) * length:
                    entering = kind & LapKind.IN and end_m > length - pit.before_box_m
                    self.in_pit = bool(entering or (kind & LapKind.OUT and end_m < pit.after_box_m))
                    self._pass(end_m - self.metres, *step)
            if left or to == 1.0:
                self.cross()
        return self

    def cruise(self, metres, kph, in_pit=False):
        """At a steady speed, as under a caution or through the pit lane."""
        car, speed, length = self.race.car, kph * KPH, self.library.distance[-1]
        force = physics.road_load(car, speed)
        powers = (
            physics.terminal_power(car, speed, force),
            physics.motor_loss(car.motor, speed, force),
        )
        self.in_pit = in_pit
        while metres > 1e-6:
            step = min(metres, length - self.metres)
            self._pass(step, step / speed, *(step / speed * power for power in powers), 0.0)
            metres -= step
            if self.metres >= length - 1e-6:
                self.cross()
        return self

    def stand(self, seconds, in_pit=True):
        self.in_pit = in_pit
        self._pass(0.0, seconds, 0.0, 0.0, 0.0)
        return self

    def charge(self, to_pct, rate=1.0):
        battery = self.race.car.battery
        curve = ChargeCurve(self.race.car, self.race.charger.limit_kw, rate)
        self.in_pit = self.charging = True
        for next_pct in np.linspace(self.soe_pct, to_pct, 21)[1:]:
            ends = battery.capacity * np.array([self.soe_pct, next_pct]) / 100
            seconds = float(curve.time(*ends, self.battery_c))
            rise = float(curve.temperature(*ends, self.battery_c)) - self.battery_c
            cooled = battery.cooling_w_per_k * (self.battery_c - battery.coolant_c) * seconds
            self._pass(0.0, seconds, ends[0] - ends[1], 0.0, battery.heat_capacity * rise + cooled)
        self.charging = False
        return self

    def swap(self, seconds, soe_pct, battery_c=28.0):
        """The other pack is in for the last quarter of the time."""
        self.stand(0.75 * seconds)
        self.soe_pct, self.battery_c = soe_pct, battery_c
        return self.stand(0.25 * seconds)

    def stop(self, to_pct=100.0, rate=1.0, line="before"):
        """An in-lap, a charge and an out-lap, with the timing `line` before or after the box."""
        if line == "before":
            self.drive(kind=LapKind.IN).stand(3).charge(to_pct, rate)
        else:
            self.drive(kind=LapKind.IN, to=0.99).stand(3).charge(to_pct, rate)
            self.cruise(self.library.distance[-1] - self.metres, 60, in_pit=True)
        return self.drive(kind=LapKind.OUT)

    def cross(self):
        self.laps, self.metres = self.laps + 1, 0.0
        self.crossings_s.append(self.t_s)
        if self.period is AT_THE_LINE:
            self.send()

    def _pass(self, metres, seconds, energy, motor_heat, battery_heat):
        car, end_s = self.race.car, self.t_s + seconds
        self.speed, start_m = metres / seconds, self.metres
        while self.t_s < end_s:
            until_s = min(self._next_s, end_s)
            dt, self.t_s = until_s - self.t_s, float(until_s)
            self.metres += self.speed * dt
            self.soe_pct -= 100 * energy / car.battery.capacity * dt / seconds
            self.motor_c = physics.temperature_after(
                car.motor, self.motor_c, dt, motor_heat / seconds
            )
            self.battery_c = physics.temperature_after(
                car.battery, self.battery_c, dt, battery_heat / seconds
            )
            if until_s == self._next_s:
                self._next_s += self.period
                self.send()
        self.metres = start_m + metres + 1e-9 * (metres > 0)
