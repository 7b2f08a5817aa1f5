"""The transcription grid: where along the track the stint's equations are evaluated.

Speed is defined on the nodes, and forces are constant on the intervals between them. So the default
grid is fine where the forces change quickly (at braking points, in corners and at the box) and
coarse on straights, with a node on each apex and on both ends of the pit lane's speed limit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from strategist.model.errors import InfeasibleError, InputError
from strategist.model.physics import Quantity
from strategist.model.race import Race
from strategist.model.units import GRAVITY, KPH, Array, cumulative
from strategist.stint.ocp.point_mass import RoadGeometry, cornering_speed, flat_out

MAX_INTERVALS = 150_000
_INTERVAL_S = 0.55
_MIN_INTERVALS = 110
_TICK_S = 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes and the road of one stint, or of a flying lap."""

    distance: Array
    """(nodes,) metres from the box."""
    speed_limit: Array
    """(nodes,) from the pit lane's rule and the tyres' lateral grip."""
    flat_out: Array
    """(nodes,) a point mass's flat-out speed, for scaling and for the initial guess."""
    road: RoadGeometry
    """On the intervals."""
    lap_ends: NDArray[np.intp]
    """(laps + 1,) the nodes at the box's place."""

    @cached_property
    def step(self) -> Array:
        return np.diff(self.distance)


def mean(at_nodes: Quantity) -> Quantity:
    """Each interval's mean of its two nodes, for an array or a solver's symbols."""
    return (at_nodes[:-1] + at_nodes[1:]) / 2


def road_at(race: Race, distance: Array) -> RoadGeometry:
    """The track at `distance` from the box."""
    track = race.track
    place = (distance + race.pit.box_m) % track.length
    profiles = track.curvature, track.slope, track.banking
    return RoadGeometry(*(np.interp(place, track.distance, profile) for profile in profiles))


def make_grid(
    race: Race,
    laps: int,
    *,
    from_box: bool = True,
    to_box: bool = True,
    step: float | None = None,
    coarseness: float = 1.0,
    nodes: Array | None = None,
) -> Grid:
    """The default grid, one that is coarser, one of even `step`, or these `nodes` on each lap."""
    ends = [(from_box and i == 0, to_box and i == laps - 1) for i in range(laps)]
    kinds = {end: _lap_geometry(race, *end) for end in set(ends)}
    places = {
        end: _nodes([lap], step, coarseness) if nodes is None else nodes
        for end, lap in kinds.items()
    }
    lap_ends = np.cumsum([0] + [len(places[end]) - 1 for end in ends])
    if lap_ends[-1] > MAX_INTERVALS:
        raise InputError(
            f"{laps} laps on this grid are {lap_ends[-1]:,} intervals, and the most is "
            f"{MAX_INTERVALS:,}; use a longer --step, fewer laps or --solver library"
        )
    sampled = {end: lap.sample(places[end]) for end, lap in kinds.items()}
    limits, speeds, roads = zip(*(sampled[end] for end in ends), strict=True)
    distance = _join([places[end] + i * race.track.length for i, end in enumerate(ends)])
    return Grid(distance, _join(limits), _join(speeds), RoadGeometry(*np.hstack(roads)), lap_ends)


def common_nodes(race: Race) -> Array:
    """Nodes for one lap that suit every kind of lap."""
    return _nodes([_lap_geometry(race, True, False), _lap_geometry(race, False, True)], None, 1.0)


class _LapGeometry:
    """One kind of lap from the box's place, at the track's own stations."""

    def __init__(self, race: Race, from_box: bool, to_box: bool) -> None:
        self._race, self._from_box, self._to_box = race, from_box, to_box
        length, pit = race.track.length, race.pit
        self._pit_exit, self._pit_entry = pit.after_box_m, length - pit.before_box_m
        if self._pit_entry - self._pit_exit < 0.2 * length:
            raise InputError(
                f"the pit lane takes over 80 % of the {length:.0f} m lap; "
                "shorten pit.before_box_m and pit.after_box_m"
            )
        self.fixed_nodes = [0, length, *[self._pit_exit] * from_box, *[self._pit_entry] * to_box]
        stations = (race.track.distance[:-1] - pit.box_m) % length
        stations = np.append(stations, [0, self._pit_exit, self._pit_entry, length])
        self.stations = np.unique(np.round(stations, 6))
        self._road = road_at(race, self.stations)
        self.cornering = cornering_speed(race.car, self._road)

        limit = self._limit(self.stations)
        flying = flat_out(race.car, self.stations, self._road, self.cornering)
        limit[[0, -1]] = np.minimum(limit[[0, -1]], flying[[0, -1]].min())
        self.speed = flat_out(race.car, self.stations, self._road, limit)
        stalled = self.stations[1:-1][self.speed[1:-1] <= race.car.min_speed_mps]
        if stalled.size:
            raise InfeasibleError(
                f"the car cannot get round this track: {(stalled[0] + pit.box_m) % length:.0f} m "
                "into the lap it stalls or slides off; check motor.force_kn and the grip against "
                "the track's slope and banking there"
            )

    def sample(self, nodes: Array) -> tuple[Array, Array, RoadGeometry]:
        # The mean slope, so that the car climbs exactly the track's height on any grid.
        rise = np.sin(mean(self._road.slope)) * np.diff(self.stations)
        height = np.interp(nodes, self.stations, cumulative(rise))
        slope = np.arcsin(np.diff(height) / np.diff(nodes))
        road = road_at(self._race, mean(nodes))._replace(slope=slope)
        return self._limit(nodes), np.interp(nodes, self.stations, self.speed), road

    def density(self) -> Array:
        """Grid intervals between each two stations: more under high jerk or lateral load."""
        seconds = np.diff(self.stations) / mean(self.speed)
        clock = cumulative(seconds)
        ticks = np.arange(0, clock[-1], _TICK_S)
        speed = _smoothed(np.interp(ticks, clock, self.speed), 2)
        jerk = _smoothed(np.abs(np.gradient(np.gradient(speed, _TICK_S), _TICK_S)), 3) / GRAVITY
        lateral = mean(self.speed / self.cornering) ** 2
        need = seconds * (1 + 2 * np.sqrt(np.interp(mean(clock), ticks, jerk)) + lateral**2 / 2)
        return need * max(clock[-1] / _INTERVAL_S, _MIN_INTERVALS) / need.sum()

    def apexes(self) -> NDArray[np.intp]:
        """The stations at which a corner is tightest and sets the speed, the slowest first."""
        limit = np.round(self.cornering, 6)
        tightest = (limit[1:-1] < limit[:-2]) & (limit[1:-1] <= limit[2:])
        apexes = 1 + np.flatnonzero(tightest & (limit[1:-1] < 1.1 * self.speed[1:-1]))
        return apexes[np.argsort(limit[apexes], kind="stable")]

    def _limit(self, distance: Array) -> Array:
        race = self._race
        in_lane = self._from_box & (distance < self._pit_exit + 1e-3)
        in_lane |= self._to_box & (distance > self._pit_entry - 1e-3)
        limit = cornering_speed(race.car, road_at(race, distance))
        limit[in_lane] = np.minimum(limit[in_lane], race.pit.speed_limit_kph * KPH)
        limit[[0] * self._from_box + [-1] * self._to_box] = race.car.min_speed_mps
        return limit


# One entry for each kind of lap, since a solve asks for a coarse grid and then a fine one.
_lap_geometry = lru_cache(4)(_LapGeometry)


def _nodes(laps: list[_LapGeometry], step: float | None, coarseness: float) -> Array:
    """Nodes on the pit lines and apexes, and between them one for each unit that `count` rises."""
    stations, fixed = laps[0].stations, sorted({node for lap in laps for node in lap.fixed_nodes})
    if step is not None:
        count = stations / step
    else:
        count = cumulative(np.max([lap.density() for lap in laps], axis=0)) / coarseness
        taken = list(np.interp(fixed, stations, count))
        for apex in np.concatenate([lap.apexes() for lap in laps]):
            if np.abs(np.subtract(taken, count[apex])).min() > 0.7:
                fixed.append(stations[apex])
                taken.append(count[apex])
    marks = np.interp(np.sort(fixed), stations, count)
    spans = [np.linspace(a, b, max(1, round(b - a)) + 1) for a, b in pairwise(marks)]
    return np.interp(_join(spans), count, stations)


def _join(spans: Sequence[Array]) -> Array:
    """Concatenates spans, each of which starts on the last node of the one before."""
    return np.concatenate([spans[0][:1], *(span[1:] for span in spans)])


def _smoothed(values: Array, width: int) -> Array:
    gaussian = np.exp(-0.5 * np.linspace(-3, 3, 6 * width + 1) ** 2)
    return np.convolve(np.pad(values, 3 * width, "edge"), gaussian / gaussian.sum(), "valid")
