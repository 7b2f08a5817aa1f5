"""How well the field's finish is projected: `python -m benchmarks.projection TIMING...`.

Each file is played as live messages, with no pit records. The projection at 1, 3 and 5 h is scored
against the order on the road at the finish, for every car in the file, retired ones included.
"Laps so far, scaled" is laps · the race's length / the time now. The projected class position is
the simulated one; the standings give the order now instead, and the range scored is theirs.
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from strategist.field.estimates import OurCar, estimate
from strategist.field.finish import race_end
from strategist.field.projection import project
from strategist.field.standings import standings
from strategist.field.state import FieldState
from telemetry.errors import ReadError
from telemetry.timing.al_kamel import RaceTiming, read_timing
from telemetry.timing.messages import timed_messages

HOURS = (1, 3, 5)
BASELINES = {"Laps": "Laps so far, scaled", "Class position": "The order now"}


def errors(race: RaceTiming) -> Iterator[dict[str, object]]:
    """A record for each hour, car and quantity."""
    field, hours = FieldState(), [hour for hour in HOURS if hour * 3600 < race.duration_s]
    for t_s, message in timed_messages(race):
        if hours and t_s > hours[0] * 3600:
            yield from _scored(race, field, hours.pop(0))
        field.apply(message)


def _scored(race: RaceTiming, field: FieldState, hour: int) -> Iterator[dict[str, object]]:
    cars, nobody = list(field.cars.values()), OurCar("")
    now, end = estimate(field, cars, nobody), race_end(field, race.duration_s, None)
    if not (now and end):
        return
    simulated = dict(zip(field.cars, project(field, cars, now, nobody, end), strict=True))
    for row in standings(field, nobody, race.duration_s).cars:
        projected, position = row.projected, simulated[row.number].class_position
        car, scaled = race.cars[row.number], row.laps * race.duration_s / (hour * 3600)
        place = [c for c in race.cars.values() if c.class_name == car.class_name].index(car) + 1
        laps = car.laps, projected.laps, scaled, projected.laps_range
        places = place, position, row.class_position, projected.class_position_range
        for name, (truth, ours, baseline, span) in zip(BASELINES, (laps, places), strict=True):
            yield {
                "race": str(race.path),
                "quantity": name,
                "hour": hour,
                "error": abs(ours - truth),
                "baseline": abs(baseline - truth),
                "covered": span[0] <= truth <= span[1],
                "width": span[1] - span[0],
            }


def table(records: pd.DataFrame, quantity: str) -> str:
    """Markdown. Each race counts equally in a mean; a median is over all the cars."""
    header = [f"{quantity} at", "Projected: mean (median)", BASELINES[quantity]]
    header += ["Difference ± s.e.", "Races won", "In range", "Mean width"]
    rows: list[Sequence[str]] = [header, ["---"] * len(header)]
    records = records[records.quantity == quantity]
    for name, cars in [
        *((f"{h} h", cars) for h, cars in records.groupby("hour")),
        ("All", records),
    ]:
        races = cars.groupby("race")[["error", "baseline", "covered", "width"]].mean()
        difference = races.error - races.baseline
        rows.append(
            [
                name,
                *(f"{races[c].mean():.2f} ({cars[c].median():.1f})" for c in ("error", "baseline")),
                f"{difference.mean():+.2f} ± {difference.sem():.2f}",
                f"{(difference < 0).sum()} of {len(races)}",
                f"{races.covered.mean():.0%}",
                f"{races.width.mean():.1f}",
            ]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.projection", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, metavar="TIMING")
    try:
        races = [read_timing(path) for path in parser.parse_args().files]
    except ReadError as error:
        parser.exit(2, f"{error}\n")
    records = pd.DataFrame([record for race in races for record in errors(race)])
    if records.empty:
        parser.exit(2, f"no race is longer than {HOURS[0]} h\n")
    print("\n\n".join(table(records, quantity) for quantity in BASELINES))


if __name__ == "__main__":
    main()
