"""The simulated pit crew, who call the car in and let it go as the plan and the screen say."""

import math

from telemetry.messages.plan import Plan

_GIVE_UP_S = 120.0
"""How long a crew waits to be told something, after a charge has ended short of the plan."""


class Crew:
    def __init__(self) -> None:
        self.leave_pct = 100.0
        self.released = False
        """The screen shows RELEASE."""
        self.new_plan = False
        self.screen_low_pct = 0.0
        """How far the screen's SoE is under the car's, which the crew makes up on the charger."""
        self.count_error = 0
        """The screen's laps less the car's. The call is "box in n laps", whatever the count."""
        self._pit_lap: int | None = None
        self._hold_s, self._give_up_s = 0.0, math.inf

    def follow(self, plan: Plan, t_s: float, in_pit: bool) -> None:
        self._pit_lap, self.new_plan = plan.pit_lap, True
        if stop := plan.current_stop:
            self.leave_pct = stop.soe_leave_pct
            # The wait is counted from now, since the advisor's clock may be wrong.
            wait_s = stop.release_s - plan.t_s
            self._hold_s = t_s + wait_s if wait_s > stop.charge_s + 1 else 0.0
        elif plan.stints and plan.stints[0].soe_leave_pct and not in_pit:
            self.leave_pct = plan.stints[0].soe_leave_pct

    def calls_in(self, lap: int) -> bool:
        return bool(self._pit_lap) and self._pit_lap == lap + self.count_error

    def charge_ended_short(self, t_s: float) -> None:
        self._give_up_s = min(self._give_up_s, t_s + _GIVE_UP_S)

    def holds_until_s(self, charged: bool) -> float:
        """The time at which the crew lets the car go, as things stand."""
        if self.released:
            return 0.0
        return self._hold_s if charged else max(self._hold_s, self._give_up_s)

    def end_stop(self) -> None:
        self.released = False
        self._hold_s, self._give_up_s = 0.0, math.inf
