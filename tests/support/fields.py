"""Simulated lap timing of a whole field, under cautions whose truth is known."""

import numpy as np

LAP_M = 5000
RACING_S = 100
SLOW_S = 200
CATCH_UP = 1.3
HEADWAY_S = 2
CARS = 12


def write_field(path, cautions, duration_s=9000, cars=CARS, stops=None, kph=True, flags=True):
    """Equal cars that start evenly spread round the lap, and a safety car that picks up the first.

    `cautions` holds (start_s, end_s, code, queue). `stops` gives a car's (lap, seconds) in the pit
    lane. After a restart the cars spread out again.
    """
    stops, number = stops or {}, np.arange(cars)
    laps, standing_s = 1 - (number + 1) / cars, np.zeros(cars)
    rows, crossed_s = [], np.zeros(cars)
    for t_s in range(duration_s + RACING_S + 50):
        code, queue = next(((c, q) for a, b, c, q in cautions if a <= t_s < b), ("GF", False))
        behind = (laps[0] - laps) % 1
        if queue:
            catching = behind > (number * HEADWAY_S + 0.5) / SLOW_S
            lap_s = np.where(catching, CATCH_UP * RACING_S, SLOW_S)
        elif code == "GF":
            lap_s = np.where(behind < number / cars - 0.01, 1.12 * RACING_S, RACING_S)
        else:
            lap_s = np.full(cars, np.inf if code == "RF" else SLOW_S)
        before, laps = laps, laps + (standing_s <= 0) / lap_s
        standing_s -= 1
        for car in np.flatnonzero((np.floor(laps) > np.floor(before)) & (laps >= 1)):
            lap, at_s = int(laps[car]), t_s + 1 - laps[car] % 1 * lap_s[car]
            in_lap, lane_s = stops.get(car, (-1, 0))
            standing_s[car] = lane_s * (lap == in_lap)
            time_s, crossed_s[car] = at_s - crossed_s[car], at_s
            if at_s - time_s < duration_s:
                pit = "B" * (lap == in_lap), lane_s if lap == in_lap + 1 else ""
                times = f"{time_s:.3f}", f"{at_s:.3f}", f"{3.6 * LAP_M / time_s:.1f}"
                rows.append((car + 1, lap, *times, *pit, "FF" if at_s >= duration_s else code))
    header = "NUMBER;LAP_NUMBER;LAP_TIME;ELAPSED;{};CROSSING_FINISH_LINE_IN_PIT;PIT_TIME;{}"
    header = header.format("KPH" if kph else "S1", "FLAG_AT_FL" if flags else "S2")
    path.write_text("\n".join([header, *(";".join(map(str, row)) for row in rows)]) + "\n")
    return path
