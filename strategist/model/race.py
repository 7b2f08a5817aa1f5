"""A race: its length, rules, reserves and flags, with the car and track it is run on."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from strategist.model.car import Car
from strategist.model.section import Celsius, Duration, Section
from strategist.model.track import PitLane, Track

Finish = Literal["time", "time+1", "leader", "laps", "distance"]
Flag = Literal["green", "fcy", "code60", "sc", "red", "finish"]

MAX_RACE_S = 100 * 3600
MAX_LAPS = 20_000
MAX_DRIVERS = 20
MAX_NAME_LENGTH = 64
MIN_CAUTION_KPH = 15

_Lap = Annotated[int, Field(ge=0, le=MAX_LAPS)]
_Percent = Annotated[float, Field(ge=0, le=100)]
_Name = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(str.strip)]


class Event(Section):
    """The `[race]` table."""

    name: str = "race"
    car_number: str = Field("1", pattern=r"^[^/+#\x00-\x1f]{1,32}$", coerce_numbers_to_str=True)
    duration: Duration = Field(6 * 3600.0, ge=60, le=MAX_RACE_S)
    finish: Finish = "time"
    laps: int | None = Field(None, ge=1, le=MAX_LAPS)

    @model_validator(mode="after")
    def _laps_given(self) -> Self:
        if self.finish == "laps" and self.laps is None:
            raise ValueError('finish = "laps" needs race.laps')
        return self


class Rules(Section):
    """A stop lasts `handling` plus the charge or the swap, and at least `min_stop`.

    It counts towards `min_stops` only if the car reaches the box inside every window given.
    """

    min_stop: Duration = Field(0.0, le=7200)
    handling: Duration = Field(0.0, le=3600)
    min_stops: int = Field(0, ge=0, le=200)
    max_stops: int | None = Field(None, ge=0, le=1000)
    max_stint: Duration | None = Field(None, ge=60)
    max_charge_kwh: float | None = Field(None, ge=0, le=500)
    max_charge_total: Duration | None = Field(None, le=MAX_RACE_S)
    window_laps: tuple[_Lap, _Lap] | None = None
    window_time: tuple[Duration, Duration] | None = None
    window_soe_pct: tuple[_Percent, _Percent] | None = None

    @field_validator("window_laps", "window_time", "window_soe_pct", mode="before")
    @classmethod
    def _is_a_pair(cls, window: object) -> object:
        if window is not None and not (isinstance(window, list | tuple) and len(window) == 2):
            raise ValueError("a window is two values; write [from, to]")
        return window

    @field_validator("window_laps", "window_time")
    @classmethod
    def _opens_first(cls, window: tuple[float, float] | None) -> tuple[float, float] | None:
        if window and window[0] > window[1]:
            raise ValueError("it closes before it opens; write [from, to]")
        return window

    @field_validator("window_soe_pct")
    @classmethod
    def _lower_first(cls, window: tuple[float, float] | None) -> tuple[float, float] | None:
        """SoE falls through its window, so either order is natural."""
        return window and (min(window), max(window))

    @property
    def windows(self) -> tuple[tuple[float, float] | None, ...]:
        return self.window_laps, self.window_time, self.window_soe_pct

    @property
    def caps(self) -> tuple[str, ...]:
        """The keys of those given that can leave the car short of energy."""
        keys = "max_stops", "max_charge_kwh", "max_charge_total"
        return tuple(f"rules.{key}" for key in keys if getattr(self, key) is not None)

    def counts(self, lap: int, t_s: float, soe_pct: float) -> bool:
        """Whether a stop at the end of `lap`, with this arrival, counts towards `min_stops`."""
        pairs = zip(self.windows, (lap, t_s, soe_pct), strict=True)
        return all(window is None or window[0] <= value <= window[1] for window, value in pairs)


class Swap(Section):
    """With a `time`, every stop swaps the pack, and nothing is charged in the car."""

    time: Duration | None = Field(None, ge=1, le=7200)
    packs: int | None = Field(None, ge=2, le=100)
    """With the one in the car. None: there is always a full one."""
    charge_kw: float | None = Field(None, ge=0, le=5000)
    """For each pack off the car. None: `charger.limit_kw`."""


class Drivers(Section):
    """The first name starts the race. `RuleState` says how each time is counted."""

    names: tuple[_Name, ...] = ()
    max_at_a_time: Duration | None = Field(None, ge=60)
    min_rest: Duration = Field(0.0, le=MAX_RACE_S)
    min_total: Duration = Field(0.0, le=MAX_RACE_S)
    max_total: Duration | None = Field(None, ge=60)
    change: Duration = Field(0.0, le=7200)

    @field_validator("names")
    @classmethod
    def _can_be_told_apart(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(names) > MAX_DRIVERS:
            raise ValueError(f"there are {len(names)} names; give at most {MAX_DRIVERS}")
        for number, name in enumerate(names, 1):
            if not name:
                raise ValueError(f"name {number} is blank; fill it in or remove it")
            if len(name) > MAX_NAME_LENGTH:
                raise ValueError(f"name {number} is over {MAX_NAME_LENGTH} characters; shorten it")
            if not name.isprintable():
                raise ValueError(f"{name!r} has a character that cannot be shown; remove it")
            if name.casefold() in map(str.casefold, names[: number - 1]):
                raise ValueError(f"{name!r} is given twice, letter case aside; list each once")
        return names


class Reserve(Section):
    """How far inside the car's hard limits, and the rules, the plan stays."""

    soe_pct: float = Field(1.0, ge=0, le=15)
    motor_k: float = Field(4.0, ge=0, le=30)
    battery_k: float = Field(1.0, ge=0, le=15)
    time: Duration = Field(5.0, le=600)
    """Inside each rule on driving or charging time, and `rules.window_time`."""


class Start(Section):
    """The car on the grid. A temperature that is left out is 10 K above its coolant's."""

    soe_pct: float = Field(100.0, gt=0, le=100)
    motor_c: Celsius | None = None
    battery_c: Celsius | None = None


class Charger(Section):
    limit_kw: float = Field(5000.0, ge=0.5, le=5000)


class Caution(Section):
    """What a flag allows. At speed 0 the field stands."""

    speed_kph: float = Field(ge=0, le=300)
    usual_length: Duration = Field(ge=10, le=MAX_RACE_S)
    """The median."""
    length_spread: float = Field(0.5, ge=0, le=2)
    """The standard deviation of the logarithm of its length."""
    pit_open: bool = True
    pit_opens_after: Duration = Field(0.0, le=MAX_RACE_S)
    """How long an open pit lane is first closed, from when the flag falls."""
    charging: bool = True
    queue: bool = False
    """The field queues behind a safety car, whose mean speed is `speed_kph`."""
    queue_length: Duration = Field(45.0, ge=1, le=600)
    """How long the queue takes to pass."""
    catch_up: float = Field(1.23, ge=1, le=5)
    """The quickest lap while catching up, over a racing lap."""

    @model_validator(mode="after")
    def _moves_or_stands(self) -> Self:
        if 0 < self.speed_kph < MIN_CAUTION_KPH:
            raise ValueError(
                f"speed_kph must be 0 (the field stands) or at least {MIN_CAUTION_KPH}"
            )
        return self

    @property
    def queues(self) -> bool:
        """A field that stands has no queue, whatever `queue` says."""
        return self.queue and self.speed_kph > 0


class Flags(Section):
    """The lengths, and `Caution`'s queue and catching up, are fitted to nine IMSA and WEC races.

    Those had no Code 60, and too few stoppages for a spread. The speeds depend on the circuit.
    """

    fcy: Caution = Caution(speed_kph=80, usual_length=180, length_spread=0.6)
    code60: Caution = Caution(speed_kph=60, usual_length=420)
    sc: Caution = Caution(speed_kph=80, usual_length=1140, length_spread=0.65, queue=True)
    red: Caution = Caution(speed_kph=0, usual_length=2700, pit_open=False, charging=False)

    def caution(self, flag: Flag) -> Caution | None:
        """The rules under `flag`, or None when the car may race."""
        return None if flag in ("green", "finish") else getattr(self, flag)


class Timing(Section):
    """How to read the series' timing."""

    fcy: Literal["auto", "fcy", "code60", "sc"] = "auto"
    """The flag that a timing file's FCY stands for; `auto` judges by how the field moved."""
    source: str | None = None
    """The live feed, as `rmonitor://HOST:PORT`."""
    yellow: Literal["fcy", "code60", "sc"] = "sc"
    """The flag that the live feed's one yellow stands for."""
    car_number: str | None = Field(None, min_length=1, max_length=32, coerce_numbers_to_str=True)
    """Our number in the feed, if it is not `race.car_number`."""
    advise: bool = True
    """False shows the field, and keeps all that the feed says out of the plan."""


@dataclass(frozen=True, eq=False)
class Race:
    """Everything that a plan depends on and that is known before the start."""

    car: Car
    track: Track
    event: Event = field(default_factory=Event)
    pit: PitLane = field(default_factory=PitLane)
    charger: Charger = field(default_factory=Charger)
    rules: Rules = field(default_factory=Rules)
    reserve: Reserve = field(default_factory=Reserve)
    start: Start = field(default_factory=Start)
    flags: Flags = field(default_factory=Flags)
    swap: Swap = field(default_factory=Swap)
    drivers: Drivers = field(default_factory=Drivers)
    timing: Timing = field(default_factory=Timing)

    @property
    def timed_number(self) -> str:
        return self.timing.car_number or self.event.car_number

    @property
    def stop_work_s(self) -> float:
        """The work of every stop, apart from any charge: the handling and the swap."""
        return self.rules.handling + (self.swap.time or 0.0)

    @property
    def shortest_stop_s(self) -> float:
        return max(self.rules.min_stop, self.stop_work_s)

    @property
    def spare_charge_kw(self) -> float:
        """The charger's limit for each pack off the car. At 0 they are not charged."""
        return self.charger.limit_kw if self.swap.charge_kw is None else self.swap.charge_kw
