"""The car's place, dead-reckoned three ways from the last line or stop that was certain.

Only changes of `lap_distance_m` move it, so an offset at the line is learned at each trigger.
"""

from dataclasses import dataclass, field

from strategist.live.estimation import settings
from strategist.live.estimation.channel_health import ChannelHealth
from strategist.live.estimation.context import Interval
from strategist.live.ingest.sample import DENSE_S, Sample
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
        return [lead for name, lead in self.leads.items() if name not in self.ignored]

    @property
    def position(self) -> float:
        """By the lap distance, else the speed's integral, else the model; two outvote the third."""
        first, *others = self.trusted or [0.0]
        middle = sorted([first, *others, 0.0])[1]
        outvoted = others and abs(first - middle) > settings.ODOMETER_ERROR
        return self.origin + self.by_model + (middle if outvoted else first)

    def by_required(self, lenient: bool) -> float:
        """The model's distance, as far as the energy used bears it out."""
        share = max(self.used_pct + 0.5 + 1.5 * lenient, 0.0) / max(self.expected_pct, 0.5)
        return (self.by_model - self.slow * (not lenient)) * min(share, 1.0)

    def at_least(self, lenient: bool) -> float:
        """The position that two odometers agree on, or that of the only one."""
        readings = [self.by_required(lenient), *(self.by_model + lead for lead in self.trusted)]
        return self.origin + sorted(readings)[-2:][0]

    def advance(self, laps: float, slow: bool, expected_pct: float) -> None:
        """Moves the model's odometer alone."""
        self.by_model, self.slow = self.by_model + laps, self.slow + laps * slow
        self.leads = {name: lead - laps for name, lead in self.leads.items()}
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
        self.leads = {name: self.leads.get(name, -laps) + moved[name] for name in sorted(moved)}

    def check_lengths(self, health: ChannelHealth, position: float | None, now: Interval) -> None:
        """Holds each channel to a `position` that a trigger shows, or else to the energy used."""
        margin, error = settings.MISSED_LAP_MARGIN, settings.LAP_LENGTH_ERROR
        laps, least = (position or 0.0) - self.origin, self.by_required(False)
        most = 1 + margin + max(self.used_pct, 0.0) / now.model.least_lap_pct
        for name, lead in self.leads.items():
            key, total = f"{name} length", self.by_model + lead
            if position and abs(self.by_model - laps) < error / 2:
                health.judge(key, abs(total - laps) > error, total / max(laps, margin))
            elif not least / 2 - margin < total < most:
                health.judge(key, True, total / max(least, margin))
