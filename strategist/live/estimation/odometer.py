"""The car's place, dead-reckoned three ways from the last line or stop that was certain.

Only changes of `lap_distance_m` move it, so an offset at the line is learned at each trigger.
"""

from dataclasses import dataclass, field

from strategist.live.estimation import settings
from strategist.live.estimation.channel_health import ChannelHealth
from strategist.live.estimation.context import Interval
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.scalar import clip
from strategist.model.units import KPH


@dataclass
class Odometer:
    """Distances are in laps. All but `origin` count from the end of that lap."""

    origin: int = 0
    by_model: float = 0.0
    since_s: float = 0.0
    slow: float = 0.0  # The part of `by_model` that rests on a caution which nobody reported.
    used_pct: float = 0.0
    expected_pct: float = 0.0  # What `by_model` should have used.
    leads: dict[str, float] = field(default_factory=dict)  # Of speed and distance over the model.
    reading: float = 1.0  # The lap distance as sent, which dates a crossing if it has no offset.
    ignored: list[str] = field(default_factory=list)

    @property
    def trusted(self) -> list[float]:
        if not self.ignored:
            return [*self.leads.values()]
        return [lead for name, lead in self.leads.items() if name not in self.ignored]

    @property
    def position(self) -> float:
        """By the lap distance, else the speed's integral, else the model; two outvote the third."""
        leads, error = self.trusted, settings.ODOMETER_ERROR
        lead = leads[0] if leads else 0.0
        if len(leads) > 1 and abs(lead - leads[1]) > error:
            middle = sorted([*leads, 0.0])[1]
            lead = middle if abs(lead - middle) > error else lead
        return self.origin + self.by_model + lead

    def by_required(self, lenient: bool) -> float:
        """The model's distance, as far as the energy used bears it out."""
        borne_out_pct = self.used_pct + (2.0 if lenient else 0.5)
        share = clip(borne_out_pct / max(self.expected_pct, 0.5), 0.0, 1.0)
        return (self.by_model if lenient else self.by_model - self.slow) * share

    def at_least(self, lenient: bool) -> float:
        """The position that two odometers agree on, or that of the only one."""
        readings = [self.by_required(lenient), *[self.by_model + lead for lead in self.trusted]]
        return self.origin + sorted(readings)[-2:][0]

    def advance(self, laps: float, slow: bool, expected_pct: float) -> None:
        """Moves the model's odometer alone."""
        self.by_model, self.slow = self.by_model + laps, self.slow + laps * slow
        for name in self.leads:
            self.leads[name] -= laps
        self.expected_pct += expected_pct

    def measure(self, last: Sample, sample: Sample, laps: float, now: Interval) -> None:
        """Moves the others by their channels, or where those say nothing by the model's `laps`."""
        moved, length = dict.fromkeys(self.leads, laps), now.model.length
        if sample.speed_kph is not None and last.speed_kph is not None and now.dt <= DENSE_S / 3:
            moved["speed"] = now.dt * (sample.speed_kph + last.speed_kph) / 2 * KPH / length
        if sample.lap_distance_m is not None and last.lap_distance_m is not None:
            lead = ((sample.lap_distance_m - last.lap_distance_m) / length - laps + 0.5) % 1 - 0.5
            most, error = settings.TOP_SPEED_KPH * KPH * now.dt / length, settings.ODOMETER_ERROR
            near = now.dense or abs(lead) < settings.MISSED_LAP_MARGIN
            moved["distance"] = laps + lead * (near and -error < laps + lead < most + error)
            self.reading = 1.0 if "distance" in self.ignored else sample.lap_distance_m / length
        if len(moved) > len(self.leads):  # A channel joins, in the order of trust.
            self.leads = {name: self.leads.get(name, -laps) for name in sorted(moved)}
        for name, more in moved.items():
            self.leads[name] += more

    def check_lengths(self, health: ChannelHealth, position: float | None, now: Interval) -> None:
        """Holds each channel to a `position` that a trigger shows, or else to the energy used."""
        margin, error = settings.MISSED_LAP_MARGIN, settings.LAP_LENGTH_ERROR
        laps, least = (position or 0.0) - self.origin, self.by_required(False)
        most = 1 + margin + max(self.used_pct, 0.0) / now.model.least_lap_pct
        for name, lead in self.leads.items():
            total = self.by_model + lead
            if position and abs(self.by_model - laps) < error / 2:
                health.judge(f"{name} length", abs(total - laps) > error, total / max(laps, margin))
            elif not least / 2 - margin < total < most:
                health.judge(f"{name} length", True, total / max(least, margin))
