"""The race-control state, and when a caution is expected to end and the pit lane to open."""

from dataclasses import dataclass, replace
from typing import Self

from strategist.model.race import Flag, Flags

# An overdue caution is extended by at least half of this, however short its announced length.
_MIN_CAUTION_S = 120.0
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

    def is_pit_open(self, flags: Flags) -> bool:
        caution = flags.caution(self.flag)
        return (caution is None or caution.pit_open) if self.pit_open is None else self.pit_open

    def with_expected_ends(self, flags: Flags, now_s: float) -> Self:
        """Gives a caution, and a closed pit lane, an expected end that is later than `now_s`.

        Race control's own estimate holds until it has passed. Without one the end is kept well
        ahead, since the longer a caution has lasted the longer it tends to go on; an end that was
        always imminent would call for a last top-up at each re-plan. A lane opens as announced, or
        else when the caution ends, or else after the usual length of a full-course yellow.
        """
        until_s, opens_s, caution = self.flag_until_s, self.pit_opens_s, flags.caution(self.flag)
        if caution and (until_s is None or until_s <= now_s):
            since_s, usual_s = self.flag_since_s, caution.usual_length
            expected_s = usual_s if until_s is None else until_s - since_s
            extension_s = max(min(usual_s, max(expected_s, _MIN_CAUTION_S)), now_s - since_s) / 2
            until_s = max(since_s + expected_s, now_s + extension_s)
        if not self.is_pit_open(flags):
            opens_s = opens_s or (until_s if caution else None) or now_s + flags.fcy.usual_length
            if opens_s <= now_s:
                opens_s = now_s + _OVERDUE_LANE_S
        return replace(self, flag_until_s=until_s, pit_opens_s=opens_s)
