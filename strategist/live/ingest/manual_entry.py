"""States that the engineer types in: when each was, and which of them cannot have been."""

from dataclasses import dataclass, field
from operator import attrgetter

from strategist.live.ingest.rewind import RewindBuffer
from strategist.live.ingest.sample import Sample
from strategist.model.units import clock
from telemetry.messages.inbound import StateControl
from telemetry.messages.plan import Notice

_ALARM_S = 300.0
_MOST_HELD = 200


def contradicts(control: StateControl, earlier: Sample) -> bool:
    """Neither the laps nor the time can go back, so the earlier was mistyped."""
    return control.lap < earlier.lap or (control.t_s is not None and control.t_s < earlier.t_s)


@dataclass
class PendingEntries:
    """Typed states that the car's own messages have not reached.

    Those may be a backlog and the states right, so each is held until the feed comes to its time,
    and put back if the car is then on its lap.
    """

    held: list[Sample] = field(default_factory=list)
    doubted: Sample | None = None
    """The latest, unless it has been put back or typed again."""
    doubted_s: float = 0.0
    undated_s: float | None = None
    """From this time on they were dated by their laps, so their laps cannot bear them out."""

    def hold(self, samples: list[Sample], now_s: float) -> None:
        dated = [s for s in samples if self.undated_s is None or s.t_s < self.undated_s]
        self.held = sorted([*self.held, *dated], key=attrgetter("key"))[-_MOST_HELD:]
        self.doubted, self.doubted_s = samples[-1], now_s

    def put_back(self, buffer: RewindBuffer, before_s: float) -> bool:
        """Settles those dated before that time, and returns whether any was borne out."""
        found = False
        while self.held and self.held[0].t_s < before_s:
            sample = self.held.pop(0)
            if sample.lap == buffer.settled().laps:
                buffer.add(sample)
                found, self.doubted = True, None if sample == self.doubted else self.doubted
        return found

    def correct(self, control: StateControl) -> None:
        self.held = [sample for sample in self.held if not contradicts(control, sample)]
        self.doubted = None

    def alarms(self, now_s: float) -> list[Notice]:
        if self.doubted is None or now_s >= self.doubted_s + _ALARM_S:
            return []
        typed = f"The state typed for lap {self.doubted.lap} at {clock(self.doubted.t_s)}"
        text = f"{typed} is ahead of the car's own messages and is not used. Check it."
        return [Notice(code="state_withdrawn", text=text)]
