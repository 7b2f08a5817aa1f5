"""The tracker's inputs besides the samples: the process model, race control, past setpoints."""

from dataclasses import dataclass, field
from typing import NamedTuple

from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.live.estimation.setpoints import SetpointHistory
from strategist.live.ingest.race_control import RaceControlLog
from strategist.race.inputs import Corrections


class Travel(NamedTuple):
    """Dead reckoning over some time. Distances are in laps."""

    laps: float
    slow_share: float
    """The share of that distance which was under a caution."""
    slow: LapCost | None
    """A lap under that caution."""


@dataclass
class EstimatorContext:
    model: ProcessModel
    race_control: RaceControlLog = field(default_factory=RaceControlLog)
    setpoints: SetpointHistory = field(default_factory=SetpointHistory)

    def charger_kw(self, t_s: float) -> float:
        return self.race_control.before(t_s).charger_limit_kw or self.model.race.charger.limit_kw

    def may_charge(self, t_s: float) -> bool:
        caution = self.model.race.flags.caution(self.race_control.before(t_s).flag)
        return caution is None or caution.charging

    def green_lap(self, t_s: float, corrections: Corrections) -> LapCost:
        """The expected green lap at `t_s`: the lap target or the typical lap, with corrections."""
        target = self.setpoints.before(t_s).target
        lap = target.uncorrected if target else self.model.typical
        return lap.corrected(corrections.pace, corrections.energy)

    def travel(self, fraction: float, from_s: float, to_s: float, lap_s: float) -> Travel:
        """How far a car at `fraction` of the lap gets, at `lap_s` a lap or as the flags allow."""
        model, position, slow_laps, slow = self.model, fraction, 0.0, None
        for flag, seconds in self.race_control.flags(from_s, to_s):
            if flag not in model.cautions:
                full_laps, within = divmod(position, 1)
                more, share = divmod(model.time_share(within) + seconds / lap_s, 1)
                position = full_laps + more + model.fraction_at(share)
            elif caution := model.cautions[flag]:
                slow = caution
                slow_laps += seconds / caution.time
                position += seconds / caution.time
        laps = max(position - fraction, 0.0)
        return Travel(laps, min(slow_laps / laps, 1.0) if laps else 0.0, slow)
