"""The report's charts, as SVG that can stand inside a page. None relies on colour alone."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.interpolate import PchipInterpolator

from strategist.model.race import Race
from strategist.model.units import KPH, Array, clock
from strategist.race.plan import PlannedStint, RacePlan
from strategist.stint.map import StintMap
from strategist.ui.report_data import Alternative, TypicalStint
from strategist.ui.words import printable

STYLE = {
    "font.size": 8.5,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "grid.color": "#e3e3e3",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "pitwall",
    # A corner may be called $x$.
    "text.parse_math": False,
}
_WIDTH_IN = 7.4
_INK, _BLUE, _RED = "#111111", "#0b62a4", "#c0392b"
_COLOURS = (_BLUE, "#d55e00", "#009e73", "#8e5ea2", "#b8860b", "#56a0d3")
_DASHES = ("--", "-.", ":")
# Stints that are this much slower than the best are all drawn alike.
_SPEED_RANGE = 0.06


@dataclass(frozen=True, eq=False)
class MeanSpeeds:
    """Distance over driving and standing time, for the map's stints on a finer grid of charges."""

    laps: Array
    charge_s: Array
    drive_s: Array
    kph: Array
    """(laps, charges); NaN where the stint cannot be driven."""

    @classmethod
    def of(cls, race: Race, stint_map: StintMap) -> Self:
        coarse = stint_map.charge_s
        charge_s = np.linspace(coarse[0], coarse[-1], 10 * (len(coarse) - 1) + 1)
        drive_s = np.full((len(stint_map.time_s), len(charge_s)), np.nan)
        for row, times_s in zip(drive_s, stint_map.time_s, strict=True):
            if (known := np.isfinite(times_s)).sum() > 1:
                row[:] = PchipInterpolator(coarse[known], times_s[known], extrapolate=False)(
                    charge_s
                )
        laps = np.arange(1.0, len(drive_s) + 1)
        stood_s = np.maximum(race.rules.handling + charge_s, race.rules.min_stop)
        kph = laps[:, None] * race.track.length / (drive_s + stood_s) / KPH
        return cls(laps, charge_s, drive_s, kph)

    def best(self) -> list[tuple[int, float, float]]:
        """For each length that can be driven: its laps, its best charge time and that speed."""
        return [
            (int(laps), float(self.charge_s[np.nanargmax(row)]), float(np.nanmax(row)))
            for laps, row in zip(self.laps, self.kph, strict=True)
            if np.isfinite(row).any()
        ]


def strategies(plan: RacePlan, others: Sequence[Alternative]) -> str:
    figure = _figure(3.5)
    whole, gaps = figure.subplots(1, 2, width_ratios=[2, 3])
    rate = (plan.total_laps - plan.laps_completed) / (plan.finish_s - plan.t_s)
    lines = [("This plan", plan.stints, {"color": _INK, "linewidth": 1.6, "zorder": 3})]
    for other, colour, dash in zip(others, cycle(_COLOURS), cycle(_DASHES)):
        lines.append((other.name, other.plan.stints, {"color": colour, "linestyle": dash}))

    lows = []
    for name, stints, style in lines:
        t_s, laps = _progress(stints)
        ahead = laps - plan.laps_completed - rate * (t_s - plan.t_s)
        whole.plot(t_s / 3600, laps, **{"linewidth": 1.1, "label": name.capitalize()} | style)
        gaps.plot(t_s / 3600, ahead, **{"linewidth": 1.1} | style)
        lows.append(ahead.min())
    # One that falls far behind leaves by the bottom, so that the close ones can be told apart.
    gaps.set_ylim(bottom=max(min(lows), lows[0] - 4) - 0.2)
    whole.set(title="Laps completed", xlabel="Race time, h")
    gaps.set(title="Laps ahead of this plan's mean pace", xlabel="Race time, h")
    for axes in (whole, gaps):
        axes.grid()
        axes.margins(x=0)
    figure.legend(loc="outside lower center", ncols=4)
    return _svg(figure)


def stint_times(speeds: MeanSpeeds, plan: RacePlan) -> str:
    figure = _figure(3.5)
    axes = figure.subplots()
    lap_s = speeds.drive_s / speeds.laps[:, None]
    fastest_s = np.nanmin(lap_s)
    levels = MaxNLocator(12).tick_values(fastest_s, min(np.nanmax(lap_s), 1.4 * fastest_s))
    grid = speeds.charge_s, speeds.laps
    shades = axes.contourf(*grid, lap_s, levels, cmap="YlOrBr", extend="max", alpha=0.75)
    figure.colorbar(shades, label="Mean lap time", format=FuncFormatter(lambda s, _: clock(s)))
    lines = axes.contour(*grid, speeds.drive_s / 60, 8, colors=_INK, linewidths=0.7)
    axes.clabel(lines, fmt="%g min", fontsize=7.5)
    _map_axes(axes, plan)
    return _svg(figure)


def mean_speed(speeds: MeanSpeeds, plan: RacePlan) -> str:
    figure = _figure(3.5)
    axes = figure.subplots()
    laps, charge_s, kph = np.array(speeds.best()).T
    levels = MaxNLocator(12).tick_values((1 - _SPEED_RANGE) * kph.max(), kph.max())
    grid = speeds.charge_s, speeds.laps
    shades = axes.contourf(*grid, speeds.kph, levels, cmap="Blues", extend="min", alpha=0.75)
    figure.colorbar(shades, label="Mean speed with the stop, km/h")
    axes.plot(charge_s, laps, ".-", color=_INK, linewidth=0.8, label="Best charge for each length")
    best = kph.argmax()
    star = {"markersize": 13, "markerfacecolor": "gold", "zorder": 4, "label": "Best stint"}
    axes.plot(charge_s[best], laps[best], "*", color=_INK, markeredgewidth=0.7, **star)
    _map_axes(axes, plan)
    return _svg(figure)


def typical_lap(race: Race, typical: TypicalStint) -> str:
    figure = _figure(3.9)
    speed, power = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    lap, length = typical.lap, race.track.length
    # The trace starts at the box's place; lift points and corners count from the timing line.
    nodes = np.array(lap.distance_m)
    place = np.linspace(0, length, 1200)
    from_box = (place - race.pit.box_m) % length
    speed.plot(place, np.interp(from_box, nodes, lap.speed_kph), color=_INK, linewidth=1.2)
    power_kw = np.interp(from_box, (nodes[1:] + nodes[:-1]) / 2, lap.power_kw)
    power.fill_between(place, power_kw, color=_BLUE, alpha=0.25, linewidth=0)
    power.plot(place, power_kw, color=_BLUE, linewidth=0.9)
    for number, lift in enumerate(lap.lift_points, 1):
        point = lift.distance_m, lift.speed_kph
        speed.plot(*point, "v", color=_RED, markersize=6)
        above = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
        speed.annotate(str(number), point, color=_RED, weight="bold", **above)
        power.axvline(lift.distance_m, color=_RED, linewidth=0.6, linestyle=":")
    if corners := race.track.corners:
        top = speed.secondary_xaxis("top")
        names = [printable(name)[:20] for _, name in corners]
        top.set_xticks([apex for apex, _ in corners], names, rotation=35, ha="left", fontsize=7)
        top.spines[:].set_visible(False)
    speed.set(ylabel="Speed, km/h", ylim=(0, 1.15 * max(lap.speed_kph)), xlim=(0, length))
    power.set(ylabel="Motor power, kW", xlabel="Distance from the timing line, m")
    speed.grid()
    power.grid()
    return _svg(figure)


def typical_stint(race: Race, typical: TypicalStint) -> str:
    figure, car = _figure(2.1), race.car
    panels = (
        ("SoE, %", typical.soe_pct, 100 * car.battery.floor / car.battery.capacity, "floor"),
        ("Motor, °C", typical.motor_c, car.motor.limit_c, "limit"),
        ("Battery, °C", typical.battery_c, car.battery.limit_c, "limit"),
    )
    for axes, (title, values, limit, word) in zip(figure.subplots(1, 3), panels, strict=True):
        axes.plot(typical.laps, values, color=_BLUE, linewidth=1)
        axes.axhline(limit, color=_RED, linewidth=0.9, linestyle="--")
        above = {"xytext": (3, 3), "textcoords": "offset points"}
        axes.annotate(f"{word} {limit:.0f}", (0, limit), color=_RED, **above)
        axes.margins(x=0, y=0.15)
        axes.set(title=title, xlabel="Laps into the stint")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.grid()
    return _svg(figure)


def _progress(stints: Sequence[PlannedStint]) -> tuple[Array, Array]:
    """Race time and laps completed at the start and at the end of each stint."""
    t_s = [(s.start_s, s.start_s + s.drive_s) for s in stints]
    laps = [(s.first_lap - 1, s.first_lap - 1 + s.laps) for s in stints]
    return np.ravel(t_s), np.ravel(laps)


def _map_axes(axes: Axes, plan: RacePlan) -> None:
    """The first stint and the last stop are not regular, so they have no place on a map."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    if regular := Counter((round(s.charge_s), s.laps) for s in plan.stints[1:-2]):
        dots = {"markerfacecolor": "white", "markersize": 6, "label": "This plan's stints"}
        axes.plot(*zip(*regular, strict=True), "o", color=_RED, zorder=5, **dots)
    axes.set(
        xlabel="Time on the charger after the stint, min:s", ylabel="Laps in the stint", **limits
    )
    axes.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 1.2, 1.5, 3, 6, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: clock(seconds)))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", frameon=True, edgecolor="none", framealpha=0.85)


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def _svg(figure: Figure) -> str:
    """Without the XML prologue, the namespaces and the fixed size, which a page has no use for."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    view_box, body = re.split(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text.getvalue(), maxsplit=1)[1:]
    return f"<svg {view_box}>{body}"
