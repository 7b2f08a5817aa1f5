"""Fault injection: the faults that a race can have, and what those of sensors do to telemetry."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from strategist.model.errors import InputError
from strategist.model.units import clock
from telemetry.messages.inbound import Telemetry

_START_SHARE = (0.02, 0.9)
"""Of the race's duration: after the first good samples, and early enough to matter."""
_LENGTH_S = (120.0, 2400.0)
"""From about a lap to more than a stint."""
_MAX_SPELL = 5
"""The most samples for which a loose contact stays open, or closed."""
_SPIKE_CHANCE = 0.1
"""For each sample, so that most spikes have good neighbours."""
_GAIN = (1.3, 2.0)
"""A wrong calibration: far above the noise, and small enough to leave a believable value."""
_UNIT_ERROR_CHANCE = 0.3
"""The share of wrong scales that are a wrong unit, on a channel that has others."""


@dataclass(frozen=True)
class _SensorChannel:
    field: str
    limits: tuple[float, float] = (0.0, 1.0)
    """The range of believable readings, in the field's unit; for distance, in laps."""
    offset: tuple[float, float] = (0.0, 0.0)
    """The least and greatest size of an offset, in the same unit."""
    unit_errors: tuple[float, ...] = ()


_CHANNELS = {
    "soe": _SensorChannel("soe_pct", (0, 100), (5, 25)),
    "battery": _SensorChannel("battery_c", (0, 90), (8, 25)),
    "motor": _SensorChannel("motor_c", (0, 220), (15, 60)),
    "lap": _SensorChannel("lap", (0, 999), (1, 5)),
    "clock": _SensorChannel("t_s", (0, 86_400), (300, 3600)),
    "in_pit": _SensorChannel("in_pit"),
    "charging": _SensorChannel("charging"),
    "speed": _SensorChannel("speed_kph", (0, 330), (10, 60), (3.6, 1.609)),  # m/s, mph
    "distance": _SensorChannel("lap_distance_m", (0, 1), (0.1, 0.9)),
    "power": _SensorChannel("power_kw", (-600, 600), (30, 150), (1000.0,)),  # W, MW
}
_SWITCH_KINDS = ("dead", "missing", "latched", "blinking", "stale", "spiking", "sign")
_NUMBER_KINDS = (*_SWITCH_KINDS, "offset", "scale")

KINDS: dict[str, tuple[str, ...]] = dict.fromkeys(_CHANNELS, _NUMBER_KINDS) | {
    "lap": (*(kind for kind in _NUMBER_KINDS if kind != "missing"), "running"),
    "clock": ("offset", "spiking"),
    "in_pit": _SWITCH_KINDS,
    "charging": _SWITCH_KINDS,
    "charger": ("no_start", "dropout", "short"),
}


@dataclass(frozen=True)
class Fault:
    """A fault of one channel over a span of true race time. Its size is drawn from `seed`."""

    channel: str
    kind: str
    start_s: float
    end_s: float
    seed: int = 0

    @property
    def name(self) -> str:
        return f"{self.channel}:{self.kind}"

    def __str__(self) -> str:
        until = "" if self.channel == "charger" else f" to {clock(self.end_s)}"
        return f"{self.name} from {clock(self.start_s)}{until}"


def draw_faults(names: Iterable[str], duration_s: float, seed: int) -> tuple[Fault, ...]:
    """The faults that `--fault` names, with all that a name leaves open drawn from `seed`."""
    random = np.random.default_rng([seed, 3])
    faults = []
    for name in names:
        kinds = _matching(name)
        count = random.integers(1, 3) if name.lower() == "random" else 1
        for channel in random.choice(list(kinds), count, replace=False).tolist():
            kind = str(random.choice(kinds[channel]))
            start_s = duration_s * random.uniform(*_START_SHARE)
            span = round(start_s, 1), round(start_s + random.uniform(*_LENGTH_S), 1)
            faults.append(Fault(channel, kind, *span, int(random.integers(2**31))))
    return tuple(faults)


def _matching(name: str) -> dict[str, list[str]]:
    """The kinds that `name` allows on each channel."""
    key = re.sub("[-.:]", "_", name.lower())
    found: dict[str, list[str]] = {}
    for channel, kinds in KINDS.items():
        for kind in kinds:
            if key in ("random", channel, kind, f"{channel}_{kind}"):
                found.setdefault(channel, []).append(kind)
    if found:
        return found
    valid = "; ".join(
        f"{', '.join(channel for channel in KINDS if KINDS[channel] == kinds)}: {'|'.join(kinds)}"
        for kinds in dict.fromkeys(KINDS.values())
    )
    raise InputError(
        f"--fault: {name!r} is no fault; give random, a channel, a kind, or CHANNEL:KIND ({valid})"
    )


class FaultInjector:
    """Applies sensor faults to any feed, one sample after another. Absent fields stay absent."""

    def __init__(self, faults: Iterable[Fault], lap_length_m: float) -> None:
        self._sensors = [
            _FaultySensor(fault, lap_length_m) for fault in faults if fault.channel != "charger"
        ]

    def apply(self, message: Telemetry) -> Telemetry:
        true_s = message.t_s
        for sensor in self._sensors:
            value = getattr(message, sensor.field)
            if value is not None and sensor.fault.start_s <= true_s < sensor.fault.end_s:
                message = message.model_copy(update={sensor.field: sensor.read(value)})
        return message


class _FaultySensor:
    """Gives the readings of one channel, from the start of its fault."""

    def __init__(self, fault: Fault, lap_length_m: float) -> None:
        channel, random = _CHANNELS[fault.channel], np.random.default_rng(fault.seed)
        self.fault, self.field, self._random = fault, channel.field, random
        self._switch = KINDS[fault.channel] == _SWITCH_KINDS
        unit = lap_length_m if fault.channel == "distance" else 1.0
        self._low, self._high = (unit * limit for limit in channel.limits)
        self._latched = True if self._switch else random.uniform(self._low, self._high)
        self._offset = unit * random.uniform(*channel.offset) * random.choice((-1, 1))
        wrong_unit = channel.unit_errors and random.random() < _UNIT_ERROR_CHANCE
        gain = random.choice(channel.unit_errors) if wrong_unit else random.uniform(*_GAIN)
        self._gain = gain ** random.choice((-1, 1))
        self._dead = self._spells()
        self._first, self._count = 0.0, 0
        """The first true value in the span, and the number of samples before this one."""

    def read(self, value: float) -> float | None:
        if not self._count:
            self._first = value
        effects: dict[str, Callable[[], float | None]] = {
            "dead": lambda: 0,
            "missing": lambda: None,
            "latched": lambda: self._latched,
            "blinking": lambda: (self._switch and not value) if next(self._dead) else value,
            "stale": lambda: self._first,
            "spiking": lambda: self._spike(value),
            "sign": lambda: not value if self._switch else -value,
            "offset": lambda: self._clip(self._wrap(value + self._offset)),
            "scale": lambda: self._clip(value * self._gain),
            "running": lambda: self._first + self._count + 1,
        }
        reading = effects[self.fault.kind]()
        self._count += 1
        if reading is None:
            return None
        return bool(reading) if self._switch else self._number(reading)

    def _spells(self) -> Iterator[bool]:
        for dead in cycle((True, False)):
            yield from [dead] * int(self._random.integers(1, _MAX_SPELL + 1))

    def _spike(self, value: float) -> float:
        if self._count and self._random.random() >= _SPIKE_CHANCE:
            return value
        return not value if self._switch else self._random.uniform(self._low, self._high)

    def _wrap(self, value: float) -> float:
        return value % self._high if self.fault.channel == "distance" else value

    def _clip(self, value: float) -> float:
        """A battery management system reports no SoE outside its range."""
        return min(max(value, self._low), self._high) if self.fault.channel == "soe" else value

    def _number(self, reading: float) -> float:
        return round(reading) if self.fault.channel == "lap" else round(float(reading), 3)
