"""The car's state along a lap, of which a stint keeps only the two ends."""

from strategist.model.units import Array
from strategist.stint.laps import LapBook, Stretch, Vitals, running


def along(book: LapBook, lap: Stretch, mix: Array, before: Vitals, after: Vitals) -> list[Array]:
    """Stored energy, and the motor's and the battery's temperature, at each node of a whole lap.

    The library's profiles give each its shape, and it is tilted to meet `before` and `after`.
    """
    profiles, car = book.profiles(lap.kind, lap.speed_cap), book.car
    shapes = [-running(mix @ (profiles.terminal_energy + profiles.battery_heat))]
    for warming, above_coolant in (
        (lap.motor, before.motor_c - car.motor.coolant_c),
        (lap.battery, before.battery_c - car.battery.coolant_c),
    ):
        shapes.append(mix @ (above_coolant * warming.fading + warming.rise))
    share = book.library.distance / book.length
    ends = zip(shapes, vars(before).values(), vars(after).values(), strict=True)
    return [s + (start - s[0]) * (1 - share) + (end - s[-1]) * share for s, start, end in ends]
