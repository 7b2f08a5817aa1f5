"""Where along the track the stint's equations are evaluated.

Speed lives on the nodes and forces on the intervals between them. The default grid takes about
equal time for each interval, so it is fine in corners and at the box and coarse on straights,
and it has a node on each apex and on both ends of the pit lane's speed limit.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from strategist.model.car import Car
from strategist.model.errors import InputError
from strategist.model.physics import Quantity
from strategist.model.race import Race
from strategist.model.units import GRAVITY, KPH, Array

INTERVAL_S = 0.5
"""How long a flat-out car takes over one interval of the default grid."""
_FEWEST_INTERVALS = 60
_FASTEST = 150.0


@dataclass(frozen=True, eq=False)
class Grid:
    """The road of one stint, which ends standing in the box."""

    distance: Array
    """(nodes,) metres from the box."""
    speed_limit: Array
    """(nodes,) from the pit lane's rule and the tyres' lateral grip."""
    flat_out: Array
    """(nodes,) a rough flat-out speed, to scale and to start a solver."""
    curvature: Array
    """(intervals,) and so are slope and banking."""
    slope: Array
    banking: Array
    lap_ends: NDArray[np.intp]
    """(laps + 1,) the nodes at the box's place."""

    @property
    def step(self) -> Array:
        return np.diff(self.distance)


def mean(at_nodes: Quantity) -> Quantity:
    """Each interval's mean of its two nodes, for an array or a solver's symbols."""
    return (at_nodes[:-1] + at_nodes[1:]) / 2


def lay_out(
    race: Race,
    laps: int,
    *,
    from_box: bool = True,
    step: float | None = None,
    interval_s: float = INTERVAL_S,
    alike: bool = False,
) -> Grid:
    """The grid of `laps` laps, on the default grid or with nodes `step` metres apart.

    With `alike`, every lap has the nodes of a lap that both starts and ends in the box.
    """
    lap = _Lap(race)
    ends = [(from_box and i == 0, i == laps - 1) for i in range(laps)]
    grids = {
        end: lap.nodes(*((True, True) if alike else end), step, interval_s) for end in set(ends)
    }
    pieces = {end: lap.sample(nodes, *end) for end, nodes in grids.items()}
    limit, flat_out, curvature, slope, banking = (
        [pieces[end][column] for end in ends] for column in range(5)
    )
    return Grid(
        _join([grids[end] + i * race.track.length for i, end in enumerate(ends)]),
        _join(limit),
        _join(flat_out),
        np.concatenate(curvature),
        np.concatenate(slope),
        np.concatenate(banking),
        np.cumsum([0] + [len(grids[end]) - 1 for end in ends]),
    )


def road_at(race: Race, distance: Array) -> tuple[Array, Array, Array]:
    """Curvature, slope and banking at `distance` from the box."""
    track = race.track
    place = (distance + race.pit.box_m) % track.length
    return (
        np.interp(place, track.distance, track.curvature),
        np.interp(place, track.distance, track.slope),
        np.interp(place, track.distance, track.banking),
    )


def cornering_speed(car: Car, curvature: Array, slope: Array, banking: Array) -> Array:
    """The speed at which the turn takes all the lateral grip: F_y = μ·F_z."""
    grip, turn = car.grip_lateral, np.abs(curvature)
    aero = car.air_density_kg_per_m3 * car.downforce_area_m2 / (2 * car.mass_kg)
    held = GRAVITY * (np.sin(banking) + grip * np.cos(slope) * np.cos(banking))
    needed = turn * (np.cos(banking) - grip * np.sin(banking)) - grip * aero
    return np.sqrt(np.maximum(held, 1e-3) / np.maximum(needed, np.abs(held) / _FASTEST**2))


class _Lap:
    """One lap from the box's place, at the track's own stations."""

    def __init__(self, race: Race) -> None:
        self._race, self._car, self._pit = race, race.car, race.pit
        self._length = race.track.length
        self._pit_exit = race.pit.after_box_m
        self._pit_entry = self._length - race.pit.before_box_m
        if self._pit_entry - self._pit_exit < 0.2 * self._length:
            raise InputError(
                f"the pit lane takes over 80 % of the {self._length:.0f} m lap; "
                "shorten pit.before_box_m and pit.after_box_m"
            )
        stations = (race.track.distance[:-1] - race.pit.box_m) % self._length
        lines = [0, self._pit_exit, self._pit_entry, self._length]
        self._stations = np.unique(np.round(np.concatenate([stations, lines]), 6))
        self._cornering = cornering_speed(race.car, *road_at(race, self._stations))

    def nodes(self, out: bool, box: bool, step: float | None, interval_s: float) -> Array:
        stations, speed = self._stations, self._flat_out(out, box)
        fixed = [0, self._length, *[self._pit_exit] * out, *[self._pit_entry] * box]
        if step is not None:
            return _spread(stations, stations / step, fixed)
        clock = np.concatenate([[0], np.cumsum(np.diff(stations) / mean(speed))])
        count = clock / min(interval_s, clock[-1] / _FEWEST_INTERVALS * interval_s / INTERVAL_S)
        taken = list(np.interp(fixed, stations, count))
        for apex in self._apexes(speed):
            if np.abs(np.subtract(taken, count[apex])).min() > 0.7:
                fixed.append(stations[apex])
                taken.append(count[apex])
        return _spread(stations, count, fixed)

    def sample(self, nodes: Array, out: bool, box: bool) -> tuple[Array, ...]:
        limit = self._limit(
            nodes, cornering_speed(self._car, *road_at(self._race, nodes)), out, box
        )
        flat_out = np.interp(nodes, self._stations, self._flat_out(out, box))
        curvature, _, banking = road_at(self._race, mean(nodes))
        # The mean slope, so that the car climbs exactly the track's height on any grid.
        rise = np.sin(mean(road_at(self._race, self._stations)[1])) * np.diff(self._stations)
        height = np.interp(nodes, self._stations, np.concatenate([[0], np.cumsum(rise)]))
        return limit, flat_out, curvature, np.arcsin(np.diff(height) / np.diff(nodes)), banking

    def _limit(self, distance: Array, cornering: Array, out: bool, box: bool) -> Array:
        in_lane = out & (distance < self._pit_exit + 1e-3)
        in_lane |= box & (distance > self._pit_entry - 1e-3)
        limit = np.minimum(cornering, np.where(in_lane, self._pit.speed_limit_kph * KPH, np.inf))
        limit[[0] * out + [-1] * box] = self._car.min_speed_mps
        return limit

    def _flat_out(self, out: bool, box: bool) -> Array:
        """Under the limits, with constant acceleration and braking, up to the top speed."""
        car, distance = self._car, self._stations
        top = (2e3 * car.motor.power_kw / (car.air_density_kg_per_m3 * car.drag_area_m2)) ** (1 / 3)
        squared = np.minimum(self._limit(distance, self._cornering, out, box), 0.9 * top) ** 2
        braking = 2 * car.grip_longitudinal * GRAVITY * distance
        pulling = np.minimum(0.4 * braking, 2e3 * car.motor.force_kn / car.mass_kg * distance)
        squared = pulling + np.minimum.accumulate(squared - pulling)
        return np.sqrt(np.minimum.accumulate((squared + braking)[::-1])[::-1] - braking)

    def _apexes(self, speed: Array) -> NDArray[np.intp]:
        """The stations at which a corner is tightest and sets the speed, the slowest first."""
        limit = np.round(self._cornering, 6)
        tightest = (limit[1:-1] < limit[:-2]) & (limit[1:-1] <= limit[2:])
        apexes = 1 + np.flatnonzero(tightest & (limit[1:-1] < 1.1 * speed[1:-1]))
        return apexes[np.argsort(limit[apexes], kind="stable")]


def _spread(stations: Array, count: Array, fixed: list[float]) -> Array:
    """Nodes at `fixed`, and between them about one for each unit by which `count` rises."""
    marks = np.interp(np.sort(fixed), stations, count)
    spans = [np.linspace(a, b, max(2, round(b - a)) + 1) for a, b in pairwise(marks)]
    return np.interp(_join(spans), count, stations)


def _join(spans: list[Array]) -> Array:
    """Spans in a row, each starting on the last node of the one before."""
    return np.concatenate([spans[0][:1], *(span[1:] for span in spans)])
