"""One clean lap out of a trace: without standing still, stray fixes, or the other laps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategist.files.track.road import TrackFault
from strategist.files.track.trace import Trace
from strategist.model.units import Array, clock

_FEWEST_POINTS = 12
_CLOSEST_M = 2.0
_FARTHEST_M = 1e9
_GATES = 60
_GATE_HALF_WIDTH_M = 12.0
_GATE_COSINE = math.cos(math.radians(40))
_LIKE_LAPS = 0.04
_WIDEST_GAP = 0.05
_TOO_ROUGH = (
    "it is a recording of several laps that do not follow one line, so its positions are too "
    "rough to give the corners; use a better receiver's lap, or draw the centre line on a map "
    "and give track.width_m"
)


@dataclass(frozen=True, eq=False)
class CleanLap:
    trace: Trace
    notes: tuple[str, ...] = ()
    lead: float = 0.0
    """How far past the timing line its first point lies."""


def one_lap(trace: Trace, number: int | None) -> CleanLap:
    """Lap `number` of the trace; by default its quickest, or else one of the usual length."""
    if (reach := np.abs(trace.xy).max()) > _FARTHEST_M:
        raise TrackFault(f"a point lies {reach:.3g} m from the origin; check it, and the unit")
    trace = _thinned(trace)
    if len(trace) < _FEWEST_POINTS:
        raise TrackFault(
            f"the line has only {len(trace)} points that are {_CLOSEST_M:g} m or more apart; give "
            f"at least {_FEWEST_POINTS} round the whole lap, in metres or with their unit"
        )
    trace, notes = _without_strays(trace)
    cuts = _cuts(trace)
    if (number or 1) > max(len(cuts) - 1, 1):
        raise TrackFault(f"track.lap = {number}, but the last whole lap is {max(len(cuts) - 1, 1)}")
    lap = _chosen(trace, cuts, number) if len(cuts) > 1 else CleanLap(trace)
    trace = lap.trace
    _check_goes_round_once(trace)
    notes += lap.notes + _closing_notes(trace) + _hole_notes(trace)
    while trace.gap < _CLOSEST_M / 2 and len(trace) > _FEWEST_POINTS:
        trace = trace[:-1]
    return CleanLap(trace, notes, lap.lead)


def _thinned(trace: Trace) -> Trace:
    """Merges points that lie close together, whose order says more of noise than of the line."""
    points, starts = trace.xy.tolist(), [0]
    for index, point in enumerate(points):
        if math.dist(point, points[starts[-1]]) >= _CLOSEST_M:
            starts.append(index)
    counts = np.diff([*starts, len(points)])
    columns = {name: np.add.reduceat(v, starts) / counts for name, v in trace.columns.items()}
    xy = np.add.reduceat(trace.xy, starts) / counts[:, None]
    xy[0] = trace.xy[0]
    return replace(trace, xy=xy, columns=columns)


def _without_strays(trace: Trace) -> tuple[Trace, tuple[str, ...]]:
    """Drops each point that the line goes out to and comes straight back from."""
    before, after = (np.hypot(*(np.roll(trace.xy, k, axis=0) - trace.xy).T) for k in (1, -1))
    direct = np.hypot(*(np.roll(trace.xy, 1, axis=0) - np.roll(trace.xy, -1, axis=0)).T)
    stray = (np.minimum(before, after) > 1.2 * direct) & (np.minimum(before, after) > 10)
    if not stray.any():
        return trace, ()
    if stray.mean() > 0.1:
        raise TrackFault("its points jump to and fro; list them in the order they are driven")
    count = "1 stray point was" if stray.sum() == 1 else f"{stray.sum()} stray points were"
    return trace[~stray], (f"{count} left out",)


def _cuts(trace: Trace) -> Array:
    """The distances at which the trace passes one place on the track, the first point if it can.

    A session starts in the paddock, so gates are tried all along it. Those on the track are
    passed once a lap; the first that is passed as often as most are stands for the timing line.
    """
    along = trace.along
    gates = np.unique(np.searchsorted(along, np.linspace(0, along[-1], _GATES, endpoint=False)))
    passes = [_passes(trace, along, gate) for gate in gates[gates < len(trace) - 1]]
    usual = int(np.median([len(places) for places in passes]))
    if usual < 2 and len(passes[0]) < 2 and _is_closed(trace):
        return passes[0]
    return next((places for places in passes if len(places) >= max(usual, 2)), passes[0])


def _passes(trace: Trace, along: Array, gate: int) -> Array:
    """Where the trace goes through a gate at one of its points, the same way as it does there."""
    onward = np.minimum(np.searchsorted(along, along + 10), len(trace) - 1)
    ways = trace.xy[onward[:-1]] - trace.xy[:-1]
    ways /= np.maximum(np.hypot(*ways.T), 1e-9)[:, None]
    offsets = trace.xy - trace.xy[gate]
    ahead, aside = offsets @ ways[gate], offsets @ (ways[gate, 1], -ways[gate, 0])
    # The last lap counts even if the trace stops just short of the gate.
    ahead[-1] = max(ahead[-1], 1e-9) if ahead[-1] > -2 * np.median(np.diff(along)) else ahead[-1]
    index = np.flatnonzero((ahead[:-1] <= 0) & (ahead[1:] > 0) & (ways @ ways[gate] > _GATE_COSINE))
    share = ahead[index] / (ahead[index] - ahead[index + 1])
    near = np.abs(aside[index] + share * (aside[index + 1] - aside[index])) < _GATE_HALF_WIDTH_M
    places = (along[index] + share * (along[index + 1] - along[index]))[near]
    # A car that stands at the gate drifts through it more than once.
    return places[np.diff(places, prepend=-np.inf) > 100]


def _chosen(trace: Trace, cuts: Array, number: int | None) -> CleanLap:
    along, lengths = trace.along, np.diff(cuts)
    usual = np.sort(lengths)[(len(lengths) - 1) // 2]
    times = np.diff(np.interp(cuts, along, trace.columns.get("time", np.zeros(len(trace)))))
    timed = bool((times > 0).all())
    alike = abs(lengths / usual - 1) < _LIKE_LAPS
    if len(lengths) > 2 and alike.mean() < 0.5 and not number:
        raise TrackFault(f"{_TOO_ROUGH}; if the laps are of different layouts, set track.lap")
    cost = np.where(alike, times, np.inf)
    index = number - 1 if number else int(np.argmin(cost if timed else abs(lengths - usual)))
    rows = slice(*np.searchsorted(along, cuts[index : index + 2] + np.array([0, 1e-3])))
    if rows.stop - rows.start < _FEWEST_POINTS:
        raise TrackFault(f"a lap has under {_FEWEST_POINTS} points; record it at a higher rate")

    notes = []
    if len(lengths) > 1 and not number:
        which = f"the quickest ({clock(times[index], 1)})" if timed else "of the usual length"
        notes.append(
            f"it holds {len(lengths)} laps, and lap {index + 1}, {which}, was read; "
            "track.lap picks another"
        )
    if cuts[0] > 0:
        notes.append(
            f"it starts off the lap, so the timing line was put {cuts[0]:.0f} m into it; "
            "move the line with track.start_m"
        )
    return CleanLap(trace[rows], tuple(notes), float(along[rows.start] - cuts[index]))


def _check_goes_round_once(trace: Trace) -> None:
    """Laps that never pass the same place are not told apart. Two turns may be a loop."""
    rough = trace.every(max(10, trace.along[-1] / 1e4))
    heading = np.unwrap(np.arctan2(*np.diff(rough, axis=0).T))
    if heading.size and abs(heading[-1] - heading[0]) > 2.5 * 2 * np.pi:
        raise TrackFault(_TOO_ROUGH)


def _is_closed(trace: Trace) -> bool:
    """A drawn lap may leave out a straight; the two ends then point at each other."""
    near = trace.gap < max(_WIDEST_GAP * trace.along[-1], 1.5 * np.median(trace.steps))
    return bool(near or trace.in_line[-1])


def _closing_notes(trace: Trace) -> tuple[str, ...]:
    if not _is_closed(trace):
        raise TrackFault(
            f"the line ends {trace.gap:.0f} m from its start, after {trace.along[-1]:.0f} m; "
            "give the points of one whole lap"
        )
    if trace.gap > max(4 * np.median(trace.steps), 20):
        return (f"the line ends {trace.gap:.0f} m from its start, and was joined up",)
    return ()


def _hole_notes(trace: Trace) -> tuple[str, ...]:
    """Where a receiver lost its fix on a straight, nothing is lost; in a corner, the corner is."""
    steps = trace.steps
    holes = np.flatnonzero((steps > max(6 * float(np.median(steps)), 40)) & ~trace.in_line[:-1])
    if trace.is_drawn or not holes.size:
        return ()
    return (
        f"it has no points for {steps[holes[0]]:.0f} m in a bend, {trace.along[holes[0]]:.0f} m "
        "into the lap, so the line there is a guess; check it with `pitwall inspect --plot`",
    )
