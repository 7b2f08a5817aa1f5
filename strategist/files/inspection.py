"""Summaries of each kind of file for `pitwall inspect`, in plain values that print as JSON."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import numpy as np

from strategist.files.toml_file import kind_of, read_toml
from strategist.files.track_file import Circuit, syntax_of
from strategist.model.car import Car
from strategist.model.race import Race, Timing
from telemetry.errors import ReadError
from telemetry.journal.records import PlanRecord, is_journal, read_header, read_journal
from telemetry.messages.channels import Channels
from telemetry.messages.inbound import Telemetry
from telemetry.messages.timing import topic_of
from telemetry.tables.file_kind import table_kind
from telemetry.timing.rmonitor.recording import is_recording

Facts = dict[str, Any]
Kind = Literal["race", "car", "track", "timing", "recording", "log", "journal"]


def file_kind(path: Path) -> Kind:
    """An unrecognised file counts as a track, so that the track reader says what it lacks."""
    if is_recording(path):
        return "recording"
    syntax = syntax_of(path)
    if syntax == "toml":
        return kind_of(read_toml(path)) or "track"
    if syntax != "xml" and is_journal(path):
        return "journal"
    return (table_kind(path) if syntax == "table" else None) or "track"


def track_facts(circuit: Circuit) -> Facts:
    track = circuit.track
    step, tightest = track.distance[1], int(np.abs(track.curvature).argmax())
    turns = round(float(track.curvature[:-1].sum() * step / (2 * np.pi)))
    sharpest = abs(float(track.curvature[tightest]))
    return {
        "kind": "track",
        "name": track.name,
        "source": circuit.source,
        "length_m": round(float(circuit.file_length), 1),
        "line": "computed" if circuit.computed else "as given",
        "racing_line_m": round(track.length, 1),
        "direction": {-1: "clockwise", 1: "anticlockwise"}.get(turns),
        "tightest_radius_m": round(1 / sharpest, 1) if sharpest else None,
        "tightest_at_m": round(float(track.distance[tightest])) if sharpest else None,
        "height_range_m": round(float(np.ptp(np.cumsum(np.sin(track.slope) * step))), 1),
        "steepest_grade_pct": round(100 * float(np.tan(np.abs(track.slope).max())), 1),
        "steepest_banking_deg": round(float(np.degrees(np.abs(track.banking).max())), 1),
        "pit": circuit.pit,
        "corners": [{"at_m": round(at), "name": name} for at, name in track.corners],
        "notes": list(track.notes),
    }


def car_facts(car: Car) -> Facts:
    return {
        "kind": "car",
        "name": car.name,
        "mass_kg": car.mass_kg,
        "drive": car.drive,
        "power_kw": car.motor.power_kw,
        "capacity_kwh": car.battery.capacity_kwh,
        "charging": car.charging.curve,
    }


def race_facts(race: Race) -> Facts:
    event = race.event
    return {
        "kind": "race",
        "name": event.name,
        "car_number": event.car_number,
        "finish": event.finish,
        **({"laps": event.laps} if event.finish == "laps" else {"duration_s": event.duration}),
        "car": race.car.name,
        "track": race.track.name,
        "racing_line_m": round(race.track.length, 1),
        "pit": race.pit.model_dump(),
    }


def timing_facts(path: Path, number: str | None, settings: Timing) -> Facts:
    """The race, and the car of that `number` or else the winner."""
    from telemetry.timing.al_kamel import read_timing

    timing = read_timing(path, settings.fcy)
    car = timing.car(number)
    return {
        "kind": "timing",
        "rows": timing.rows,
        "cars": list(timing.cars),
        "duration_s": timing.duration_s,
        "car": car.number,
        "team": car.team,
        "position": list(timing.cars).index(car.number) + 1,
        "laps": car.laps,
        "elapsed_s": round(car.elapsed_s, 3),
        "best_lap_s": round(float(car.lap_times_s.min()), 3),
        "pit_laps": list(car.pit_laps),
        "cautions": [asdict(caution) for caution in timing.cautions],
        "notes": [f"{path}: {note}" for note in timing.notes],
    }


def recording_facts(path: Path, number: str | None, settings: Timing) -> Facts:
    """A recording of live timing, and the car of that `number` or else the leader."""
    from strategist.files.timing_recording import summarise

    summary = summarise(path, settings.yellow)
    cars = summary.field.in_order()
    facts: Facts = {
        "kind": "timing",
        "layout": "RMonitor",
        "cars": [car.number for car in cars],
        "first_s": summary.first_s,
        "last_s": summary.last_s,
        "duration_s": summary.end_s,
    }
    if car := summary.car(number):
        facts |= {
            "car": car.number,
            "team": car.name,
            "class": car.class_name,
            "position": next(place for place, other in enumerate(cars, 1) if other is car),
            "laps": car.laps,
            "elapsed_s": round(car.crossed_s, 3),
            "pit_laps": summary.pit_laps(car),
        }
    return facts | {
        "cautions": [asdict(caution) for caution in summary.cautions],
        "skipped": dict(summary.skipped.most_common()),
        "notes": [f"{path}: {note}" for note in summary.notes],
    }


def log_facts(path: Path, channels: Channels) -> Facts:
    from telemetry.logs.export import read_log
    from telemetry.logs.laps import find_laps

    log = read_log(path, channels)
    try:
        laps = find_laps(log)
    except ReadError as error:
        laps = None
        log.columns.note(str(error))
    return {
        "kind": "telemetry",
        "layout": log.layout,
        "rows": log.rows,
        "duration_s": log.duration_s,
        "channels": list(log.channels),
        "units": list(log.columns.table.units),
        "signals": log.recognised(),
        "missing": log.missing(),
        "laps": int(laps.completed[-1]) if laps and laps.crossings_s.size else None,
        "beacons": len(log.beacons_s),
        "details": dict(log.details),
        "notes": list(log.notes),
    }


def journal_facts(path: Path) -> Facts:
    header, skipped = read_header(path), list[str]()
    counts, channels, times, laps = Counter[str](), set[str](), list[float](), 0
    for entry in read_journal(path, lambda line, why: skipped.append(f"line {line}: {why}")):
        if isinstance(entry, Telemetry):
            channels.update(name for name, value in entry if value is not None)
            times.append(entry.t_s)
            laps = entry.lap
        else:
            counts["plan" if isinstance(entry, PlanRecord) else topic_of(entry)] += 1
    return {
        "kind": "telemetry",
        "layout": "journal" if header else "messages",
        **({"car": header.car, "race": header.race} if header else {}),
        "rows": len(times),
        "duration_s": round(max(times) - min(times), 3) if times else 0.0,
        "channels": [name for name in Telemetry.model_fields if name in channels],
        "laps": laps,
        "controls": counts["control"],
        "timing_messages": counts["timing"],
        "plans": counts["plan"],
        "skipped": len(skipped),
        "notes": [f"{path}, {fault}" for fault in skipped[:5]],
    }
