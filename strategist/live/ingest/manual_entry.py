"""States typed in by the engineer that telemetry or a later entry contradicts."""

from dataclasses import dataclass, field
from operator import attrgetter

from strategist.live.ingest.rewind import RewindBuffer
from strategist.live.ingest.sample import Sample
from strategist.model.units import clock
from telemetry.messages.inbound import StateControl
from telemetry.messages.plan import Notice

_ALARM_S = 300.0
_MAX_HELD = 200


def contradicts(control: StateControl, earlier: Sample) -> bool:
    """Whether `earlier` was mistyped, given that neither the laps nor the time can go back."""
    return control.lap < earlier.lap or (control.t_s is not None and control.t_s < earlier.t_s)


@dataclass
class PendingEntries:
    """Typed states that were withdrawn for being ahead of the telemetry.

    The telemetry may be a backlog and the states right, so each is held until the feed reaches its
    time, and reinstated if the car is then on its lap.
    """

    held: list[Sample] = field(default_factory=list)
    withdrawn: Sample | None = None
    """The state that the alarm names: the last withdrawn, unless reinstated or typed again."""
    withdrawn_s: float = 0.0
    undated_s: float | None = None
    """States from this time on were dated from their lap, so their lap cannot confirm them."""

    def hold(self, samples: list[Sample], now_s: float) -> None:
        dated = [s for s in samples if self.undated_s is None or s.t_s < self.undated_s]
        self.held = sorted([*self.held, *dated], key=attrgetter("key"))[-_MAX_HELD:]
        self.withdrawn, self.withdrawn_s = samples[-1], now_s

    def reinstate(self, buffer: RewindBuffer, before_s: float) -> bool:
        """Reinstates or drops the states dated before `before_s`; True if any was reinstated."""
        found = False
        while self.held and self.held[0].t_s < before_s:
            sample = self.held.pop(0)
            if sample.lap == buffer.up_to_date().laps:
                buffer.add(sample)
                found, self.withdrawn = True, None if sample == self.withdrawn else self.withdrawn
        return found

    def correct(self, control: StateControl) -> None:
        self.held = [sample for sample in self.held if not contradicts(control, sample)]
        self.withdrawn = None

    def alarms(self, now_s: float) -> list[Notice]:
        if self.withdrawn is None or now_s >= self.withdrawn_s + _ALARM_S:
            return []
        typed = f"The state typed for lap {self.withdrawn.lap} at {clock(self.withdrawn.t_s)}"
        text = f"{typed} is ahead of the car's own messages and is not used. Check it."
        return [Notice(code="state_withdrawn", text=text)]
