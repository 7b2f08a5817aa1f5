"""The simulated pit crew, who call the car in and let it go as the plan and the screen say."""

import math

from strategist.model.race import Race
from strategist.model.units import KWH
from telemetry.messages.plan import CurrentStop, Plan, Stint

_GIVE_UP_S = 120.0
"""How long a crew waits to be told something, after a charge has ended short of the plan."""


class Crew:
    def __init__(self, race: Race) -> None:
        self._race = race
        self.released = False
        """The screen shows RELEASE."""
        self.unplugged = False
        """The screen has shown UNPLUG in this stop."""
        self.new_plan = False
        self.screen_low_pct = 0.0
        """How far the screen's SoE is under the car's, which the crew makes up on the charger."""
        self.count_error = 0
        """The screen's laps less the car's. The call is "box in n laps", whatever the count."""
        self._next_driver: str | None = None
        self._pit_lap: int | None = None
        self._advice: CurrentStop | Stint | None = None
        """The latest word on the stop under way, or else on the next."""
        self._hold_s, self._give_up_s = 0.0, math.inf

    def follow(self, plan: Plan, t_s: float, in_pit: bool) -> None:
        # Where the line comes before the pit entry, a called car is taken to be in before it is.
        coming_in = plan.current_stop and not in_pit and self._pit_lap == plan.laps_completed
        self._pit_lap, self.new_plan = self._pit_lap if coming_in else plan.pit_lap, True
        if stop := plan.current_stop:
            self._advice, to_come = stop, plan.stints
            # Waits are counted from now, since the advisor's clock may be wrong.
            wait_s = stop.release_s - plan.t_s
            least_s = (stop.not_before_s or 0.0) - plan.t_s
            self._hold_s = t_s + max(wait_s if wait_s > stop.charge_s + 1 else 0.0, least_s)
        elif plan.stints and plan.stints[0].soe_leave_pct and not in_pit:
            self._advice, *to_come = plan.stints
        else:
            return
        self._next_driver = to_come[0].driver if to_come else None

    def calls_in(self, lap: int) -> bool:
        return bool(self._pit_lap) and self._pit_lap == lap + self.count_error

    def begin_stop(self, t_s: float) -> None:
        """Until a plan is made in the box, the crew keeps to a wait that was planned on track."""
        stint = self._advice
        if isinstance(stint, Stint):
            waits = stint.stop_s > self._race.rules.handling + stint.charge_s + 1
            self._hold_s = t_s + stint.stop_s * waits

    def driver(self, outgoing: int) -> int:
        """Who the plan says drives on from the stop."""
        names, name = self._race.drivers.names, self._next_driver
        return names.index(name) if name in names else outgoing

    def charge_target(self, arrival: float) -> float:
        """The stored energy at which to unplug, in a stop that began with `arrival`."""
        advice, capacity = self._advice, self._race.car.battery.capacity
        if self.unplugged or (advice and not (advice.charge_s or advice.charge_kwh)):
            return arrival
        if advice is None:
            return capacity
        target = min((advice.soe_leave_pct or 100) + self.screen_low_pct, 100) / 100 * capacity
        # SoE is too coarse for a cap on energy, so the crew reads the charger's meter.
        metered = self._race.rules.max_charge_kwh is not None
        return min(target, arrival + advice.charge_kwh * KWH) if metered else target

    def charge_ended_short(self, t_s: float) -> None:
        self._give_up_s = min(self._give_up_s, t_s + _GIVE_UP_S)

    def holds_until_s(self, charged: bool) -> float:
        """The time at which the crew lets the car go, as things stand."""
        if self.released:
            return 0.0
        return self._hold_s if charged else max(self._hold_s, self._give_up_s)

    def end_stop(self) -> None:
        self.released = self.unplugged = False
        self._hold_s, self._give_up_s = 0.0, math.inf
