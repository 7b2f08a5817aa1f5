"""A stop in progress: the charge taken, its rate, and whether it has stalled or ended."""

from dataclasses import dataclass
from math import log, sqrt

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.state_filter import StateEstimate


@dataclass
class StopInProgress:
    lap: int
    start_s: float
    arrival: StateEstimate
    peak_pct: float
    rose_pct: float  # The SoE when it last rose by more than noise.
    rose_s: float
    least_s: float = 0.0  # How long the car must stand for it to count, if it takes no charge.
    presumed: bool = False  # Only the call and the in-lap's time say that the car has stopped.
    reports_motion: bool = False  # An optional channel will show the car leave.
    charging: bool = False
    charged_s: float = 0.0
    due_s: float = 0.0  # From when the rules and the battery's temperature let it charge.
    warming: float = 0.0  # The evidence of a charge in the battery's heat, from −1 to 1.
    stalled: bool = False
    ended: bool = False  # The pack has ended the charge, near full.
    swapped: bool = False  # Another pack is in.
    rate: float | None = None  # The measured charging power over the model's full power.
    rate_from: tuple[float, float] | None = None  # The time and SoE that it is measured from.

    @property
    def gained_pct(self) -> float:
        return self.peak_pct - self.arrival.soe_pct

    def shift(self, step_pct: float) -> None:
        """Allows for a step in SoE that was no charge."""
        self.arrival = self.arrival._replace(soe_pct=self.arrival.soe_pct + step_pct)
        self.peak_pct, self.rose_pct = self.peak_pct + step_pct, self.rose_pct + step_pct
        self.rate_from = None

    def update(self, t_s: float, soe: SensorFilter, pct_per_s: float, switched_off: bool) -> None:
        """`pct_per_s` is the rate expected; `switched_off`, that a channel shows no inflow."""
        self.peak_pct = max(self.peak_pct, soe.value)
        if soe.value > self.rose_pct + soe.tolerance:
            self.rose_s, self.rose_pct = t_s, soe.value
        # On a slow charger, a coarse sensor takes long to show any rise.
        idle_s, unseen_s = t_s - max(self.rose_s, self.due_s), 1.5 * soe.tolerance / pct_per_s
        self.stalled = idle_s > max(settings.STALL_S, 2 * unseen_s)
        wait_s = max(settings.ENDED_S_PER_PCT * max(100 - soe.value, 1.0), unseen_s)
        paused = (self.stalled or switched_off) and idle_s > wait_s
        full = soe.value >= max(settings.LOWEST_CEILING_PCT, self.peak_pct - soe.tolerance - 0.5)
        self.ended = paused and full and self.gained_pct > settings.RECALIBRATION_PCT / 2

    def measure_rate(self, soe: SensorFilter, now: Interval) -> Observation | None:
        """Observes the charging factor each time that SoE has risen well clear of its noise."""
        # Raw readings are used, as the filtered value is biased towards the predicted rate.
        if soe.sent is None or soe.is_suspect or self.stalled or not self.charging:
            self.rate_from = None
            return None
        from_s, from_pct = self.rate_from = self.rate_from or (now.t_s, soe.sent)
        error = sqrt(2 * (soe.measurement_var + soe.resolution / 12))
        if soe.steady_s or now.t_s - from_s < 10 or soe.sent - from_pct < max(1.0, 15 * error):
            return None
        rate = now.charge_time(from_pct, soe.sent) / (now.t_s - from_s)
        sigma, old = error / (soe.sent - from_pct), self.rate or rate
        self.rate = old + (rate - old) / 3 if abs(log(rate / old)) < 3 * sigma else rate
        self.rate_from = now.t_s, soe.sent
        return Observation(-1, log(rate), sigma)
