"""What the field shows of a caution, on the real races."""

from itertools import pairwise

import numpy as np
import pytest

from strategist.field.clock import FlagChange
from strategist.field.queue import is_racing, queue_head
from strategist.field.state import FieldState
from telemetry.timing.al_kamel import read_timing
from telemetry.timing.messages import timed_messages

pytestmark = pytest.mark.validate

FALSE_FLAG_EVERY_S = 1200


def each_second(public_data):
    """Each race, its lap at 80 km/h, and its field at each second."""
    for path in sorted((public_data / "timing").rglob("*.csv")):
        race, field = read_timing(path), FieldState()
        for _, message in timed_messages(race):
            field.apply(message)
            if message.type == "clock":
                yield race, race.lap_length_m / (80 / 3.6), field


def test_the_queue_is_found_and_its_lap_foretells_the_next_pass(public_data):
    periods = {}
    for race, lap_s, field in each_second(public_data):
        if field.clock.flag == "sc":
            heads = periods.setdefault((race.path, field.clock.since_s, lap_s), [])
            head = queue_head(field, lap_s)
            if head and not (heads and head.t_s < heads[-1].t_s + lap_s / 3):
                heads.append(head)
    pairs = [(a, b, key[2]) for key, heads in periods.items() for a, b in pairwise(heads)]
    by_timing = np.array([b.t_s - a.t_s - (a.lap_s or usual_s) for a, b, usual_s in pairs])
    by_speed = np.array([b.t_s - a.t_s - usual_s for a, b, usual_s in pairs])
    first_s = [heads[0].t_s - key[1] for key, heads in periods.items() if heads]
    print(f"found in {len(first_s)} of {len(periods)}, first after {np.median(first_s):.0f} s")
    for errors in by_timing, by_speed:
        error_s, early = np.median(abs(errors)), np.mean(errors < -10)
        print(f"{len(errors)} passes: {error_s:.0f} s, {early:.0%} early")
    assert len(first_s) > 0.9 * len(periods)
    assert np.median(abs(by_timing)) < np.median(abs(by_speed))


def test_a_false_caution_is_refuted_in_about_a_lap_and_a_real_one_hardly_ever(public_data):
    false_s, laps, real_s, refuted_s = None, [], 0, 0
    for race, lap_s, field in each_second(public_data):
        clock = field.clock
        if clock.flag != "green" or not clock.t_s:
            false_s = None
            real_s += clock.flag not in ("green", "finish")
            refuted_s += clock.flag not in ("green", "finish") and bool(is_racing(field, lap_s))
        elif false_s := false_s or clock.t_s * (clock.t_s % FALSE_FLAG_EVERY_S == 0):
            clock.changes.append(FlagChange(false_s, "sc"))
            if is_racing(field, lap_s):
                laps.append((clock.t_s - false_s) / race.winner.racing_lap_s)
                false_s = None
            clock.changes.pop()
    print(f"{len(laps)} false flags: {np.quantile(laps, [0.5, 0.9, 1])} laps")
    print(f"real cautions: refuted for {refuted_s} of {real_s} s")
    assert np.median(laps) < 1
    assert refuted_s < 0.005 * real_s
