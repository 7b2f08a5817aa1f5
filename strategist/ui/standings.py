"""The standings in words: our place, our projection and rejoin, and each car's cells."""

from strategist.model.units import clock
from strategist.ui.formatting import count, short_name
from telemetry.messages.standings import CarRow, Projection, Rejoin

NOT_KNOWN = "–"
_MAX_NUMBER = 6


def car_number(number: str) -> str:
    return f"#{short_name(number, _MAX_NUMBER)}"


def projected_position(projected: Projection | None) -> str:
    if projected is None:
        return NOT_KNOWN
    return f"P{projected.class_position}{_range(projected.class_position_range)}"


def projected_laps(projected: Projection | None, unit: str = "") -> str:
    if projected is None:
        return NOT_KNOWN
    return f"{projected.laps:.0f}{unit}{_range(projected.laps_range)}"


def neighbours(rejoin: Rejoin) -> str:
    """`12.3 s behind #22, 4.0 s ahead of #8`."""
    sides = (
        (rejoin.behind_s, "behind", rejoin.behind),
        (rejoin.ahead_of_s, "ahead of", rejoin.ahead_of),
    )
    return ", ".join(
        f"{'' if gap_s is None else f'{gap_s:.1f} s '}{side} {car_number(number)}"
        for gap_s, side, number in sides
        if number is not None
    )


def car_cells(car: CarRow, in_class: bool, inferred: bool) -> dict[str, str]:
    """By heading. The position and the gap are overall, unless they are asked for `in_class`."""
    position, gap_s, laps_down = car.position, car.gap_s, car.laps_down
    if in_class:
        position, gap_s, laps_down = car.class_position, car.class_gap_s, car.class_laps_down
    mark = "~" * inferred
    return {
        "Pos": str(position or NOT_KNOWN),
        "Car": car_number(car.number),
        "Name": car.name,
        "Class": f"{short_name(car.class_name, 10)} P{car.class_position or NOT_KNOWN}",
        "Laps": str(car.laps),
        "Gap": "leader" if position == 1 else _gap(gap_s, laps_down),
        "Pace": _lap_time(car.pace_s),
        "Last": _lap_time(car.last_lap_s),
        "Stops": f"{mark}{car.stops}",
        "Stint": _stint(car, mark),
        "Projected": projected_position(car.projected),
        "Laps at flag": projected_laps(car.projected),
    }


def _range(bounds: tuple[int, int]) -> str:
    low, high = bounds
    return "" if low == high else f" ({low}–{high})"


def _gap(gap_s: float | None, laps_down: int) -> str:
    if laps_down > 0:
        return f"+{count(laps_down, 'lap')}"
    return NOT_KNOWN if gap_s is None else f"{gap_s:+z.1f} s"


def _lap_time(seconds: float | None) -> str:
    return NOT_KNOWN if seconds is None else clock(seconds, 1)


def _stint(car: CarRow, mark: str) -> str:
    if car.status != "running":
        return car.status
    if car.in_pit:
        return f"{mark}IN PIT"
    return NOT_KNOWN if car.stint_laps is None else str(car.stint_laps)
