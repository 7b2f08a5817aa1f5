"""Seeded races with every kind of trouble at once, for the studies of the estimator."""

from replay.scoring.scores import Trial
from replay.sim.cautions import random_cautions
from replay.sim.faults import draw_faults
from replay.sim.sensors import Sensors


def trial(race, seed, faults=("random",)):
    """Half send one message a lap, half hear no flags, and a quarter send only the five fields."""
    duration = race.event.duration
    sensors = Sensors(None if seed % 2 else 2.0, noisy=True, minimal=seed // 4 % 4 == 3)
    drawn = draw_faults(faults, duration, seed)
    return Trial(race, random_cautions(duration, seed), seed, sensors, drawn, seed // 2 % 2 == 0)
