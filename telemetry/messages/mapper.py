"""Turns a logger's own MQTT messages into `Telemetry`, as the channel mapping says."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic import ValidationError

from telemetry.errors import ReadError
from telemetry.messages.channels import REQUIRED, SWITCH_WORDS, UNITS, WALL_CLOCKS, Channels, since
from telemetry.messages.inbound import MAX_LAPS, REQUIRED_SENSORS, Telemetry

# A measurement that is not renewed for this long, in race time, is unknown.
HOLD_S = 30.0
_ABSENT = object()
# Stamps further than this from the race's start are in another unit, or from another day.
_PLAUSIBLE_S = 30 * 86_400


@dataclass(frozen=True, slots=True)
class _SignalSource:
    """Where one signal is in a payload, and its conversion to the message's unit."""

    signal: str
    field: str
    path: tuple[str, ...]
    scale: float
    offset: float
    bare: bool
    """Whether a payload that is a plain value, or `{"value": …}`, is this signal."""

    def find(self, payload: Any) -> Any:
        if not isinstance(payload, dict | list):
            return payload if self.bare else _ABSENT
        if isinstance(payload, dict):
            if self.field in payload:
                return payload[self.field]
            if self.bare:
                return payload.get("value", _ABSENT)
        for step in self.path:
            if isinstance(payload, dict) and step in payload:
                payload = payload[step]
            elif isinstance(payload, list) and step.isdecimal() and int(step) < len(payload):
                payload = payload[int(step)]
            else:
                return _ABSENT
        return payload


class Mapper:
    """Maps messages one by one. The result depends on nothing but the messages so far.

    Where all signals share a topic, each message is a sample. Where they do not, the newest
    value of each is held, and a sample is complete when every topic has been heard again or,
    since signals come at different rates, when the clock moves on.
    """

    def __init__(self, channels: Channels, default_topic: str, capacity_kwh: float) -> None:
        self._channels = channels
        self._sources = _sources(channels, channels.topic or default_topic, capacity_kwh)
        self.topics = tuple(self._sources)
        self._native = channels.model_copy(update={"topic": None}) == Channels()
        self._held: dict[str, tuple[Any, float | None]] = {}
        self._heard: set[str] = set()
        self._sent_s: float | None = None

    def map(self, topic: str, payload: Any, arrived_s: float = 0.0) -> Telemetry | None:
        """The sample that this decoded payload completes, if any. `arrived_s` is Unix time."""
        if topic not in self._sources:
            raise ReadError("the channel mapping names no signal on this topic")
        if self._native:
            return _validated(payload)
        values = self._read(topic, payload, arrived_s)
        if len(self.topics) > 1:
            return self._assemble(topic, values)
        for signal in ("t_s", "lap"):
            if signal not in values:
                field = getattr(self._channels, signal).field or signal
                raise ReadError(f"no field {field!r}, which is channels.{signal}")
        return _sample(values)

    def checkpoint(self) -> dict[str, Any]:
        held = {signal: list(entry) for signal, entry in self._held.items()}
        return {"held": held, "heard": sorted(self._heard), "sent_s": self._sent_s}

    def restore(self, saved: dict[str, Any]) -> None:
        self._held = {signal: tuple(entry) for signal, entry in saved["held"].items()}
        self._heard = set(saved["heard"]).intersection(self.topics)
        self._sent_s = saved["sent_s"]

    def _read(self, topic: str, payload: Any, arrived_s: float) -> dict[str, Any]:
        values = {}
        for source in self._sources[topic]:
            if (raw := source.find(payload)) is not _ABSENT:
                values[source.signal] = self._value(source, raw)
        if not values:
            fields = ", ".join(s.field for s in self._sources[topic] if s.signal in REQUIRED)
            raise ReadError(f"none of the mapped fields ({fields or 'see [channels]'}) is there")
        if self._channels.t_s.unit == "arrival":
            values["t_s"] = self._race_time(arrived_s + self._channels.t_s.offset)
        return values

    def _value(self, source: _SignalSource, raw: Any) -> Any:
        signal = source.signal
        if signal == "session":
            return None if raw is None or isinstance(raw, dict | list) else str(raw)[:200]
        if signal == "t_s" and self._channels.t_s.unit == "iso":
            return self._iso_time(raw) + source.offset
        switch = signal in ("in_pit", "charging")
        value = source.scale * _number(raw, switch) + source.offset
        if signal == "lap" and not (abs(value) <= MAX_LAPS and value.is_integer()):
            raise ReadError(f"{source.field} is not a count of laps; check channels.lap")
        if not math.isfinite(value):
            if signal == "t_s":
                raise ReadError(f"{source.field} is not a number; check the unit of channels.t_s")
            return None
        if signal == "t_s" and self._channels.t_s.unit in WALL_CLOCKS:
            return self._race_time(value)
        # Rounding removes a conversion's floating-point error: 0.632 of the pack is 63.2 %.
        return value != 0 if switch else round(value, 9 if signal in UNITS else None)

    def _race_time(self, unix_s: float) -> float:
        assert self._channels.start
        return _plausible(round(unix_s - self._channels.start.timestamp(), 6))

    def _iso_time(self, raw: Any) -> float:
        assert self._channels.start
        try:
            stamp = datetime.fromisoformat(raw)
        except (TypeError, ValueError) as error:
            raise ReadError("the time is not an ISO 8601 stamp; check channels.t_s") from error
        return _plausible(since(self._channels.start, stamp))

    def _assemble(self, topic: str, values: dict[str, Any]) -> Telemetry | None:
        before_s = self._now()
        now_s = values.get("t_s", before_s)
        if now_s is None and topic in self._heard:
            raise ReadError(
                'no time has come yet; give channels.t_s a topic, or the unit "arrival"'
            )
        # `seq` counts one topic's messages, and would make whole samples look like duplicates.
        values.pop("seq", None)
        if "t_s" in values and before_s is not None and 0 <= before_s - values["t_s"] <= HOLD_S:
            return self._merge_late(topic, values)
        # On arrival time every message moves the clock, so a round ends when a topic repeats.
        moved_on = now_s != before_s and topic in self._heard
        sample = self._flush() if moved_on else None
        self._held.update((signal, (value, now_s)) for signal, value in values.items())
        self._heard.add(topic)
        if sample is None and len(self._heard) == len(self.topics):
            return self._flush()
        return sample

    def _merge_late(self, topic: str, values: dict[str, Any]) -> Telemetry | None:
        """Takes a message that is no newer than the clock. It may be late, or a duplicate."""
        stamp_s = values["t_s"]
        for signal, value in values.items():
            held_s = self._held.get(signal, (None, None))[1]
            if held_s is None or held_s < stamp_s:
                self._heard.add(topic)
            if held_s is None or held_s <= stamp_s:
                self._held[signal] = (value, stamp_s)
        return self._flush() if len(self._heard) == len(self.topics) else None

    def _now(self) -> float | None:
        return self._held["t_s"][0] if "t_s" in self._held else None

    def _flush(self) -> Telemetry | None:
        now_s = self._now()
        if now_s is None or now_s == self._sent_s or "lap" not in self._held:
            return None
        values = {}
        for signal, (value, heard_s) in self._held.items():
            if heard_s is None:
                self._held[signal] = (value, now_s)
            if signal not in UNITS or heard_s is None or abs(now_s - heard_s) <= HOLD_S:
                values[signal] = value
        self._heard.clear()
        self._sent_s = now_s
        return _sample(values)


def _sources(
    channels: Channels, default: str, capacity_kwh: float
) -> dict[str, list[_SignalSource]]:
    """The signals to look for on each topic."""
    signals = {name: channel for name, channel in channels.signals().items() if channel.present}
    signals.pop("flag", None)
    if channels.t_s.unit == "arrival":
        del signals["t_s"]
    used = [
        channel.topic or default
        for name, channel in signals.items()
        if channel.topic or (name != "t_s" and (channel.field or name in REQUIRED))
    ]
    sources: dict[str, list[_SignalSource]] = {topic: [] for topic in used or [default]}
    for name, channel in signals.items():
        field = channel.field or name
        bare = channel.field is None and used.count(channel.topic or "") == 1
        factors = channel.factors(UNITS.get(name), capacity_kwh)
        source = _SignalSource(name, field, tuple(field.split(".")), *factors, bare)
        # A stamp with no topic of its own is taken from every message that has one.
        everywhere = name == "t_s" and not channel.topic
        for topic in sources:
            if everywhere or topic == (channel.topic or default):
                sources[topic].append(source)
    return sources


def _number(raw: Any, switch: bool) -> float:
    """A reading as a number, or NaN. Only a switch may be a truth value or a word."""
    if isinstance(raw, bool) and not switch:
        return math.nan
    try:
        return float(raw)
    except (TypeError, ValueError, OverflowError):
        word = raw.strip().lower() if switch and isinstance(raw, str) else ""
        return SWITCH_WORDS.get(word, math.nan)


def _plausible(race_s: float) -> float:
    if abs(race_s) > _PLAUSIBLE_S:
        raise ReadError("the stamp is over 30 days from channels.start; check that, and t_s's unit")
    return race_s


def _sample(values: dict[str, Any]) -> Telemetry:
    voltage, current = values.get("voltage_v"), values.get("current_a")
    if values.get("power_kw") is None and voltage is not None and current is not None:
        values["power_kw"] = voltage * current / 1e3
    return _validated(dict.fromkeys(REQUIRED_SENSORS) | values)


def _validated(payload: Any) -> Telemetry:
    if not isinstance(payload, dict):
        raise ReadError("not a JSON object")
    try:
        return Telemetry.model_validate(payload)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        raise ReadError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
