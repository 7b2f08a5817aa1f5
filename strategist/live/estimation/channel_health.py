"""Which optional channels to ignore: those that the required ones keep contradicting.

A channel is treated as absent from when it fails a relation until it passes that same one again.
"""

from dataclasses import dataclass, field
from math import sqrt

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.evidence import RULES_OUT, Claims, Trends
from strategist.live.estimation.phase_filter import BOX, CHARGING, SLOW, TRACK, Phase
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.ingest.sample import DENSE_S, Sample


@dataclass
class ChannelHealth:
    """Keys are a channel and one of the relations, as in `speed driving`.

    `driving`: a driven car loses SoE. `charging`: only a charging car gains much of it.
    `length`: ∫ speed and the lap distance add up to the lap. `energy`: ∫ power is ΔSoE.
    """

    failures: dict[str, float] = field(default_factory=dict)  # An integral's ratio to the truth.
    scores: dict[str, float] = field(default_factory=dict)  # Evidence, or after failing seconds.
    claims: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)
    window: tuple[float, float, float] = (0.0, 0.0, 0.0)  # ∫ power in %, its variance, and ΔSoE.

    def believed(self, claims: dict[str, str]) -> Claims:
        if not self.ignored:
            return frozenset(claims.values())
        return frozenset(claim for name, claim in claims.items() if name not in self.ignored)

    def judge(self, key: str, fails: bool, ratio: float = 0.0) -> None:
        first_ratio = self.failures.pop(key, ratio)
        self.failures |= {key: first_ratio} if fails else {}
        self.scores[key] = settings.RECOVERY_S * fails
        self.ignored = sorted({failed.split()[0] for failed in self.failures})

    def check_claims(self, claims: dict[str, str], trends: Trends, phase: Phase, dt: float) -> None:
        """Sums the trends against each claim that held throughout. Those that agree hold longer."""
        before, self.claims = self.claims, claims
        driving = "driving", TRACK, trends.moving or trends.racing, phase <= SLOW
        charging = "charging", CHARGING, trends.charging, phase == CHARGING
        for relation, doing, evidence, is_doing in driving, charging:
            for name, claim in claims.items():
                key, denies = f"{name} {relation}", doing in RULES_OUT[claim]
                score, was = self.scores.get(key, 0.0), before.get(name)
                if key in self.failures:
                    if is_doing:
                        self.scores[key] = score - min(dt, DENSE_S)
                        if denies or self.scores[key] <= 0:
                            self.judge(key, denies)
                elif denies and was == claim:
                    if score or evidence > 0:
                        self._weigh(key, doing, score + evidence)
                elif score or was != claim:
                    # A switch that goes off again on the move may be blinking, if it does so often.
                    blinked = doing == TRACK and phase < BOX and was == f"{name}: on" and not denies
                    score += settings.BLINK * (blinked - dt / settings.RECOVERY_S)
                    self._weigh(key, doing, score)

    def _weigh(self, key: str, doing: Phase, score: float) -> None:
        """Sets the evidence against a channel, which fails unless enough others agree with it."""
        self.scores[key] = score if score > 0 else 0.0
        if score > settings.CONTRADICTION:
            denying = {name for name, claim in self.claims.items() if doing in RULES_OUT[claim]}
            agreeing = denying - {*self.ignored} | {key.split()[0]}
            if score > settings.CONTRADICTION * len(agreeing):
                self.judge(key, True)

    def check_power(self, last: Sample, sample: Sample, soe: SensorFilter, now: Interval) -> None:
        (by_power, variance, by_soe), self.window = self.window, (0.0, 0.0, 0.0)
        was_kw, kw, half_pct = last.power_kw, sample.power_kw, -500 * now.dt / now.per_pct
        if was_kw is None or kw is None or soe.change is None or soe.is_suspect or not now.dense:
            return
        by_power, by_soe = by_power + half_pct * (was_kw + kw), by_soe + soe.change
        variance += (half_pct * (kw - was_kw)) ** 2
        size, noise = max(abs(by_power), abs(by_soe)), 3 * sqrt(variance) + soe.tolerance
        if size > settings.POWER_WINDOW_PCT + noise:
            fails = abs(by_power - by_soe) > settings.POWER_ERROR * size + noise
            self.judge("power energy", fails, by_power / (by_soe or 0.1))
            self.judge("power charging", fails and "power charging" in self.failures)
        else:
            self.window = by_power, variance, by_soe
