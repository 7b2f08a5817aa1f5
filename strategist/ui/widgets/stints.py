"""The stints and stops that are left, and beneath them what the rules have counted so far."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.ui.formatting import MIN_CHARGE_S, count, elide, race_time, short_name
from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import LABEL, STRONG, Line, Piece, length
from telemetry.messages.plan import Stint
from telemetry.messages.status import State

_WIDTHS = (-7, 6, 9, 6, 8, 6, 7, 8)
"""Of each column, in cells; negative if it is set to the left."""
_DRIVER_WIDTH = 8


class Stints(ListPanel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan, state, swaps = self.view.plan, self.view.state, self.view.swaps
        stints = plan.stints if plan and not self.view.finished else []
        totals = _totals(state, width)[: height // 2] if state else []
        rows = self.in_view("Stints to come", len(stints), height - 1 - len(totals))
        named = any(stint.driver for stint in stints)
        headings = "Laps", "To go", "Ends at", "SoE", "Stop" if swaps else "Charge", "to"
        heading = _row((*headings, "Batt.", "Motor"), "Driver" if named else None, width)
        yield [(heading if stints else "", LABEL)]
        for stint in stints[rows]:
            row = _row(_cells(stint, swaps), (stint.driver or "") if named else None, width)
            yield [(row, STRONG if stint is stints[0] else "")]
        yield from totals


def _row(cells: tuple[str, ...], driver: str | None, width: int) -> str:
    """Where there is no room for both, the driver takes the place of the last column."""
    columns = [c.ljust(-n) if n < 0 else c.rjust(n) for c, n in zip(cells, _WIDTHS, strict=True)]
    if driver is None:
        return "".join(columns)
    spare = width - sum(map(abs, _WIDTHS))
    if spare < _DRIVER_WIDTH:
        columns, spare = columns[:-1], spare + _WIDTHS[-1]
    return f"{elide(driver, max(min(spare, 2 * _DRIVER_WIDTH) - 1, 1))} {''.join(columns)}"


def _cells(stint: Stint, swaps: bool) -> tuple[str, ...]:
    last_lap, leave_pct = stint.first_lap + stint.laps - 1, stint.soe_leave_pct
    if leave_pct is None:
        stop = "flag", ""
    elif swaps or stint.charge_s >= MIN_CHARGE_S:
        stop = "swap" if swaps else clock(stint.charge_s), f"{leave_pct:.0f} %"
    else:
        stop = "none", ""
    return (
        f"{stint.first_lap}–{last_lap}" if stint.laps > 1 else str(last_lap),
        str(stint.laps),
        race_time(stint.start_s + stint.drive_s),
        f"{stint.soe_end_pct:.0f} %",
        *stop,
        f"{stint.battery_end_c:.0f} °C",
        f"{stint.motor_peak_c:.0f} °C",
    )


def _totals(state: State, width: int) -> list[list[Piece]]:
    caps = [] if state.charge_left_s is None else [f"{race_time(state.charge_left_s)} of charging"]
    caps += [] if state.stops_left is None else [count(max(state.stops_left, 0), "stop")]
    mark = "~" * state.times_assumed
    driven = [f"{short_name(row.name)} {mark}{race_time(row.total_s)}" for row in state.drivers]
    lines: list[list[Piece]] = []
    for label, items in ("Left", caps), ("Driven", driven):
        for i, item in enumerate(items):
            if not i or length([*lines[-1], f"  {item}"]) > width:
                lines.append([(f"{'' if i else label:<7}", LABEL)])
            lines[-1].append(f"  {item}")
    return lines
