"""A picture of a track as it was read: the map, and curvature, height and banking along the lap."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from strategist.files.track_file import Circuit
from strategist.model.track import Track
from strategist.model.units import Array
from strategist.ui.formatting import printable


def plot_track(circuit: Circuit, path: Path) -> None:
    track = circuit.track
    profiles = {"curvature, left +\n(1/km)": 1e3 * track.curvature}
    if track.slope.any():
        profiles["height (m)"] = np.cumsum(np.sin(track.slope)) * track.distance[1]
    if track.banking.any():
        profiles["banking (°)"] = np.degrees(track.banking)

    heights = [7.5, *[1.6] * len(profiles)]
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    plan, *below = figure.subplots(len(heights), height_ratios=heights)
    _draw_map(plan, circuit)
    for axes, (label, values) in zip(below, profiles.items(), strict=True):
        axes.plot(track.distance, values, color="C3", linewidth=1)
        axes.set(ylabel=label, xlim=(0, track.length))
        axes.grid(alpha=0.3)
    below[-1].set_xlabel("distance from the timing line (m)")
    figure.savefig(path, dpi=150)


def _draw_map(axes: Axes, circuit: Circuit) -> None:
    track = circuit.track
    xy = _outline(track) if track.xy is None else track.xy
    if circuit.edges is not None:
        for edge, label in zip(circuit.edges, ("edges", None), strict=True):
            axes.fill(*edge.T, fill=False, edgecolor="0.4", linewidth=0.5, label=label)
    if circuit.points is not None:
        axes.plot(*circuit.points.T, ".", color="C0", markersize=2, label="the file's points")
    label = "computed racing line" if circuit.computed else "racing line, as given"
    axes.plot(*xy.T, color="C3", linewidth=0.9, label=label)
    _draw_pit(axes, xy, track, circuit.pit)
    axes.plot(*xy[0], "s", color="black", markersize=5, label="timing line")
    arrow = {"arrowstyle": "-|>", "color": "black"}
    axes.annotate("", xy[len(xy) // 50], xy[0], arrowprops=arrow)
    for distance, name in track.corners:
        place = xy[np.searchsorted(track.distance, distance)]
        axes.annotate(
            printable(name), place, (6, 6), textcoords="offset points", size=8, parse_math=False
        )
    sketch = " (sketched from its curvature)" if track.xy is None else ""
    axes.set_title(f"{printable(track.name)}, {track.length:.0f} m{sketch}", parse_math=False)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(fontsize=8)


def _draw_pit(axes: Axes, xy: Array, track: Track, pit: dict[str, float]) -> None:
    if pit:
        lane = pit["box_m"] + np.arange(-pit.get("before_box_m", 0), pit.get("after_box_m", 0) + 1)
        beside = xy[np.searchsorted(track.distance, lane % track.length)]
        axes.plot(*beside.T, ".", color="C2", markersize=7, zorder=1, label="pit lane")


def _outline(track: Track) -> Array:
    """Integrates the curvature, and spreads round the lap the gap that is left at its end."""
    step = track.distance[1]
    heading = np.cumsum(track.curvature) * step
    xy = np.cumsum(np.column_stack([np.cos(heading), np.sin(heading)]), axis=0) * step
    return xy - (xy[-1] - xy[0]) * (track.distance / track.length)[:, None]
