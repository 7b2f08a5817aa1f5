"""The pre-race report: one HTML file that needs no network and prints on A4."""

from importlib import resources

import jinja2
import matplotlib
import numpy as np
from markupsafe import Markup

from strategist.model.track import Track
from strategist.model.units import clock
from strategist.report import briefing_plots as plots
from strategist.report import stint_sheet
from strategist.report.briefing import Briefing
from strategist.report.sensitivity import mean_lap_s
from strategist.ui import formatting

_FINISHES = {
    "time": "ends at the first crossing after {duration}",
    "time+1": "{duration} and one more lap",
    "leader": "ends after the leader, at {duration}",
    "laps": "{laps} laps",
    "distance": "the most distance in {duration}",
}
_BEST_STINTS = 7


def render(briefing: Briefing) -> str:
    race, plan, event = briefing.race, briefing.plan, briefing.race.event
    duration = formatting.span(event.duration)
    best = sorted(briefing.regular, key=lambda stint: -stint.speed_kph)[:_BEST_STINTS]
    effects = [effect for row in briefing.sensitivities for effect in (row.worse, row.better)]
    return _template().render(
        vars(briefing),
        finish=_FINISHES[event.finish].format(duration=duration, laps=event.laps),
        charts=_charts(briefing),
        best_stints=sorted(best, key=lambda stint: stint.laps),
        breaks=stint_sheet.broken_keys(race, plan),
        kinds=stint_sheet.stop_kinds(race, plan),
        next_stop=plan.pit_lap and stint_sheet.next_stop(race, plan),
        mean_lap_s=mean_lap_s(plan),
        largest_effect=max([0.1, *(abs(effect.laps or 0) for effect in effects if effect)]),
    )


def _charts(briefing: Briefing) -> dict[str, Markup]:
    race, plan = briefing.race, briefing.plan
    typical, stint_map = briefing.typical, briefing.stint_map
    charts = {}
    with matplotlib.rc_context(plots.STYLE):  # type: ignore[arg-type]
        if plan.stints:
            charts["strategies"] = plots.strategies(race, briefing.compared)
        if briefing.regular and np.isfinite(stint_map.time_s[1:2]).sum() > 1:
            charts["stint_times"] = plots.stint_times(stint_map, plan)
            charts["mean_speed"] = plots.mean_speed(race, stint_map, briefing.regular, plan)
        if typical:
            charts["typical_lap"] = plots.typical_lap(race, typical)
            charts["typical_stint"] = plots.typical_stint(race, typical)
    # Matplotlib has escaped the text inside them.
    return {name: Markup(svg) for name, svg in charts.items()}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "clock": clock,
        "race_time": formatting.race_time,
        "span": formatting.span,
        "count": formatting.count,
        "printable": formatting.printable,
        "kwh": stint_sheet.kwh,
        "lap_kwh": stint_sheet.lap_kwh,
        "signed": _signed,
        "corner_ahead": _corner_ahead,
    }
    source = resources.files("strategist.report").joinpath("briefing.html.j2")
    return environment.from_string(source.read_text(encoding="utf-8"))


def _corner_ahead(place: float, track: Track) -> str:
    ahead = [((apex - place) % track.length, name) for apex, name in track.corners]
    return "{1}, {0:.0f} m on".format(*min(ahead)) if ahead else ""


def _signed(value: float, decimals: int = 1) -> str:
    if not round(value, decimals):
        return f"{0:.{decimals}f}"
    return f"{value:+.{decimals}f}".replace("-", "−")
