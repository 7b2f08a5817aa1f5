"""The field's state, folded from timing messages. It is a function of those alone."""

from dataclasses import dataclass, field

from strategist.field.clock import OfficialClock
from strategist.field.competitor import MAX_EARLY_S, Competitor, Passing
from strategist.field.recent_laps import FieldLap, RecentLaps
from telemetry.limits import SHORTEST_LAP_S
from telemetry.messages.timing import (
    MAX_CARS,
    ClockTiming,
    EntryTiming,
    LapTiming,
    LiveTiming,
    PitTiming,
)


@dataclass
class FieldState:
    clock: OfficialClock = field(default_factory=OfficialClock)
    cars: dict[str, Competitor] = field(default_factory=dict)
    """By the feed's key."""
    has_pit_records: bool = False
    recent: RecentLaps = field(default_factory=RecentLaps)

    def apply(self, message: LiveTiming, expected_s: float | None = None) -> str | None:
        """Returns why it was not used, if it was not. `expected_s` is the time by the car."""
        if isinstance(message, ClockTiming):
            return self._tick(message, expected_s)
        if isinstance(message, LapTiming) and message.t_s < SHORTEST_LAP_S * message.laps:
            return "more laps than the time allows"
        if (car := self.cars.get(message.car)) is None:
            if len(self.cars) >= MAX_CARS:
                return f"more than {MAX_CARS} cars"
            car = self.cars[message.car] = Competitor(message.car)
        match message:
            case EntryTiming():
                car.number, car.name = message.number, message.name
                car.class_name, car.status = message.class_name, message.status
                car.entered = True
            case LapTiming():
                if self._is_of_a_new_session(message, car):
                    car = self._begin_session(message.car)
                self._cross(car, message)
            case PitTiming():
                self.has_pit_records = True
                car.pit(message.in_pit, self.clock)
        return None

    def in_order(self) -> list[Competitor]:
        """By laps, then by who made them first. An excluded car is last."""
        return sorted(self.cars.values(), key=_rank)

    def leader(self) -> Competitor | None:
        return min(self.cars.values(), key=_rank, default=None)

    def find(self, number: str) -> Competitor | None:
        """The car of that number. Of two, as after a change of entry, the last to have crossed."""
        alike = (car for car in self.cars.values() if car.number == number)
        return max(alike, key=lambda car: car.crossed_s, default=None)

    def entries(self) -> list[EntryTiming]:
        return [
            EntryTiming(car=key, number=car.number, name=car.name, class_name=car.class_name)
            for key, car in self.cars.items()
        ]

    def _tick(self, message: ClockTiming, expected_s: float | None) -> str | None:
        if not self.clock.update(message, expected_s):
            return "timing clock out of order"
        self.recent.classify(self.cars, self.clock, not self.has_pit_records)
        return None

    def _is_of_a_new_session(self, lap: LapTiming, car: Competitor) -> bool:
        """Whether it fits the clock, while the laps that are held lie in the clock's future."""
        now_s = self.clock.t_s + MAX_EARLY_S
        if lap.t_s > now_s or not self.clock.changes:
            return False
        if car.passings:
            return car.crossed_s > now_s and lap.laps < car.laps
        timed_s = [other.crossed_s for other in self.cars.values() if other.passings]
        return lap.laps == 1 and 2 * sum(t_s > now_s for t_s in timed_s) > len(timed_s)

    def _begin_session(self, key: str) -> Competitor:
        """Clears the laps that lie in the future, now that car `key` has shown them to be old.

        If the car was entered again, then so were all the others that take part.
        """
        now_s, is_listed = self.clock.t_s + MAX_EARLY_S, self.cars[key].entered
        old = {other: car for other, car in self.cars.items() if car.crossed_s > now_s}
        for other, car in old.items():
            self.cars[other] = Competitor(car.number, car.name, car.class_name)
            if is_listed and not car.entered:
                del self.cars[other]
        if not any(car.passings for car in self.cars.values()):
            self.has_pit_records, self.recent = False, RecentLaps()
        return self.cars[key]

    def _cross(self, car: Competitor, message: LapTiming) -> None:
        car.entered = False
        laps, t_s, lap_s = message.laps, message.t_s, message.lap_s or 0.0
        missed = all(passing.laps != laps - 1 for passing in car.passings)
        if missed and laps > 1 and SHORTEST_LAP_S <= lap_s < t_s:
            car.cross(Passing(laps - 1, t_s - lap_s), self.clock)
        end = Passing(laps, t_s)
        if (new_s := car.cross(end, self.clock)) and car.pace_s:
            self.recent.add(FieldLap(message.car, end, new_s, new_s / car.pace_s))
            self.recent.classify(self.cars, self.clock, not self.has_pit_records)


def _rank(car: Competitor) -> tuple[bool, int, float]:
    return car.status == "excluded", -car.laps, car.crossed_s
