"""The report's charts, as SVG that can stand inside a page. None relies on colour alone."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator
from scipy.interpolate import PchipInterpolator

from strategist.model.race import Race
from strategist.model.units import KPH, Array, clock
from strategist.report.briefing import RegularStint, TypicalStint
from strategist.report.compare import ComparedPlan
from strategist.stint.library.stint_map import StintMap
from strategist.ui.formatting import printable, race_time
from telemetry.messages.plan import Plan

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
_TIME_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400)


def strategies(race: Race, compared: Sequence[ComparedPlan]) -> str:
    figure, (chosen, *others) = _figure(3.3), compared
    plan = chosen.plan
    whole, closing, by_stops = figure.subplots(1, 3)
    counted = [other for other in others if not (other.is_baseline or other.breaks)]
    # Shown are the baselines, the fewest legal stops, and about two thirds of this plan's stops.
    fewer = sorted(counted, key=lambda other: abs(other.plan.stops - 0.6 * plan.stops))[:1]
    shown = [other for other in others if other.is_baseline or other in (*counted[:1], *fewer)]
    lines = [(replace(chosen, name="this plan"), {"color": _INK, "linewidth": 1.4, "zorder": 3})]
    for other, colour, dash in zip(shown, cycle(_COLOURS), cycle(_DASHES)):
        lines.append((other, {"color": colour, "linestyle": dash}))
    for row, style in lines:
        name = row.name.capitalize() + " (illegal)" * bool(row.breaks)
        t_s, laps = _progress(row.plan)
        whole.plot(t_s, laps, **{"linewidth": 1.1, "label": name} | style)
        closing.plot(t_s, laps, **{"linewidth": 1.1} | style)

    lap_s = (plan.finish_s - plan.t_s) / max(plan.total_laps - plan.laps_completed, 1)
    whole.set(title="Laps completed", xlim=(plan.t_s, plan.finish_s))
    closing.set(
        title="The last laps",
        xlim=(max(plan.finish_s - 3 * lap_s, plan.t_s), plan.finish_s + lap_s / 2),
        ylim=(max(plan.total_laps - 5, plan.laps_completed), plan.total_laps + 0.5),
    )
    for axes in (whole, closing):
        _time_axis(axes)
    if timed := race.event.finish != "laps":
        closing.axvline(race.event.duration, color=_RED, linewidth=0.7, label="Time expires")

    losses = [(other.behind_laps if timed else other.behind_s) or 0.0 for other in counted]
    by_stops.plot([other.plan.stops for other in counted], losses, ".-", color="#777777")
    if not chosen.breaks:
        by_stops.plot(plan.stops, 0, "o", color=_INK)
    most = min(max([0.1, *losses]), 2 if timed else np.inf)
    by_stops.set(title=f"{'Laps' if timed else 'Seconds'} behind, if legal", xlabel="Stops")
    by_stops.set_ylim(1.1 * most, min([0, *losses]) - most / 10)
    by_stops.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    by_stops.grid()
    figure.legend(loc="outside lower center", ncols=4)
    return _svg(figure)


def stint_times(stint_map: StintMap, plan: Plan) -> str:
    figure = _figure(3.5)
    axes = figure.subplots()
    charge_s, laps, drive_s = _refined(stint_map)
    lap_s = drive_s / laps
    fastest_s = np.nanmin(lap_s)
    levels = _levels(fastest_s, min(np.nanmax(lap_s), 1.4 * fastest_s))
    shades = axes.contourf(charge_s, laps, lap_s, levels, cmap="YlOrBr", extend="max", alpha=0.7)
    figure.colorbar(shades, label="Mean lap time", format=FuncFormatter(lambda s, _: clock(s)))
    lines = axes.contour(charge_s, laps, drive_s / 60, 8, colors=_INK, linewidths=0.7)
    axes.clabel(lines, fmt="%g min", fontsize=7.5)
    _map_axes(axes, plan)
    return _svg(figure)


def mean_speed(race: Race, stint_map: StintMap, regular: Sequence[RegularStint], plan: Plan) -> str:
    figure = _figure(3.5)
    axes = figure.subplots()
    charge_s, laps, drive_s = _refined(stint_map)
    stood_s = np.maximum(race.rules.handling + charge_s, race.rules.min_stop)
    kph = laps * race.track.length / (drive_s + stood_s) / KPH
    levels = _levels((1 - _SPEED_RANGE) * np.nanmax(kph), np.nanmax(kph))
    shades = axes.contourf(charge_s, laps, kph, levels, cmap="Blues", extend="min", alpha=0.7)
    figure.colorbar(shades, label="Mean speed with the stop, km/h")
    axes.autoscale(False)
    ridge = [stint.charge_s for stint in regular], [stint.laps for stint in regular]
    axes.plot(*ridge, ".-", color=_INK, linewidth=0.8, label="Best charge for each length")
    best = max(regular, key=lambda stint: stint.speed_kph)
    star: dict[str, Any] = {"markersize": 16, "markerfacecolor": "gold", "markeredgewidth": 0.7}
    axes.plot(best.charge_s, best.laps, "*", color=_INK, label="Best stint", clip_on=False, **star)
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
        ("SoE, %", typical.soe_pct, car.battery.floor_pct, "floor"),
        ("Motor, °C", typical.motor_c, car.motor.limit_c, "limit"),
        ("Battery, °C", typical.battery_c, car.battery.limit_c, "limit"),
    )
    for axes, (title, values, limit, word) in zip(figure.subplots(1, 3), panels, strict=True):
        axes.plot(typical.laps, values, color=_BLUE, linewidth=1)
        axes.axhline(limit, color=_RED, linewidth=0.9, linestyle="--")
        above = {"xytext": (3, 3), "textcoords": "offset points"}
        axes.annotate(f"{word} {round(limit, 1):g}", (0, limit), color=_RED, **above)
        axes.margins(x=0, y=0.15)
        axes.set(title=title, xlabel="Laps into the stint")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.grid()
    return _svg(figure)


def _progress(plan: Plan) -> tuple[Array, Array]:
    """Race time and laps completed at the start and at the end of each stint."""
    t_s = np.ravel([(s.start_s, s.start_s + s.drive_s) for s in plan.stints])
    laps = np.ravel([(s.first_lap - 1.0, s.first_lap - 1.0 + s.laps) for s in plan.stints])
    # A race for distance ends in the middle of a lap.
    laps[-1] = max(laps[-1], plan.distance_laps)
    return t_s, laps


def _time_axis(axes: Axes) -> None:
    span_s = np.ptp(axes.get_xlim())
    step_s = next((s for s in _TIME_STEPS_S if span_s / s <= 4.5), _TIME_STEPS_S[-1])
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda t_s, _: race_time(t_s)[:-3]))
    axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Race time, h:min")
    axes.grid()


def _refined(stint_map: StintMap) -> tuple[Array, Array, Array]:
    """Charge time, laps and driving time on a finer grid; NaN where it cannot be driven."""
    coarse_s = stint_map.charge_s
    fine_s = np.linspace(coarse_s[0], coarse_s[-1], 5 * (len(coarse_s) - 1) + 1)
    charge_s, laps = np.meshgrid(fine_s, np.arange(1.0, len(stint_map.time_s) + 1))
    drive_s = np.full(laps.shape, np.nan)
    for row, times_s in zip(drive_s, stint_map.time_s, strict=True):
        if (known := np.isfinite(times_s)).sum() > 1:
            row[:] = PchipInterpolator(coarse_s[known], times_s[known], extrapolate=False)(fine_s)
    return charge_s, laps, drive_s


def _levels(least: float, most: float) -> Sequence[float]:
    return MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(least, most)


def _map_axes(axes: Axes, plan: Plan) -> None:
    """The first stint and the last stop are not regular, so they have no place on a map."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    if regular := Counter((round(s.charge_s), s.laps) for s in plan.stints[1:-2]):
        dots: dict[str, Any] = {"markerfacecolor": "white", "markersize": 5, "zorder": 5}
        axes.plot(*zip(*regular, strict=True), "o", color=_RED, label="This plan's stints", **dots)
    axes.set_xlabel("Time on the charger after the stint, min:s")
    axes.set(ylabel="Laps in the stint", **limits)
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
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=no_metadata)
    view_box, body = re.split(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text.getvalue(), maxsplit=1)[1:]
    return f"<svg {view_box}>{body}"
