from types import SimpleNamespace

import pytest

from replay.scoring.hindsight import GRID_ERROR, StateGrid, hindsight
from replay.sim.cautions import Period, flag_messages
from replay.sim.race import SimulatedRace, run_race
from replay.sim.race_control import RaceControl
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from tests.replay.scoring.test_hindsight import QUICK, only
from tests.replay.scripted import Script, lap_near

FLOOR_PCT = 100 * 5 / 57 + 1


def queue_of(race, caution):
    race_control = RaceControl(race)
    race_control.apply(flag_messages([caution])[0])
    return race_control.queue


def scripted_finish_s(race, library, price, caution, early_laps, last_stop, least_pct):
    """Stops on `early_laps` until just before the safety car comes by, and last for what it needs.

    A first run finds how much that is. The early stops let it by until they have `least_pct`.
    """
    queue = queue_of(race, caution)

    def drive(leave_pct):
        script = Script(library, price, [*early_laps, last_stop])
        simulated = SimulatedRace(race, flag_messages([caution]), Sensors(4), push_std=0)
        screen = SimpleNamespace(place="track", stops_made=0)

        def read_screen():
            last = script.samples[-1]
            shuts = last.t_s < caution.end_s and queue.exit_shuts_s(last.t_s) < last.t_s + 4.5
            early = shuts and last.soe_pct >= least_pct
            release = last.soe_pct >= leave_pct if last.lap == last_stop else early
            screen.countdown = SimpleNamespace(release=release, unplug=False)
            screen.lap, screen.soe_pct = last.lap, SimpleNamespace(value=last.soe_pct)
            return screen

        result = run_race(simulated, script.advise, read_screen)
        return result, script.samples[-1].soe_pct, min(s.soe_pct for s in script.samples)

    result, _, lowest_pct = drive(90 - drive(90)[1] + FLOOR_PCT + 0.3)
    return result.finish_s if lowest_pct >= FLOOR_PCT - 0.5 else float("inf")


def compare(race, library, flag_s, strategies, last_stop=10, least_pct=0, grid=None):
    keys = "race.finish=laps", "race.laps=20", "start.soe_pct=40", "charger.limit_kw=150"
    short, caution = with_overrides(race, keys), Period(flag_s, flag_s + 1080, "sc")
    price = lap_near(library, 104)
    finishes = [
        scripted_finish_s(short, library, price, caution, laps, last_stop, least_pct)
        for laps in strategies
    ]
    best = hindsight(short, only(library, [price]), [caution], grid)
    return best.finish_s, finishes


def test_two_stops_ahead_of_the_safety_car_beat_one_and_hindsight_is_as_good(race, library):
    best_s, (once_s, twice_s) = compare(race, library, 150, [[2], [2, 5]])
    assert twice_s < once_s - 30
    assert 0.97 * twice_s < best_s < twice_s * (1 + GRID_ERROR)


@pytest.mark.validate
@pytest.mark.parametrize("flag_s", [130, 150, 170, 190, 210, 230])
def test_no_simple_strategy_in_the_simulator_beats_it(race, library, flag_s):
    pairs = [[first, second] for first in (2, 3, 4) for second in range(first + 1, 8)]
    best_s, finishes = compare(race, library, flag_s, [[3], [4], [5], *pairs, [2, 3, 4], [3, 4, 5]])
    assert best_s < min(finishes) * (1 + GRID_ERROR)
    # One long stop that lets the safety car by several times, which takes a finer grid to find.
    fine_s, long = compare(race, library, flag_s, [[1], [2]], 17, 85, StateGrid(96, beam=8000))
    least_s = min(finishes + long)
    print(f"Over the best script: {best_s / least_s - 1:+.2%}, fine {fine_s / least_s - 1:+.2%}")
    assert 0.98 * least_s < min(best_s, fine_s) and fine_s < least_s * (1 + GRID_ERROR)


def test_a_car_that_stays_out_ends_the_caution_at_the_tail_of_the_queue(race, library):
    short = with_overrides(
        race, ["race.finish=distance", "race.duration=20min", "rules.max_stops=0"]
    )
    caution = Period(150, 1500, "sc")
    laps = hindsight(short, library, [caution], StateGrid(8, laps=8, passes=0)).distance_laps
    assert queue_of(race, caution).gap_s(1200, laps) == pytest.approx(0, abs=0.5)


def test_it_makes_no_stop_before_the_lane_opens(race, library):
    keys = "race.finish=laps", "race.laps=8", "rules.min_stops=1", "rules.min_stop=100"
    one, fcy = only(library, [lap_near(library, 104)]), [Period(10, 300, "fcy")]

    def finish_s(closed_s):
        late = with_overrides(race, [*keys, f"flags.fcy.pit_opens_after={closed_s}"])
        return hindsight(late, one, fcy, QUICK).finish_s

    assert finish_s(100) == pytest.approx(finish_s(0))
    assert finish_s(100) < finish_s(280) - 30
