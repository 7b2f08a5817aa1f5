"""Runs one simulated race in closed loop, and prints its CPU times as JSON.

It is run as a script, with today's source tree or the release's as its folder and PYTHONPATH.
"""

import json
import sys
import time
from pathlib import Path

from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.race.planner import Planner

IS_RELEASE = Path("replay/scoring.py").exists()
if IS_RELEASE:
    from replay.cautions import Period
    from replay.sensors import Sensors

    from replay.scoring import Team, Trial
else:
    from replay.scoring.scores import Team, Trial
    from replay.sim.cautions import Period
    from replay.sim.sensors import Sensors

# In each six hours: a full-course yellow and two safety cars.
CAUTIONS = (4000, 4200, "fcy"), (9000, 9800, "sc"), (16000, 16600, "sc")


def main(solver: str, hours: int, disturbed: bool, cautions: bool) -> None:
    race = truth = with_overrides(read_race_file().race, [f"race.duration={hours}h"])
    if disturbed:
        drag, cooling = 1.05 * race.car.drag_area_m2, 0.92 * race.car.motor.cooling_w_per_k
        keys = [f"car.drag_area_m2={drag}", f"car.motor.cooling_w_per_k={cooling}"]
        truth = with_overrides(race, keys)
    periods = tuple(
        Period(at + start, at + end, flag)
        for at in range(0, 3600 * hours * cautions, 6 * 3600)
        for start, end, flag in CAUTIONS
    )
    plans_s, plan = [], Planner.plan

    def timed(*arguments):
        began = time.process_time()
        answer = plan(*arguments)
        plans_s.append(time.process_time() - began)
        return answer

    Planner.plan = timed
    library, began = load_map(race).library, time.process_time()
    advisor = Team(race, library, solver).advisor()
    _ = advisor.planner
    prepared_s = time.process_time() - began
    # Each as its own `pitwall simulate` does: only today's crew reads the screen.
    screen = [] if IS_RELEASE else [advisor.state]
    result = Trial(truth, periods, 0, Sensors(noisy=disturbed)).run(advisor.advise, *screen)
    first_s, *replans_s = plans_s
    times = {"race": time.process_time() - began, "first": prepared_s + first_s}
    print(json.dumps(times | {"replans": replans_s, "laps": result.distance_laps}))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
