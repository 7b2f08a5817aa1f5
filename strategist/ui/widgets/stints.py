"""The stints and charges that are left."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.ui.formatting import race_time
from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import LABEL, STRONG, Line
from telemetry.messages.plan import Stint

_ROW = "{:<7}{:>6}{:>9}{:>6}{:>8}{:>6}{:>7}{:>8}"
_HEADINGS = ("Laps", "To go", "Ends at", "SoE", "Charge", "to", "Batt.", "Motor")


class Stints(ListPanel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan = self.view.plan
        stints = plan.stints if plan and not self.view.finished else []
        rows = self.in_view("Stints to come", len(stints), height - 1)
        yield [(_ROW.format(*_HEADINGS) if stints else "", LABEL)]
        for stint in stints[rows]:
            yield [(_row(stint), STRONG if stint is stints[0] else "")]


def _row(stint: Stint) -> str:
    last_lap = stint.first_lap + stint.laps - 1
    final = stint.soe_leave_pct is None
    return _ROW.format(
        f"{stint.first_lap}–{last_lap}" if stint.laps > 1 else str(last_lap),
        stint.laps,
        race_time(stint.start_s + stint.drive_s),
        f"{stint.soe_end_pct:.0f} %",
        "flag" if final else clock(stint.charge_s),
        "" if final else f"{stint.soe_leave_pct:.0f} %",
        f"{stint.battery_end_c:.0f} °C",
        f"{stint.motor_peak_c:.0f} °C",
    )
