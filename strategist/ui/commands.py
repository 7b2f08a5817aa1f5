"""Parses typed commands into control messages, each with a description to read back."""

import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from strategist.model.units import parse_duration
from strategist.ui.formatting import CAUTIONS, race_time, span
from strategist.ui.view_model import ViewModel
from telemetry.messages.inbound import FLAG_NAMES, Control, UndoControl
from telemetry.messages.status import ControlRow

Parsed = tuple[dict[str, Any], str]
"""A control message's fields, and its description."""

_CONTROL: TypeAdapter[Control] = TypeAdapter(Control)
_FLAG_WORDS = {flag: flag for flag in FLAG_NAMES} | {"yellow": "fcy", "safety": "sc"}


@dataclass(frozen=True)
class Command:
    control: Control
    description: str


@dataclass(frozen=True)
class CommandType:
    """One type of command: the key that opens its prompt, and its keyword in a what-if."""

    key: str
    word: str
    title: str
    examples: tuple[str, ...]
    parser: Callable[[list[str], ViewModel], Parsed]

    def parse(self, text: str, view: ViewModel) -> Command:
        """Raises ValueError with what to type instead."""
        words = _split(text)
        if not words:
            raise ValueError(f"such as {' or '.join(self.examples[:2])}")
        fields, description = self.parser(words, view)
        try:
            return Command(_CONTROL.validate_python(fields | {"id": new_id()}), description)
        except ValidationError as error:
            fault = error.errors()[0]
            raise ValueError(f"{fault['loc'][-1]}: {fault['msg'].lower()}") from error


def new_id() -> str:
    return uuid.uuid4().hex


def parse_what_if(text: str, view: ViewModel) -> list[Command]:
    """Parses commands separated by commas, each led by its keyword: `sc 10min, penalty 30`."""
    commands = []
    for part in re.split(r";|,(?!\d)", text.lower()):
        word, _, rest = part.strip().partition(" ")
        kind = next((kind for kind in COMMAND_TYPES if kind.word == word), None)
        if kind:
            commands.append(kind.parse(rest, view))
        elif any(name.startswith(word) for name in _FLAG_WORDS) and word:
            commands.append(COMMAND_TYPES[0].parse(part, view))
        elif word:
            raise ValueError(f"begin with {', '.join(kind.word for kind in COMMAND_TYPES)}")
    if not 1 <= len(commands) <= 16:
        raise ValueError("give between 1 and 16 changes")
    return commands


def parse_undo(text: str, rows: list[ControlRow]) -> Command:
    """Picks a control by its number in the list, from 1."""
    row = {str(number): row for number, row in enumerate(rows, 1)}.get(text.strip())
    if row is None:
        raise ValueError("type a number from the list")
    description = f"withdraw {row.text}, of {race_time(row.t_s)}"
    return Command(UndoControl(of=row.id, id=new_id()), description)


def parse_time(text: str) -> float:
    """A duration with its unit: a bare 10 is as likely to mean minutes as seconds."""
    if re.fullmatch(r"[\d.]+", text):
        raise ValueError(f"give the unit: {text}min or {text}s")
    return parse_duration(text)


def _split(text: str) -> list[str]:
    """Splits into words. Decimal commas become points; a unit joins its number or is dropped."""
    text = text.lower().replace("code 60", "code60").replace("safety car", "sc")
    text = re.sub(r"(?<=\d),(?=\d\d?(?!\d))", ".", text)
    text = re.sub(r"(?<=\d)\s*(%|kw|°c?)", " ", text)
    text = re.sub(r"(?<=\d)\s*m\b", "min", text)
    return re.sub(r"(?<=\d)\s+(?=(h|min|s)\b)", "", text).split()


def _match_prefix(word: str, meanings: dict[str, str]) -> str:
    """The meaning of a word, or of a prefix that is unambiguous."""
    matches = {meaning for name, meaning in meanings.items() if name.startswith(word)}
    if len(matches) != 1:
        raise ValueError(f"type one of {', '.join(dict.fromkeys(meanings.values()))}")
    return matches.pop()


def _only_word(words: list[str]) -> str:
    if len(words) > 1:
        raise ValueError(f"{words[1]!r} is one word too many")
    return words[0]


def _number(word: str) -> float:
    if not re.fullmatch(r"-?\d{1,9}\.?\d*", word):
        raise ValueError(f"{word!r} is not a number")
    return float(word)


def _expected_length(words: list[str]) -> Parsed:
    if not words:
        return {}, ""
    seconds = parse_time(_only_word(words))
    return {"expected_s": seconds}, f" for {span(seconds)}"


def _flag(words: list[str], view: ViewModel) -> Parsed:
    flag = _match_prefix(words[0], _FLAG_WORDS)
    if flag == "finish" and words[0] != flag:
        raise ValueError("type finish in full: it ends the race")
    if flag not in CAUTIONS:
        _only_word(words)
        ending = ": the race ends at the next crossing" if flag == "finish" else ""
        return {"type": "flag", "flag": flag}, FLAG_NAMES[flag] + ending
    fields, length = _expected_length(words[1:])
    description = FLAG_NAMES[flag] + (length or " for its usual length")
    return {"type": "flag", "flag": flag, **fields}, description


def _passed(words: list[str], view: ViewModel) -> Parsed:
    """It is dated here, so that a message that is held up on its way still gives the right gap."""
    now_s, fields, lap = view.race_time_s, {}, ""
    if words[-2:-1] == ["lap"]:
        words, lap_s = words[:-2], parse_time(words[-1])
        fields, lap = {"lap_s": lap_s}, f", lapping in {span(lap_s)}"
    match words:
        case [] | ["n" | "no" | "now"]:
            t_s = now_s
        case [length, "ago"]:
            t_s = now_s - parse_time(length)
        case ["at", time]:
            t_s = parse_time(time)
        case _:
            raise ValueError("type now, 20s ago or at 0:50:22, then lap 3:00 if you have it")
    if not 0 <= t_s <= now_s:
        raise ValueError(f"give a time in the race so far; it is now {race_time(now_s)}")
    description = f"safety car passed the pits at {race_time(t_s)}{lap}"
    return {"type": "safety_car", "t_s": t_s, **fields}, description


def _pit_lane(words: list[str], view: ViewModel) -> Parsed:
    if _match_prefix(words[0], {"open": "open", "closed": "closed"}) == "open":
        _only_word(words)
        return {"type": "pit_lane", "open": True}, "pit lane open"
    fields, length = _expected_length(words[1:])
    return {"type": "pit_lane", "open": False, **fields}, f"pit lane closed{length}"


def _pit_call(words: list[str], view: ViewModel) -> Parsed:
    word = _only_word(words)
    if word[0].isdigit():
        lap = _number(word)
    elif _match_prefix(word, {"now": "now", "auto": "auto"}) == "now":
        lap = view.lap + 1
    else:
        return {"type": "pit_call", "lap": None}, "the strategist chooses the pit lap"
    if lap <= view.lap:
        raise ValueError(f"lap {lap:g} is over; the car is on lap {view.lap + 1}")
    return {"type": "pit_call", "lap": lap}, f"box at the end of lap {lap:g}"


def _penalty(words: list[str], view: ViewModel) -> Parsed:
    seconds = parse_duration(_only_word(words))
    return {"type": "penalty", "seconds": seconds}, f"a penalty of {span(seconds)}"


def _race_end(words: list[str], view: ViewModel) -> Parsed:
    now_s, old_end_s = view.race_time_s, view.state.end_s if view.state else None
    if words[0] == "in" and words[1:]:
        end_s = now_s + parse_time(_only_word(words[1:]))
    elif words[0][0] not in "+-":
        end_s = parse_time(_only_word(words))
    elif old_end_s is None:
        raise ValueError("there is no end to move; give the race time")
    else:
        end_s = old_end_s + (1 if words[0][0] == "+" else -1) * parse_time(_only_word(words)[1:])
    gap = f"{span(abs(end_s - now_s))} {'from now' if end_s >= now_s else 'AGO'}"
    return {"type": "race_end", "end_s": end_s}, f"time expires at {race_time(end_s)}, {gap}"


def _charger(words: list[str], view: ViewModel) -> Parsed:
    if words[0].isalpha():
        if _match_prefix(words[0], {"busy": "busy", "free": "free"}) == "free":
            _only_word(words)
            return {"type": "charger", "busy_s": 0}, "socket free"
        if not words[1:]:
            raise ValueError("give the time for which it is busy, such as busy 15min")
        busy_s = parse_time(_only_word(words[1:]))
        return {"type": "charger", "busy_s": busy_s}, f"socket busy for {span(busy_s)}"
    limit_kw = _number(_only_word(words))
    return {"type": "charger", "limit_kw": limit_kw}, f"charger limited to {limit_kw:g} kW"


def driver_names(view: ViewModel) -> tuple[str, ...]:
    return tuple(row.name for row in view.state.drivers) if view.state else ()


def _driver(words: list[str], view: ViewModel) -> Parsed:
    if not (view.state and (names := driver_names(view))):
        raise ValueError(
            "the race file names no drivers" if view.state else "no state has come yet"
        )
    typed, meanings = " ".join(words), {" ".join(_split(name)): name for name in names}
    name = meanings.get(typed) or _match_prefix(typed, meanings)
    effect = "goes out from this stop" if view.state.place == "box" else "drives this stint"
    return {"type": "driver", "name": name}, f"{name} {effect}"


def _state(words: list[str], view: ViewModel) -> Parsed:
    t_s = view.race_time_s
    if len(words) > 2 and words[-2] == "at":
        words, t_s = words[:-2], parse_time(words[-1])
    elif view.state is None:
        raise ValueError("the race clock is not known; end with the time, such as at 1:10:00")
    if len(words) not in (2, 4):
        raise ValueError("type laps done and SoE, then battery and motor °C if you have them")
    numbers = [_number(word) for word in words]
    fields = dict(zip(("lap", "soe_pct", "battery_c", "motor_c"), numbers, strict=False))
    heat = ", battery {:g} °C, motor {:g} °C".format(*numbers[2:]) if numbers[2:] else ""
    description = f"{numbers[0]:g} laps done at {race_time(t_s)}, SoE {numbers[1]:g} %{heat}"
    return {"type": "state", "t_s": t_s, **fields}, description


PASSED = CommandType(
    "l", "passed", "Safety car passed the pits", ("20s ago", "at 0:50:22", "lap 3:00"), _passed
)
COMMAND_TYPES = (
    CommandType(
        "f", "flag", "Flag", ("green", "sc 10min", "fcy", "code60", "red", "finish"), _flag
    ),
    CommandType("p", "pit", "Pit lane", ("open", "closed", "closed 5min"), _pit_lane),
    CommandType("b", "box", "Force the pit lap", ("now", "41", "auto"), _pit_call),
    CommandType("t", "penalty", "Time penalty", ("30", "1:30"), _penalty),
    CommandType(
        "e", "end", "End of the race", ("5:45:00", "in 20min", "+10min", "-10min"), _race_end
    ),
    CommandType(
        "c",
        "charger",
        "Charger's limit in kW, or its socket",
        ("250", "busy 15min", "free"),
        _charger,
    ),
    CommandType("i", "driver", "Who is in the car", ("Ada", "b"), _driver),
    CommandType(
        "s",
        "state",
        "State at the line: laps done, SoE %, battery °C, motor °C",
        ("42 63.5", "42 63.5 55 150", "42 63.5 at 1:10:22"),
        _state,
    ),
    PASSED,
)
