"""Extracts one clean lap from a trace, without standstills, outliers or the other laps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategist.files.track.road import TrackError
from strategist.files.track.trace import Trace
from strategist.model.units import Array, clock
from telemetry.logs import gates

OFF_THE_LAP = "it starts off the lap, so the timing line was put"
_MIN_POINTS = 12
_MIN_SPACING_M = 2.0
_MAX_COORDINATE_M = 1e9
_LAP_LENGTH_TOLERANCE = 0.04
_MAX_GAP_SHARE = 0.05
_TOO_ROUGH = (
    "it is a recording of several laps that do not follow one line, so its positions are too "
    "rough to give the corners; use a better receiver's lap, or draw the centre line on a map "
    "and give track.width_m"
)


@dataclass(frozen=True, eq=False)
class CleanLap:
    trace: Trace
    notes: tuple[str, ...] = ()
    start_offset: float = 0.0
    """How far past the timing line its first point lies."""


def one_lap(trace: Trace, number: int | None) -> CleanLap:
    """Lap `number` of the trace; by default its quickest, or else the one of median length."""
    if (reach := np.abs(trace.xy).max()) > _MAX_COORDINATE_M:
        raise TrackError(f"a point lies {reach:.3g} m from the origin; check it, and the unit")
    trace = _thinned(trace)
    if len(trace) < _MIN_POINTS:
        raise TrackError(
            f"the line has only {len(trace)} points that are {_MIN_SPACING_M:g} m or more apart; "
            f"give at least {_MIN_POINTS} round the whole lap, in metres or with their unit"
        )
    trace, notes = _without_outliers(trace)
    bounds = _lap_bounds(trace)
    if (number or 1) > (laps := max(len(bounds) - 1, 1)):
        raise TrackError(f"track.lap = {number}, but the last whole lap is {laps}")
    lap = _select_lap(trace, bounds, number) if len(bounds) > 1 else CleanLap(trace)
    trace = lap.trace
    _check_goes_round_once(trace)
    notes += lap.notes + _closing_notes(trace) + _dropout_notes(trace)
    while trace.gap < _MIN_SPACING_M / 2 and len(trace) > _MIN_POINTS:
        trace = trace[:-1]
    return CleanLap(trace, notes, lap.start_offset)


def _thinned(trace: Trace) -> Trace:
    """Averages points that lie close together, since noise decides the direction between them."""
    points, starts = trace.xy.tolist(), [0]
    for index, point in enumerate(points):
        if math.dist(point, points[starts[-1]]) >= _MIN_SPACING_M:
            starts.append(index)
    counts = np.diff([*starts, len(points)])
    columns = {name: np.add.reduceat(v, starts) / counts for name, v in trace.columns.items()}
    xy = np.add.reduceat(trace.xy, starts) / counts[:, None]
    xy[0] = trace.xy[0]
    return replace(trace, xy=xy, columns=columns)


def _without_outliers(trace: Trace) -> tuple[Trace, tuple[str, ...]]:
    """Drops each outlier: a point further from both neighbours than they are apart."""
    before, after = (np.hypot(*(np.roll(trace.xy, k, axis=0) - trace.xy).T) for k in (1, -1))
    direct = np.hypot(*(np.roll(trace.xy, 1, axis=0) - np.roll(trace.xy, -1, axis=0)).T)
    outlier = (np.minimum(before, after) > 1.2 * direct) & (np.minimum(before, after) > 10)
    if not outlier.any():
        return trace, ()
    if outlier.mean() > 0.1:
        raise TrackError("its points jump to and fro; list them in the order they are driven")
    count = "1 stray point was" if outlier.sum() == 1 else f"{outlier.sum()} stray points were"
    return trace[~outlier], (f"{count} left out",)


def _lap_bounds(trace: Trace) -> Array:
    """The distances along the trace at which its laps begin and end."""
    crossings = gates.survey(trace.xy, trace.along)
    counts = [len(at) for at in crossings.values()]
    if np.median(counts) < 2 and counts[0] < 2 and _is_closed(trace):
        return crossings[0]
    return crossings[gates.lap_line(crossings)]


def _select_lap(trace: Trace, bounds: Array, number: int | None) -> CleanLap:
    along, lengths = trace.along, np.diff(bounds)
    median = np.sort(lengths)[(len(lengths) - 1) // 2]
    times = np.diff(np.interp(bounds, along, trace.columns.get("time", np.zeros(len(trace)))))
    timed = bool((times > 0).all())
    alike = abs(lengths / median - 1) < _LAP_LENGTH_TOLERANCE
    if len(lengths) > 2 and alike.mean() < 0.5 and not number:
        raise TrackError(f"{_TOO_ROUGH}; if the laps are of different layouts, set track.lap")
    cost = np.where(alike, times, np.inf)
    index = number - 1 if number else int(np.argmin(cost if timed else abs(lengths - median)))
    rows = slice(*np.searchsorted(along, bounds[index : index + 2] + np.array([0, 1e-3])))
    if rows.stop - rows.start < _MIN_POINTS:
        raise TrackError(f"a lap has under {_MIN_POINTS} points; record it at a higher rate")

    notes = []
    if len(lengths) > 1 and not number:
        which = f"the quickest ({clock(times[index], 1)})" if timed else "of the usual length"
        notes.append(
            f"it holds {len(lengths)} laps, and lap {index + 1}, {which}, was read; "
            "track.lap picks another"
        )
    if bounds[0] > 0:
        notes.append(f"{OFF_THE_LAP} {bounds[0]:.0f} m into it; move the line with track.start_m")
    return CleanLap(trace[rows], tuple(notes), float(along[rows.start] - bounds[index]))


def _check_goes_round_once(trace: Trace) -> None:
    """Refuses laps too scattered for a gate to separate. One lap with a loop may turn twice."""
    rough = trace.resampled_xy(max(10, trace.along[-1] / 1e4))
    heading = np.unwrap(np.arctan2(*np.diff(rough, axis=0).T))
    if heading.size and abs(heading[-1] - heading[0]) > 2.5 * 2 * np.pi:
        raise TrackError(_TOO_ROUGH)


def _is_closed(trace: Trace) -> bool:
    """A drawn lap may leave out a straight; the two ends then point at each other."""
    near = trace.gap < max(_MAX_GAP_SHARE * trace.along[-1], 1.5 * np.median(trace.steps))
    return bool(near or trace.collinear[-1])


def _closing_notes(trace: Trace) -> tuple[str, ...]:
    if not _is_closed(trace):
        raise TrackError(
            f"the line ends {trace.gap:.0f} m from its start, after {trace.along[-1]:.0f} m; "
            "give the points of one whole lap"
        )
    if trace.gap > max(4 * np.median(trace.steps), 20):
        return (f"the line ends {trace.gap:.0f} m from its start, and was joined up",)
    return ()


def _dropout_notes(trace: Trace) -> tuple[str, ...]:
    """A note on a GPS dropout in a corner. One on a straight loses no geometry."""
    steps = trace.steps
    dropouts = (steps > max(6 * float(np.median(steps)), 40)) & ~trace.collinear[:-1]
    if trace.is_drawn or not dropouts.any():
        return ()
    first = dropouts.argmax()
    return (
        f"it has no points for {steps[first]:.0f} m in a bend, {trace.along[first]:.0f} m "
        "into the lap, so the line there is a guess; check it with `pitwall inspect --plot`",
    )
