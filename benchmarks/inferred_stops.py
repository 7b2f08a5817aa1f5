"""How well stops are inferred from lap times: `python -m benchmarks.inferred_stops TIMING...`.

The truth is the files' in-laps, drive-throughs included. A stop is found if one is inferred on its
in-lap or its out-lap, and it is under a caution if either of those laps is.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

from strategist.field.state import FieldState
from telemetry.errors import ReadError
from telemetry.messages.timing import LiveTiming
from telemetry.timing.al_kamel import RaceTiming, read_timing
from telemetry.timing.messages import timed_messages

Tally = Counter[tuple[bool, str]]


def tally(race: RaceTiming, messages: Iterable[tuple[float, LiveTiming]]) -> Tally:
    """The stops found, missed and false, by whether they were under green."""
    field, counts = FieldState(), Tally()
    inferred: dict[str, list[int]] = defaultdict(list)
    for _, message in messages:
        waiting = {lap.car for lap in field.recent.laps} | {getattr(message, "car", "")}
        field.apply(message)
        for key in waiting & field.cars.keys():
            if field.cars[key].stops > len(inferred[key]):
                inferred[key].append(field.cars[key].last_stops[-1].laps)
    for number, car in race.cars.items():
        crossed_s = dict(zip(car.lap_numbers.tolist(), car.crossings_s.tolist(), strict=True))
        unmatched, outcomes = set(inferred[number]), []
        for lap in (lap for lap in car.pit_laps if lap < car.laps):
            match = min(unmatched & {lap, lap + 1}, default=None)
            outcomes.append((lap - 1, lap + 1, "found" if match else "missed"))
            unmatched.discard(match)
        for first, last, outcome in outcomes + [(lap - 1, lap, "false") for lap in unmatched]:
            green = field.clock.is_green(crossed_s.get(first, 0), crossed_s.get(last, 0))
            counts[green, outcome] += 1
    return counts


def row(name: str, counts: Tally) -> str:
    cells = [name]
    for green in (True, False):
        found, missed, false = (counts[green, key] for key in ("found", "missed", "false"))
        shares = (f"{found / (found + n):.2f}" if found + n else "" for n in (false, missed))
        cells += [str(found + missed), *shares]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.inferred_stops", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="TIMING")
    try:
        races = [read_timing(path) for path in parser.parse_args().files]
    except ReadError as error:
        parser.exit(2, f"{error}\n")
    tallies = [tally(race, timed_messages(race)) for race in races]
    print("| Race | Stops under green | Precision | Recall | Under caution | Precision | Recall |")
    print("|---" * 7 + "|")
    for race, counts in zip(races, tallies, strict=True):
        print(row(race.path.stem, counts))
    print(row("All", sum(tallies, Tally())))


if __name__ == "__main__":
    main()
