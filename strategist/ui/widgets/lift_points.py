"""Where the driver lifts on this lap, with each corner's name."""

from collections.abc import Iterator

from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import LABEL, STRONG, Line


class LiftPoints(ListPanel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan = self.view.plan
        points = plan.lap_target.lift_points if plan and plan.lap_target else []
        for point in points[self.in_view("Lift points, from the line", len(points), height)]:
            yield [
                (f"{point.distance_m:6.0f} m", STRONG),
                ("  at ", LABEL),
                f"{point.speed_kph:3.0f} km/h",
                *([("  for ", LABEL), (point.corner, STRONG)] if point.corner else []),
            ]
