"""Our place in class now, at the flag and after a stop, above the standings of the class."""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len

from strategist.model.units import clock
from strategist.ui.formatting import elide, printable, short_name, span
from strategist.ui.standings import (
    NOT_KNOWN,
    car_cells,
    car_number,
    neighbours,
    projected_laps,
    projected_position,
)
from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import LABEL, STRONG, WARN, Line, Piece, first_fit
from telemetry.messages.standings import CarRow, Rejoin, Standings


class _FieldColumn(NamedTuple):
    width: int
    """The least, in cells."""
    rank: int
    """The highest gives way first."""
    left: bool = False


_COLUMNS = {
    "Pos": _FieldColumn(3, 0),
    "Car": _FieldColumn(4, 1, left=True),
    "Name": _FieldColumn(10, 6, left=True),
    "Class": _FieldColumn(5, 4, left=True),
    "Laps": _FieldColumn(4, 7),
    "Gap": _FieldColumn(8, 2),
    "Pace": _FieldColumn(6, 8),
    "Last": _FieldColumn(6, 10),
    "Stops": _FieldColumn(5, 9),
    "Stint": _FieldColumn(8, 5),
    "Projected": _FieldColumn(11, 3, left=True),
    "Laps at flag": _FieldColumn(13, 11, left=True),
}
_MAX_CELL = 16
_MAX_NAME = 28
_GUTTER = "  "
_PLACE = "bold $primary"
_HOW_TO = "For the standings, start the daemon with"
_COMMAND = "  pitwall serve --timing rmonitor://HOST:PORT"


class FieldPage(ListPanel):
    """It fades with the timing feed, and not with the advice."""

    FADES = False

    def draw(self, width: int, height: int) -> Iterator[Line]:
        view = self.view
        standings, stale = view.standings, view.timing_staleness()
        # A daemon that has no timing may have an earlier one's standings retained beside it.
        timed = bool(view.timing or stale or (view.playback and standings))
        if not (timed and standings and standings.cars):
            self.set_title("Field")
            yield from self._no_standings(timed, width)
            return
        ours = next((car for car in standings.cars if car.position == standings.our_position), None)
        cars = [car for car in standings.cars if not ours or car.class_name == ours.class_name]
        top = list(self._summary(standings, ours, len(cars), width))
        if stale:
            age = "age unknown" if view.timing_age_s is None else f"{span(view.timing_age_s)} old"
            # A rejoin holds only for the moment, so the warning takes its line.
            top = [[(f"STALE standings, {age}: {stale.cause[:200]}", WARN)], *map(_grey, top[:2])]
        if height >= 20:
            top.append([])
        yield from top
        yield from self._table(standings, cars, ours, width, height - len(top) - 1)

    def _no_standings(self, timed: bool, width: int) -> list[Line]:
        if not timed:
            return [[("No live timing. ", STRONG), _HOW_TO], [(_COMMAND, _PLACE)]]
        if stale := self.view.timing_staleness():
            text = f"{stale.label}: {stale.cause[:500]}"
        elif self.view.standings:
            text = "Live timing lists no cars yet"
        else:
            text = "No standings yet. If none come, check that the broker's ACL allows `field`"
        return [[(line, WARN if stale else "")] for line in textwrap.wrap(printable(text), width)]

    def _summary(
        self, standings: Standings, ours: CarRow | None, class_size: int, width: int
    ) -> Iterator[Line]:
        if ours is None:
            number = f" {car_number(self.view.state.car_number)}" if self.view.state else ""
            yield [(f"Our car{number} is not in the timing feed: check race.car_number", WARN)]
            return
        position, overall = ours.position, ""
        if class_size < len(standings.cars):
            position, overall = ours.class_position, f" in class, P{ours.position} overall"
        when = _label("Last known" if self.view.timing_staleness() else "Now")
        yield [when, (f"P{position or NOT_KNOWN}", _PLACE), f" of {class_size}{overall}"]
        ahead = [_projection(ours, position), _rejoin(standings.rejoin, width)]
        yield from map(_grey, ahead) if self.view.staleness() else ahead  # Both rest on the plan.

    def _table(
        self, standings: Standings, cars: list[CarRow], ours: CarRow | None, width: int, room: int
    ) -> Iterator[Line]:
        in_class, inferred = len(cars) < len(standings.cars), standings.stops_inferred
        title = "Field: all cars"
        if ours and in_class:
            title = f"Field: {short_name(ours.class_name) or 'cars with no class'}"
        shown = self._window(title + "  ~ stops inferred" * inferred, cars, ours, room)
        rows = [car_cells(car, in_class, inferred) for car in shown]
        widths = _widths(rows, width, len({car.class_name for car in cars}) > 1)
        yield [(_row(" ", {heading: heading for heading in widths}, widths), LABEL)]
        stale = self.view.timing_staleness()
        for car, cells in zip(shown, rows, strict=True):
            colour = LABEL if stale or car.status != "running" else ""
            mark, style = ("►", f"bold reverse {colour}") if car is ours else (" ", colour)
            yield [(_row(mark, cells, widths), style)]

    def _window(
        self, title: str, cars: list[CarRow], ours: CarRow | None, room: int
    ) -> list[CarRow]:
        """The leader and our car stay, and the others scroll from a window round ours."""
        our_row = next((row for row, car in enumerate(cars) if car is ours), 0)
        pinned = {0, our_row} if room > 1 else {our_row}
        others, room = [row for row in range(len(cars)) if row not in pinned], room - len(pinned)
        window = self.in_view(title, len(others), max(room, 0), our_row - 1 - room // 2)
        return [cars[row] for row in sorted([*pinned, *others[window]])]


def _label(text: str) -> Piece:
    return f"{text:<11}", LABEL


def _grey(line: Line) -> Line:
    return [(piece if isinstance(piece, str) else piece[0], LABEL) for piece in line]


def _projection(ours: CarRow, position: int) -> Line:
    if (projected := ours.projected) is None:
        return [_label("Projected"), NOT_KNOWN]
    place, space, spread = projected_position(projected).partition(" ")
    same = ", as now" * (projected.class_position == position)
    laps = projected_laps(projected, " laps")
    rest = f"{space}{spread}{same}, {laps} after cautions"
    return [_label("Projected"), (place, _PLACE), rest]


def _rejoin(rejoin: Rejoin | None, width: int) -> Line:
    if rejoin is None:
        return [_label("Rejoin"), NOT_KNOWN]
    place, loss = [_label("Rejoin"), (f"P{rejoin.class_position}", _PLACE)], clock(rejoin.loss_s)
    between = neighbours(rejoin)
    return first_fit(
        width,
        [*place, f" if we stop now (the stop loses {loss})  {between}"],
        [*place, f" (a stop loses {loss})  {between}"],
        [*place, f" (loses {loss})  {between}"],
    )


def _widths(rows: list[dict[str, str]], room: int, several_classes: bool) -> dict[str, int]:
    """Of the columns that fit, in their order. The name has what is left over."""
    widths = {}
    for heading, column in _COLUMNS.items():
        longest = 0 if heading == "Name" else max(cell_len(row[heading]) for row in rows)
        widths[heading] = max(column.width, min(longest, _MAX_CELL))
    if not several_classes:
        del widths["Class"]
    while (spare := room - 1 - sum(widths.values()) - len(_GUTTER) * (len(widths) - 1)) < 0:
        del widths[max(widths, key=lambda heading: _COLUMNS[heading].rank)]
    if "Name" in widths:
        widths["Name"] = min(widths["Name"] + spare, _MAX_NAME)
    return widths


def _row(mark: str, cells: dict[str, str], widths: dict[str, int]) -> str:
    return mark + _GUTTER.join(
        elide(cells[heading] if _COLUMNS[heading].left else cells[heading].rjust(width), width)
        for heading, width in widths.items()
    )
