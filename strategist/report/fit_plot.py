"""Charts of a fit beside its data."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from strategist.fit.result import Chart


def plot_fit(panels: Sequence[Chart], path: Path) -> None:
    """Data as dots and models as lines; traces with one label share a colour."""
    figure = Figure(figsize=(9, 4.2 * len(panels)), layout="constrained")
    for panel, axes in zip(panels, figure.subplots(len(panels), squeeze=False).flat, strict=True):
        colours: dict[str, str] = {}
        for trace in panel.traces:
            label = None if trace.label in colours else trace.label
            colour = colours.setdefault(trace.label, f"C{len(colours)}")
            dense = len(trace.x) > 500
            axes.plot(
                trace.x,
                trace.y,
                "o" if trace.measured else "-",
                color=colour,
                label=label,
                markersize=1.5 if dense else 4,
                linewidth=1.2,
                rasterized=dense,
            )
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path, dpi=120)
