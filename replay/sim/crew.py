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
        self._pit_lap: int | None = None
        self._new_call = False
        """The plan came after the last stop."""
        self._hold_s, self._give_up_s = 0.0, math.inf

    def follow(self, plan: Plan, t_s: float, in_pit: bool) -> None:
        self._pit_lap, self._new_call = plan.pit_lap, True
        if stop := plan.current_stop:
            self.leave_pct = stop.soe_leave_pct
            # The wait is counted from now, since the advisor's clock may be wrong.
            wait_s = stop.release_s - plan.t_s
            self._hold_s = t_s + wait_s if wait_s > stop.charge_s + 1 else 0.0
        elif plan.stints and plan.stints[0].soe_leave_pct and not in_pit:
            self.leave_pct = plan.stints[0].soe_leave_pct

    def calls_in(self, lap: int) -> bool:
        """A new call for a lap that is past stands too: the advisor's count may be behind."""
        return self._pit_lap == lap or (self._new_call and 0 < (self._pit_lap or 0) < lap)

    def charge_ended_short(self, t_s: float) -> None:
        self._give_up_s = min(self._give_up_s, t_s + _GIVE_UP_S)

    def holds_until_s(self, charged: bool) -> float:
        """The time at which the crew lets the car go, as things stand."""
        if self.released:
            return 0.0
        return self._hold_s if charged else max(self._hold_s, self._give_up_s)

    def end_stop(self) -> None:
        self.released = self._new_call = False
        self._hold_s, self._give_up_s = 0.0, math.inf
