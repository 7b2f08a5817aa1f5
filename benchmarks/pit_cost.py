"""What a stop under a safety car costs in real races: `python -m benchmarks.pit_cost TIMING...`.

A car's loss is the laps that it covered from the flag to the restart, short of the median of the
cars that stopped briefly or not at all. Wave-bys are included. Were the safety car only a speed
limit, the loss would be the time in the pit lane over the safety car's lap time.
"""

import argparse
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.simulated_pit_cost import simulated_costs
from telemetry.errors import ReadError
from telemetry.timing.al_kamel import RaceTiming, read_timing
from telemetry.timing.laps import CarLaps

BINS_S = tuple(pairwise((60, 120, 180, 240)))
"""Of time in the pit lane. The cars below the first are the reference."""
# With fewer, the reference is one car's luck in where the flag found it.
_MIN_REFERENCE_CARS = 3


@dataclass(frozen=True)
class StopCost:
    """One car under one safety car, with all its visits to the pit lane together."""

    lane_s: float
    lost_laps: float
    speed_limit_laps: float


def stop_costs(race: RaceTiming) -> Iterator[StopCost]:
    """Leaves out a safety car at the start, or with no restart, or that a stoppage interrupted."""
    stoppages = [c for c in race.cautions if c.flag == "red"]
    edges_s = {0.0, *(red.start_s for red in stoppages), *(red.end_s for red in stoppages)}
    for caution in race.cautions:
        span_s = caution.start_s, caution.end_s
        if caution.flag != "sc" or edges_s & set(span_s) or span_s[1] >= race.winner.elapsed_s:
            continue
        cars = [
            c for c in race.cars.values() if c.crossings_s[0] <= span_s[0] < span_s[1] < c.elapsed_s
        ]
        lane_s = np.array([_lane_s(car, *span_s) for car in cars])
        laps = np.array([np.ptp(np.interp(span_s, c.crossings_s, c.lap_numbers)) for c in cars])
        queue_laps_s = [lap_s for car in cars for lap_s in car.flying_laps_s(*span_s)]
        brief = lane_s < BINS_S[0][0]
        if brief.sum() >= _MIN_REFERENCE_CARS and queue_laps_s:
            lost, limit = np.median(laps[brief]) - laps, lane_s / np.median(queue_laps_s)
            yield from map(StopCost, lane_s[~brief], lost[~brief], limit[~brief])


def _lane_s(car: CarLaps, start_s: float, end_s: float) -> float:
    """A visit's time is listed on its out-lap, which counts if any of it is in the period."""
    overlaps = (car.crossings_s > start_s) & (car.crossings_s - car.lap_times_s < end_s)
    return float(car.pit_times_s[overlaps].sum())


def table(columns: Mapping[str, Sequence[StopCost]]) -> str:
    """Markdown: the median laps lost in each bin, with the number of stops."""
    header = [cell for name in columns for cell in (name, "Speed-limit model")]
    rows = [["Time in the pit lane", *header], ["---"] * (1 + len(header))]
    for low_s, high_s in BINS_S:
        rows.append([f"{low_s} to {high_s} s"])
        for costs in columns.values():
            if stops := [cost for cost in costs if low_s <= cost.lane_s < high_s]:
                lost = np.median([stop.lost_laps for stop in stops])
                limit = np.median([stop.speed_limit_laps for stop in stops])
                rows[-1] += [f"{lost:z.2f} ({len(stops)})", f"{limit:.2f}"]
            else:
                rows[-1] += ["none", ""]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pit_cost", description=__doc__)
    text = "timing files; those whose names start with the same word share a column"
    parser.add_argument("files", nargs="+", type=Path, metavar="TIMING", help=text)
    parser.add_argument("--simulated", action="store_true", help="add the simulated car's costs")
    args = parser.parse_args()
    columns: dict[str, list[StopCost]] = defaultdict(list)
    for path in args.files:
        try:
            columns[re.split(r"[\W_]", path.name)[0].upper()] += stop_costs(read_timing(path))
        except ReadError as error:
            parser.exit(2, f"{error}\n")
    for lane_s in BINS_S if args.simulated else ():
        for when, losses in simulated_costs(lane_s).items():
            columns[f"Simulated, {when}"] += [StopCost(lane_s[0], *pair) for pair in losses]
    print(table(columns))


if __name__ == "__main__":
    main()
