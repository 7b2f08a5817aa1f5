"""The pre-race report: one HTML file that needs no network and prints on A4."""

from importlib import resources

import jinja2
import matplotlib
from markupsafe import Markup

from strategist.model.units import clock
from strategist.ui import report_plots as plots
from strategist.ui import words
from strategist.ui.report_data import Briefing

_FINISHES = {
    "time": "ends at the first crossing after {duration}",
    "time+1": "{duration} and one more lap",
    "leader": "ends after the leader, at {duration}",
    "laps": "{laps} laps",
    "distance": "the most distance in {duration}",
}
_BEST_STINTS = 7


def render(briefing: Briefing) -> str:
    race, event = briefing.race, briefing.race.event
    speeds = plots.MeanSpeeds.of(race, briefing.stint_map)
    best = sorted(speeds.best(), key=lambda stint: -stint[2])[:_BEST_STINTS]
    effects = [e for s in briefing.sensitivities for e in (s.worse, s.better) if e and e.laps]
    return _template().render(
        vars(briefing),
        finish=_FINISHES[event.finish].format(duration=words.span(event.duration), laps=event.laps),
        charts=_charts(briefing, speeds if len(best) > 1 else None),
        best_stints=sorted(best),
        best_kph=best[0][2] if best else None,
        largest_effect=max((abs(effect.laps or 0) for effect in effects), default=0) or 1,
    )


def _charts(briefing: Briefing, speeds: plots.MeanSpeeds | None) -> dict[str, Markup]:
    race, plan, typical = briefing.race, briefing.plan, briefing.typical
    charts = {}
    with matplotlib.rc_context(plots.STYLE):  # type: ignore[arg-type]
        if plan.finish_s > plan.t_s and plan.stints:
            charted = [other for other in briefing.alternatives if other.charted]
            charts["strategies"] = plots.strategies(plan, charted)
        if speeds:
            charts["stint_times"] = plots.stint_times(speeds, plan)
            charts["mean_speed"] = plots.mean_speed(speeds, plan)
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
        "race_time": words.race_time,
        "span": words.span,
        "count": words.count,
        "printable": words.printable,
        "signed": _signed,
    }
    source = resources.files("strategist.ui").joinpath("report.html.j2")
    return environment.from_string(source.read_text(encoding="utf-8"))


def _signed(value: float, decimals: int = 1) -> str:
    if not round(value, decimals):
        return f"{0:.{decimals}f}"
    return f"{value:+.{decimals}f}".replace("-", "−")
