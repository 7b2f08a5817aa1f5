"""Where the driver lifts and brakes on this lap, with each corner's name."""

from collections.abc import Iterator

from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import LABEL, STRONG, Line, Piece


class LiftPoints(ListPanel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan = self.view.plan
        target = plan.lap_target if plan and not self.view.finished else None
        points, title = target.lift_points if target else [], "Lift points, from the line"
        if target and target.power_cap_kw:
            title += f", at full throttle under {target.power_cap_kw:g} kW"
        for point in points[self.in_view(title, len(points), height)]:
            line: list[Piece] = [(f"{point.distance_m:6.0f} m", STRONG), ("  at ", LABEL)]
            line += [f"{point.speed_kph:3.0f} km/h"]
            if point.brake_m is not None:
                how = " hard        " if point.friction else " on the motor"
                line += [("  brake ", LABEL), f"{point.brake_m:5.0f} m", (how, LABEL)]
            yield [*line, *([("  for ", LABEL), (point.corner, STRONG)] if point.corner else [])]
