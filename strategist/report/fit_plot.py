"""Charts of a fit beside its data."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from strategist.fit.result import Chart


def plot_fit(charts: Sequence[Chart], path: Path) -> None:
    """Data as dots and models as lines; series with one label share a colour."""
    figure = Figure(figsize=(9, 4.2 * len(charts)), layout="constrained")
    for chart, axes in zip(charts, figure.subplots(len(charts), squeeze=False).flat, strict=True):
        colours: dict[str, str] = {}
        for series in chart.series:
            label = None if series.label in colours else series.label
            colour = colours.setdefault(series.label, f"C{len(colours)}")
            style, dense = "o" if series.measured else "-", len(series.x) > 500
            (line,) = axes.plot(series.x, series.y, style, color=colour, label=label)
            line.set(markersize=1.5 if dense else 4, linewidth=1.2, rasterized=dense)
        axes.set(title=chart.title, xlabel=chart.x_label, ylabel=chart.y_label)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path, dpi=120)
