"""What the car is doing: a hidden Markov model, decoded by the Viterbi algorithm.

Each phase keeps its best path, so a change that becomes clear only later is dated back to its
start, and one that is overturned leaves nothing behind. Scores are log-likelihoods, scaled so that
the usual change of phase costs 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from strategist.live.estimation.state_filter import StateEstimate


class Phase(IntEnum):
    TRACK = 0  # At the pace that the flags allow.
    SLOW = 1  # At a caution's pace, though no flag says so.
    STOPPED = 2
    PIT_LANE = 3
    BOX = 4
    CHARGING = 5


TRACK, SLOW, STOPPED, PIT_LANE, BOX, CHARGING = Phase

# The cost of a change from the row's phase to the column's. It is least where the two phases
# differ least, and over one sample's vote wherever it would begin or end a stop.
_TRANSITIONS = (
    (0.0, 0.35, 0.8, 0.5, 1.0, 1.0),
    (0.25, 0.0, 0.35, 0.5, 1.0, 0.8),
    (0.7, 0.35, 0.0, 0.5, 0.7, 0.7),
    (0.25, 0.5, 0.5, 0.0, 0.7, 0.8),
    (0.9, 0.7, 1.0, 0.7, 0.0, 0.35),
    (0.9, 0.8, 1.0, 0.8, 0.25, 0.0),
)


class Survivor(NamedTuple):
    """The last change of phase on the best path into a phase."""

    since_s: float = 0.0  # The time of the sample before it.
    seen_s: float = 0.0  # And of the one after.
    state: StateEstimate = StateEstimate()
    seconds: tuple[float, ...] = (0.0,) * len(Phase)  # The time in each phase up to `since_s`.


@dataclass
class PhaseFilter:
    phase: Phase = TRACK
    scores: list[float] = field(default_factory=lambda: [-cost for cost in _TRANSITIONS[TRACK]])
    paths: list[Survivor] = field(default_factory=lambda: [Survivor()] * len(Phase))

    @property
    def path(self) -> Survivor:
        return self.paths[self.phase]

    def update(
        self, likelihoods: Sequence[float], from_s: float, t_s: float, state: StateEstimate
    ) -> list[tuple[Phase, float]]:
        """Takes one interval. At a change of phase, gives each phase and the seconds it gains."""
        from_s = max(from_s, self.path.since_s)
        scores, change = self.scores, Survivor(from_s, t_s, state, self.seconds(from_s))
        for phase, cost in enumerate(_TRANSITIONS[self.phase]):
            if -cost > scores[phase] - 1e-9 and cost:
                scores[phase], self.paths[phase] = -cost, change
            scores[phase] += likelihoods[phase]
        best = max(scores)
        self.scores = [score - best for score in scores]
        if scores[self.phase] == best:
            return []
        before, self.phase = self.seconds(t_s), Phase(scores.index(best))
        after = self.seconds(t_s)
        return [(phase, after[phase] - before[phase]) for phase in reversed(Phase)]

    def impose(self, phase: Phase, t_s: float, state: StateEstimate, lead: float = 0.0) -> None:
        """Sets the phase. With a `lead`, the old path stays that far behind, and may yet win."""
        old, path, change = self.phase, self.path, Survivor(t_s, t_s, state, self.seconds(t_s))
        self.phase, self.paths = phase, [change] * len(Phase)
        self.scores = [-max(cost, lead * (cost > 0)) for cost in _TRANSITIONS[phase]]
        if lead and old != phase:
            self.scores[old], self.paths[old] = -lead, path

    def seconds(self, t_s: float) -> tuple[float, ...]:
        path = self.path
        seconds = list(path.seconds)
        seconds[self.phase] += t_s - path.since_s
        return tuple(seconds)
