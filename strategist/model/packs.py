"""Battery packs off the car, each of which charges and cools until it goes in again."""

import math
from dataclasses import dataclass

from strategist.model.charging import ChargeCurve
from strategist.model.physics import temperature_after
from strategist.model.race import Race

# A part on the grid is this much warmer than its coolant, unless the race file says otherwise.
GRID_WARMTH_K = 10.0


@dataclass(frozen=True)
class Pack:
    energy: float
    battery_c: float
    since_s: float | None = None
    """When it went on charge in this state; None for an unused pack, which stays as it is."""


def fresh_pack(race: Race) -> Pack:
    """Full, and as warm as the pack on the grid."""
    battery, start_c = race.car.battery, race.start.battery_c
    return Pack(battery.capacity, battery.coolant_c + GRID_WARMTH_K if start_c is None else start_c)


class SpareCharger:
    """A pack is on charge from the end of the stop that took it out to the start of its swap."""

    def __init__(self, race: Race) -> None:
        power_kw = race.spare_charge_kw
        self._battery, self._swap_s = race.car.battery, race.swap.time or 0.0
        self._curve = ChargeCurve(race.car, power_kw) if power_kw else None

    def ready_s(self, pack: Pack, share: float) -> float:
        """When a car could leave with the pack that full; never, if it is so already."""
        energy = share * self._battery.capacity
        if self._curve is None or pack.since_s is None or pack.energy >= energy:
            return math.inf
        return (
            pack.since_s
            + self._swap_s
            + float(self._curve.time(pack.energy, energy, pack.battery_c))
        )

    def pack_at(self, pack: Pack, leaves_s: float) -> Pack:
        """The pack as it is in a car that leaves the box at `leaves_s`."""
        if pack.since_s is None:
            return pack
        idle_s = max(leaves_s - self._swap_s - pack.since_s, 0.0)
        energy, battery_c = pack.energy, pack.battery_c
        if self._curve:
            energy = self._curve.energy_after(pack.energy, battery_c, idle_s)
        if self._curve and energy > pack.energy:
            idle_s -= float(self._curve.time(pack.energy, energy, battery_c))
            battery_c = float(self._curve.temperature(pack.energy, energy, battery_c))
        return Pack(energy, float(temperature_after(self._battery, battery_c, max(idle_s, 0.0))))
