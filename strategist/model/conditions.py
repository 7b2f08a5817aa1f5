"""The race-control state, and when a caution is expected to end and the pit lane to open."""

from dataclasses import dataclass, replace
from typing import Self

from strategist.model.caution_length import length_outlasted
from strategist.model.race import Flag, Flags

# An overdue caution is taken for one of at least this usual length, however short it was to be.
_MIN_CAUTION_S = 120.0
# Each assumed end that passes calls for a new plan, so none is nearer than this.
_MIN_LEFT_S = 30.0
# A pit lane that is late to open is given about one more lap, which keeps the next entry in reach.
_OVERDUE_LANE_S = 120.0


@dataclass(frozen=True)
class Conditions:
    """The state that results from every race-control message so far."""

    flag: Flag = "green"
    flag_since_s: float = 0.0
    flag_until_s: float | None = None
    """A caution's expected end; None for the flag's usual length from `flag_since_s`."""
    pit_open: bool | None = None
    """None leaves it to the flag's rules."""
    pit_opens_s: float | None = None
    """When a closed pit lane is expected to open; None for the caution's end."""
    end_s: float | None = None
    """When time expires, if race control has changed it."""
    penalty_s: float = 0.0
    """Penalty time not yet served."""
    charger_limit_kw: float | None = None
    charger_free_s: float = 0.0
    """Until when the socket is taken."""
    leader_crossed_s: float | None = None
    leader_lap_s: float | None = None
    pit_call: int | None = None
    usual_length_s: float | None = None
    """The median length from which `flag_until_s` was assumed; None if race control gave it."""
    safety_car_s: float | None = None
    """When the safety car passed the pits under this flag; None if it is not known."""
    safety_car_lap_s: float | None = None
    """Its lap time; None for that at the flag's speed."""
    gap_assumed: bool = False
    """`safety_car_s` is only the mean of what it could be."""

    def is_pit_open(self, flags: Flags) -> bool:
        caution = flags.caution(self.flag)
        return (caution is None or caution.pit_open) if self.pit_open is None else self.pit_open

    def with_expected_ends(self, flags: Flags, now_s: float) -> Self:
        """Gives a caution, and a closed pit lane, an expected end that is later than `now_s`.

        Race control's own estimate holds until it has passed. Without one the end is the median
        for a caution of this age. A lane opens as announced, or else as the flag's rules say, or
        else when the caution ends, or else after the usual length of a full-course yellow.
        """
        now, since_s, caution = self, self.flag_since_s, flags.caution(self.flag)
        if caution and (self.flag_until_s or 0.0) <= now_s:
            usual_s = self.usual_length_s or caution.usual_length
            if self.flag_until_s and not self.usual_length_s:
                usual_s = min(usual_s, max(self.flag_until_s - since_s, _MIN_CAUTION_S))
            length_s = length_outlasted(0.5, now_s - since_s, usual_s, caution.length_spread)
            until_s = max(min(since_s, now_s) + length_s, now_s + _MIN_LEFT_S)
            now = replace(now, flag_until_s=round(until_s, 3), usual_length_s=usual_s)
        if caution and caution.pit_open and caution.pit_opens_after and self.pit_open is None:
            opens_s = min(since_s + caution.pit_opens_after, now.flag_until_s or now_s)
            return replace(now, pit_open=False, pit_opens_s=opens_s) if now_s < opens_s else now
        if self.is_pit_open(flags):
            return now
        by_flag_s = now.flag_until_s if caution else None
        opens_s = self.pit_opens_s or by_flag_s or now_s + flags.fcy.usual_length
        return replace(now, pit_opens_s=opens_s if opens_s > now_s else now_s + _OVERDUE_LANE_S)
