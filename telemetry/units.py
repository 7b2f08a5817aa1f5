"""Recognises units as loggers, spreadsheets and people spell them, and converts between them."""

import math
import unicodedata
from typing import Any, NamedTuple

DAY_S = 86_400


class Unit(NamedTuple):
    """The SI value is `scale * value + offset`; temperatures are in °C."""

    kind: str
    scale: float
    offset: float = 0.0


_SPELLINGS = {
    Unit("time", 1): "s sec secs second seconds",
    Unit("time", 1e-3): "ms msec millis milliseconds",
    Unit("time", 1e-6): "us μs usec microseconds",
    Unit("time", 1e-9): "ns nanoseconds",
    Unit("time", 60): "min mins minutes",
    Unit("time", 3600): "h hr hours",
    Unit("share", 0.01): "% pct percent",
    Unit("share", 1): "fraction frac ratio",
    Unit("energy", 3.6e6): "kWh",
    Unit("energy", 3600): "Wh",
    Unit("energy", 1e6): "MJ",
    Unit("energy", 1e3): "kJ",
    Unit("energy", 1): "J",
    Unit("temperature", 1): "degC C celsius",
    Unit("temperature", 5 / 9, -160 / 9): "degF F fahrenheit",
    Unit("temperature", 1, -273.15): "K degK kelvin",
    Unit("speed", 1 / 3.6): "km/h kph kmh kmph km/hr",
    Unit("speed", 1): "m/s mps",
    Unit("speed", 0.44704): "mph mi/h",
    Unit("speed", 1852 / 3600): "knots kts kt",
    Unit("length", 1): "m metres meters metre meter",
    Unit("length", 1e3): "km",
    Unit("length", 1e-2): "cm",
    Unit("length", 1e-3): "mm",
    Unit("length", 0.3048): "ft feet",
    Unit("length", 1609.344): "mi mile miles",
    Unit("power", 1e3): "kW",
    Unit("power", 1): "W watt watts",
    Unit("power", 745.69987): "hp bhp",
    Unit("voltage", 1): "V volt volts",
    Unit("voltage", 1e-3): "mV",
    Unit("current", 1): "A amp amps",
    Unit("current", 1e-3): "mA",
    Unit("resistance", 1): "ohm ohms Ω",
    Unit("resistance", 1e-3): "mohm mohms mΩ milliohm",
    Unit("rotation", math.pi / 30): "rpm 1/min r/min rev/min",
    Unit("rotation", 1): "rad/s radps",
    Unit("torque", 1): "Nm",
    Unit("torque", 1.3558179): "lbft ftlb lbfft",
    Unit("force", 1): "N",
    Unit("force", 1e3): "kN",
    Unit("angle", math.pi / 180): "deg degree degrees decimal",
    Unit("angle", math.pi / 10_800): "arcmin",
    Unit("angle", -math.pi / 10_800): "arcminW",  # Racelogic's longitude is positive to the west.
    Unit("angle", 1): "rad radians",
    Unit("curvature", 1): "1/m rad/m radpm",
}


def _fold(spelling: str) -> str:
    # "º" is often typed for "°", and must be replaced before it is normalised to "o".
    text = unicodedata.normalize("NFKC", spelling.replace("º", "°")).replace("°", "deg")
    return text.casefold().translate(str.maketrans("", "", " .·*_-()[]"))


_UNITS = {_fold(word): unit for unit, words in _SPELLINGS.items() for word in words.split()}


def lookup(spelling: str) -> Unit | None:
    return _UNITS.get(_fold(spelling))


def factors(unit: str, to: str, capacity_kwh: float | None = None) -> tuple[float, float]:
    """The scale and offset that turn `unit` into `to`. With a capacity, kWh converts to %."""
    source, target = lookup(unit), _UNITS[_fold(to)]
    kinds = [target.kind]
    if target.kind == "share" and capacity_kwh:
        kinds.append("energy")
        if source and source.kind == "energy":
            source = Unit("share", source.scale / (3.6e6 * capacity_kwh))
    if source is None or source.kind != target.kind:
        known = [words.split()[0] for other, words in _SPELLINGS.items() if other.kind in kinds]
        raise ValueError(f"{unit!r} is not one of the units {', '.join(known)}")
    return source.scale / target.scale, (source.offset - target.offset) / target.scale


def convert(values: Any, unit: str, to: str) -> Any:
    """A number or an array in another unit of the same kind."""
    scale, offset = factors(unit, to)
    return values * scale + offset
