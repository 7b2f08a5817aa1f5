"""The simulated spare packs, which charge and cool off the car and go back in by turns."""

from collections import deque

from replay.sim.car import charge, rest
from strategist.model.packs import fresh_pack
from strategist.model.race import Race
from strategist.model.state import PowertrainState


class SparePacks:
    def __init__(self, race: Race) -> None:
        self._race = race
        self._unused = race.swap.packs - 1 if race.swap.packs else float("inf")
        self._on_charge: deque[tuple[float, PowertrainState]] = deque()
        """Since when, and in what state; the longest on charge comes first."""

    def put(self, t_s: float, pack: PowertrainState) -> None:
        self._on_charge.append((t_s, pack))

    def take(self, t_s: float) -> PowertrainState:
        """The next pack. Its motor temperature means nothing."""
        race, car = self._race, self._race.car
        if self._unused:
            self._unused -= 1
            fresh = fresh_pack(race)
            return PowertrainState(fresh.energy, car.motor.coolant_c, fresh.battery_c)
        now_s, pack = self._on_charge.popleft()
        power_kw = race.spare_charge_kw
        while power_kw and now_s < t_s and pack.energy < car.battery.capacity:
            step_s, _, pack = charge(car, pack, power_kw, car.battery.capacity, t_s - now_s)
            now_s += step_s
        return rest(car, pack, max(t_s - now_s, 0.0))
