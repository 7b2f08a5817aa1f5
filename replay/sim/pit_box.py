"""The simulated car's stops: handling, a charge or a swap, and a change of driver."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from itertools import pairwise

from replay.sim.car import charge
from replay.sim.charger import FaultyCharger
from replay.sim.crew import Crew
from replay.sim.events import TICK_S, EventLoop, Messages
from replay.sim.faults import Fault
from replay.sim.sensors import TrueState
from replay.sim.spares import SparePacks
from strategist.model.race import Race
from strategist.model.rule_state import Stop
from strategist.model.state import PowertrainState
from strategist.model.units import KWH
from telemetry.messages.inbound import Control, Telemetry


class PitBox:
    def __init__(self, race: Race, events: EventLoop, crew: Crew, faults: Sequence[Fault]) -> None:
        self._race, self._car, self._events, self._crew = race, race.car, events, crew
        self._race_control, self._spares = events.race_control, SparePacks(race)
        self._charger = FaultyCharger(faults, race.car.battery.capacity)
        self._stops: list[Stop] = []

    def stops(self) -> list[Stop]:
        drivers = self.drivers()[1:]
        return [replace(stop, driver=i) for stop, i in zip(self._stops, drivers, strict=True)]

    def drivers(self, to_s: float = math.inf) -> list[int]:
        """Each stint's driver: whom the crew put in, unless a control has named another."""
        bounds = pairwise([-math.inf, *(stop.arrived_s for stop in self._stops), to_s])
        put_in = [0, *(stop.driver for stop in self._stops)]
        return [self._race_control.driver(*span, i) for span, i in zip(bounds, put_in, strict=True)]

    def stop(self, lap: int, lap_s: float, release_s: Callable[[float], float]) -> Messages:
        """Penalties and handling come first, then the charge or swap, until the crew lets go.

        `release_s` gives the first time, from a given one, at which the pit exit is open.
        """
        race, race_control, crew, events = self._race, self._race_control, self._crew, self._events
        arrived_s, arrival = events.now.t_s, events.now.powertrain
        soe_pct = 100 * arrival.energy / self._car.battery.capacity
        outgoing = self.drivers(arrived_s)[-1]
        driver, charge_s, stored_kwh = outgoing, 0.0, 0.0
        penalty_s, race_control.penalty_s = race_control.penalty_s, 0.0
        crew.begin_stop(arrived_s)
        self._charger.begin_stop(arrived_s, arrival.energy)
        yield from events.stand(penalty_s + race.rules.handling)
        swap_s, taken_out = race.swap.time or 0.0, None
        while not events.over:
            t_s, energy = events.now.t_s, events.now.powertrain.energy
            closes_s = race_control.exit_closes_s(lap_s)
            longest_s = max(min(events.next_s(), closes_s) - t_s, TICK_S)
            driver = race_control.driver(arrived_s, math.inf, crew.driver(outgoing))
            least_s = max(race.rules.min_stop, race.drivers.change * (driver != outgoing))
            # Where the flag allows no charge, the crew does not wait for one.
            charges = race_control.may_charge and not race.swap.time
            target = crew.charge_target(arrival.energy) if charges else 0.0
            ceiling = self._charger.ceiling(t_s)
            if ceiling <= energy < target:
                crew.charge_ended_short(t_s)
            goal = min(target, ceiling)
            leave_s = max(arrived_s + penalty_s + least_s, crew.holds_until_s(energy >= target))
            # The swap comes last, so that the spare pack has the longest on its charger.
            wait_s = leave_s - swap_s - t_s
            if wait_s <= TICK_S and not swap_s:
                wait_s = release_s(t_s) - t_s
            if t_s >= closes_s:
                events.over = True
            elif wait_s <= TICK_S and swap_s:
                swap_s, taken_out = 0.0, (yield from self._swap(swap_s))
            elif wait_s <= TICK_S and race_control.speed_cap > 0:
                break
            elif energy < goal:
                charge_s += yield from self._charge(goal, longest_s)
                stored_kwh = (events.now.powertrain.energy - arrival.energy) / KWH
            elif wait_s <= TICK_S:
                events.over = events.expiry_distance is not None
                yield from events.stand(longest_s)
            else:
                yield from events.stand(min(wait_s, longest_s))
        crew.end_stop()
        left_s = events.now.t_s
        stop = Stop(
            lap, arrived_s, left_s, soe_pct, arrival.battery_c, charge_s, stored_kwh, driver
        )
        if events.expiry_distance is not None:
            late_s = max(left_s - max(arrived_s, race_control.end_s), 0.0)
            events.expiry_distance -= late_s / lap_s * race.track.length
        # A stop past the line belongs to its in-lap, so standing through the flag wins no lap.
        if events.laps == lap:
            events.over |= race_control.time_is_up(left_s, lap)
        if events.over:
            # A stop that the end of the race cut short was not too short.
            least_s = max(race.rules.min_stop, race.swap.time or 0.0)
            self._stops.append(replace(stop, left_s=left_s + least_s, driver=outgoing))
            return
        self._stops.append(stop)
        if taken_out:
            self._spares.put(left_s, taken_out)
        events.now = replace(events.now, speed=self._car.min_speed_mps, power=0.0)
        if events.period_s:
            yield from events.sample()

    def _swap(self, swap_s: float) -> Generator[Telemetry | Control, None, PowertrainState]:
        """The readings step halfway through. Returns the pack that came out."""
        pack = self._spares.take(self._events.now.t_s)
        yield from self._events.stand(swap_s / 2)
        taken_out = self._events.now.powertrain
        self._events.now = replace(
            self._events.now, powertrain=replace(pack, motor_c=taken_out.motor_c)
        )
        yield from self._events.stand(swap_s / 2)
        return taken_out

    def _charge(
        self, target: float, longest_s: float
    ) -> Generator[Telemetry | Control, None, float]:
        """One step towards the stored energy `target`, or of waiting. Returns the time charging."""
        now, limit_kw = self._events.now, self._race_control.charger_kw
        busy_s = max(self._race_control.charger_free_s - now.t_s, 0.0)
        if pause_s := busy_s or self._charger.pause_s(now.t_s, now.powertrain.energy, target):
            yield from self._events.stand(min(max(pause_s, TICK_S), longest_s))
            return 0.0
        step_s, power, after = charge(self._car, now.powertrain, limit_kw, target, longest_s)
        self._events.now = TrueState(now.t_s + step_s, now.distance, after, 0.0, -power)
        yield from self._events.send_due()
        return step_s
