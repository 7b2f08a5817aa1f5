"""Reconstructs energy and temperatures from a timing file, which records neither.

Each stint is a linear program. Lap k is a convex combination w_k of library laps, no slower than
the timed lap t_k. With θ the motor's or the battery's temperature above its coolant:

    minimise Σ energyᵀw_k   with   timeᵀw_k ≤ t_k,   θ_k ≤ max_startᵀw_k,
                                   θ_k+1 = exp(−t_k/τ)·θ_k + forcedᵀw_k

Each stop swaps the pack, or charges for as long as the car stood and the rules allow. So this is
the best that the configured car could have done: if it runs empty here, it could not have driven
those stints.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

from replay.sim.cautions import Period
from replay.sim.race import on_the_grid
from strategist.model import physics
from strategist.model.car import Thermal
from strategist.model.charging import ChargeCurve
from strategist.model.errors import InfeasibleError
from strategist.model.packs import SpareCharger, fresh_pack
from strategist.model.race import Race
from strategist.model.rule_state import RuleState, Stop
from strategist.model.state import PowertrainState
from strategist.model.units import KPH, KWH, Array, clock, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary
from strategist.stint.lp.lap_model import LapModel, Segment, ThermalResponse
from strategist.stint.lp.simulate import lap_trajectory
from telemetry.messages.inbound import Telemetry
from telemetry.timing.al_kamel import CarTiming

SAMPLE_S = 2.0
# A visit to the pit lane that stands for less is a drive-through.
_MIN_STOP_S = 3.0
# The model's fastest lap is not known better than this.
_PACE_TOLERANCE = 0.02


@dataclass(frozen=True)
class _TimedLap:
    number: int
    kind: LapKind
    start_s: float
    end_s: float
    """`start_s` and `end_s` exclude the time standing in the box."""
    pace_s: float
    """Its driving time from box to box, wherever in the pit lane the timing line lies."""


@dataclass(frozen=True, eq=False)
class _ReconstructedLap:
    timed: _TimedLap
    mix: Array
    start: PowertrainState
    end: PowertrainState


class ReconstructedRace:
    """The telemetry that the configured car would have sent along one car's timed laps.

    Raises InfeasibleError, naming the first stint that the car could not have driven.
    """

    def __init__(
        self, race: Race, library: LapLibrary, timing: CarTiming, cautions: Sequence[Period]
    ) -> None:
        self._race, self._cautions = race, cautions
        self._lap_model = LapModel(race.car, library)
        self._charger = ChargeCurve(race.car, race.charger.limit_kw)
        self._spares = SpareCharger(race)
        self._rule_states: dict[int, RuleState] = {}
        """Before the stop at the end of each in-lap."""
        numbers = np.arange(timing.laps + 1)
        self._crossings_s = np.interp(numbers, [0, *timing.lap_numbers], [0, *timing.crossings_s])
        self._laps: list[_ReconstructedLap] = []

        state, rule_state = on_the_grid(race), RuleState.assumed(race)
        stint: list[_TimedLap] = []
        for lap in self._timed_laps(timing):
            if self._laps and not stint:
                timed, arrival = self._laps[-1].timed, self._laps[-1].end
                self._rule_states[timed.number] = rule_state
                state, charge_s = self._in_box(self._laps[-1], lap.start_s, lap.start_s)
                on_arrival = 100 * arrival.energy / race.car.battery.capacity, arrival.battery_c
                stop = Stop(timed.number, timed.end_s, lap.start_s, *on_arrival, charge_s)
                rule_state = rule_state.after(race, stop)
            stint.append(lap)
            if lap.kind & LapKind.IN or lap.number == timing.laps:
                self._laps += self._solve(stint, state)
                stint = []

    def __iter__(self) -> Iterator[Telemetry]:
        for lap, following in zip(self._laps, [*self._laps[1:], None], strict=True):
            yield from self._lap_samples(lap)
            if following and lap.timed.kind & LapKind.IN:
                yield from self._stop_samples(lap, following.timed.start_s)
        last = self._laps[-1]
        yield self._sample(last.timed.end_s, last.end, 0.0, in_pit=False)

    def _whole_lap(self, kind: LapKind) -> Segment:
        return self._lap_model.segment(kind, 0.0, self._lap_model.length, None)

    def _timed_laps(self, timing: CarTiming) -> list[_TimedLap]:
        stood_s = self._stood_s(timing)
        starts_s, ends_s = self._crossings_s[:-1].copy(), self._crossings_s[1:].copy()
        numbers = range(1, timing.laps + 1)
        kinds = [LapKind((n == 1 or n - 1 in stood_s) + 2 * (n in stood_s)) for n in numbers]
        if ends_s[0] < self._whole_lap(kinds[0]).time.min():
            kinds[0] = LapKind(kinds[0] & LapKind.IN)  # Only a rolling start is that quick.
        usual_s = np.array([self._whole_lap(kind).time[self._lap_model.typical] for kind in kinds])
        pace_s = ends_s - starts_s
        for lap, standing_s in stood_s.items():
            pair = slice(lap - 1, lap + 1)
            in_s, out_s = ends_s[pair] - starts_s[pair]
            standing_s = min(standing_s, max(in_s, out_s) - usual_s[pair].max() / 2)
            # The box is before the line if the time standing is found in the in-lap.
            if in_s > out_s:
                ends_s[lap - 1] -= standing_s
            else:
                starts_s[lap] += standing_s
            pace_s[pair] = (pace_s[pair].sum() - standing_s) * usual_s[pair] / usual_s[pair].sum()
        return list(map(_TimedLap, numbers, kinds, starts_s, ends_s, pace_s))

    def _stood_s(self, timing: CarTiming) -> dict[int, float]:
        """The time standing after each in-lap: the time in the lane, less that of driving it."""
        lap_model, pit = self._lap_model, self._race.pit
        entry = lap_model.length - pit.before_box_m
        lane_s = lap_model.segment(LapKind.IN, entry, lap_model.length, None).time[0]
        lane_s += lap_model.segment(LapKind.OUT, 0.0, pit.after_box_m, None).time[0]
        in_lane_s = dict(zip(timing.lap_numbers.tolist(), timing.pit_times_s, strict=True))
        laps_s = np.diff(self._crossings_s)
        stood_s = {}
        for lap in (lap for lap in timing.pit_laps if lap < timing.laps):
            lost_s = laps_s[lap - 1 : lap + 1].sum() - 2 * np.median(laps_s)
            standing_s = (in_lane_s.get(lap + 1) or lost_s) - lane_s
            if standing_s >= _MIN_STOP_S:
                stood_s[lap] = float(standing_s)
        return stood_s

    def _solve(self, stint: list[_TimedLap], start: PowertrainState) -> list[_ReconstructedLap]:
        car = self._race.car
        name = f"the stint from lap {stint[0].number} to lap {stint[-1].number}"
        usable = start.energy - car.battery.floor
        segments = [self._whole_lap(lap.kind) for lap in stint]
        if sum(segment.energy.min() for segment in segments) > usable:
            raise InfeasibleError(f"{usable / KWH:.1f} kWh would not last {name} at any pace")
        times_s = np.array([_pace_s(*pair) for pair in zip(stint, segments, strict=True)])
        # The kinetic energy that a lap starts with is not free, and what it ends with is not lost.
        energy = np.array([s.energy + s.kinetic_in - s.kinetic_out for s in segments])
        motor = _HeatBalance(car.motor, start.motor_c, times_s, [s.motor for s in segments])
        battery = _HeatBalance(car.battery, start.battery_c, times_s, [s.battery for s in segments])
        solved = linprog(
            energy.ravel() / KWH,
            np.vstack([block_diag(*(s.time for s in segments)), motor.rows, battery.rows]),
            np.concatenate([times_s, motor.bounds, battery.bounds]),
            block_diag(*np.ones_like(energy)),
            np.ones(len(stint)),
        )
        if not solved.success:
            raise InfeasibleError(f"it would overheat in {name}")
        mixes = solved.x.reshape(energy.shape)
        used = cumulative((energy * mixes).sum(axis=1))
        if used[-1] > usable:
            raise InfeasibleError(
                f"{name} takes at least {used[-1] / KWH:.1f} kWh, "
                f"and it would start with {usable / KWH:.1f} kWh to use"
            )
        paths = start.energy - used, motor.evaluate(solved.x), battery.evaluate(solved.x)
        states = [PowertrainState(*map(float, values)) for values in zip(*paths, strict=True)]
        return list(map(_ReconstructedLap, stint, mixes, states, states[1:]))

    def _in_box(
        self, in_lap: _ReconstructedLap, leave_s: float, t_s: float
    ) -> tuple[PowertrainState, float]:
        """The state at `t_s`, and the time charging so far, in the stop that follows `in_lap`."""
        race, arrival, arrived_s = self._race, in_lap.end, in_lap.timed.end_s
        rules, before = race.rules, self._rule_states[in_lap.timed.number]
        stood_s, halfway_s = t_s - arrived_s, (arrived_s + leave_s) / 2
        motor_c = float(physics.temperature_after(race.car.motor, arrival.motor_c, stood_s))
        if race.swap.time and t_s >= halfway_s:
            pack = self._spares.pack_at(next(iter(before.spares), fresh_pack(race)), leave_s)
            return PowertrainState(pack.energy, motor_c, pack.battery_c), 0.0
        flags = (p.flag for p in self._cautions if p.start_s <= halfway_s < p.end_s)
        caution = race.flags.caution(next(flags, "green"))
        may_charge = not race.swap.time and (caution is None or caution.charging)
        waited_s = min(rules.handling, stood_s) if may_charge else stood_s

        battery_c = physics.temperature_after(race.car.battery, arrival.battery_c, waited_s)
        energy, most_s = arrival.energy, stood_s - waited_s
        if rules.max_charge_total is not None:
            most_s = min(most_s, rules.max_charge_total - before.charge_s)
        if most_s > 0:
            energy = self._charger.energy_after(arrival.energy, battery_c, most_s)
        if rules.max_charge_kwh is not None:
            energy = min(energy, arrival.energy + rules.max_charge_kwh * KWH)
        charge_s = float(self._charger.time(arrival.energy, energy, battery_c))
        battery_c = self._charger.temperature(arrival.energy, energy, battery_c)
        idle_s = max(stood_s - waited_s - charge_s, 0.0)
        battery_c = float(physics.temperature_after(race.car.battery, battery_c, idle_s))
        return PowertrainState(energy, motor_c, battery_c), charge_s

    def _lap_samples(self, lap: _ReconstructedLap) -> Iterator[Telemetry]:
        timed, pit, nodes = lap.timed, self._race.pit, self._lap_model.library.distance
        profiles = self._lap_model.profiles(timed.kind, None)
        elapsed = cumulative(lap.mix @ profiles.time)
        stretched = (timed.end_s - timed.start_s) / elapsed[-1]
        segment = self._whole_lap(timed.kind)
        paths = lap_trajectory(self._lap_model, segment, lap.mix, lap.start, lap.end)
        speed_kph = lap.mix @ profiles.speed / stretched / KPH
        for t_s in _sample_times(timed.start_s, timed.end_s):
            distance = np.interp((t_s - timed.start_s) / stretched, elapsed, nodes)
            state = PowertrainState(*(np.interp(distance, nodes, path) for path in paths))
            leaving = timed.kind & LapKind.OUT and timed.number > 1 and distance < pit.after_box_m
            entering = timed.kind & LapKind.IN and distance > nodes[-1] - pit.before_box_m
            speed = np.interp(distance, nodes, speed_kph)
            yield self._sample(t_s, state, distance, bool(leaving or entering), speed)

    def _stop_samples(self, in_lap: _ReconstructedLap, leave_s: float) -> Iterator[Telemetry]:
        arrived_s, charged_s = in_lap.timed.end_s, 0.0
        before_line = arrived_s < self._crossings_s[in_lap.timed.number]
        distance = self._lap_model.length - 1 if before_line else 0.0
        for t_s in _sample_times(arrived_s, leave_s):
            state, charge_s = self._in_box(in_lap, leave_s, t_s)
            yield self._sample(t_s, state, distance, True, 0.0, charging=charge_s > charged_s)
            charged_s = charge_s

    def _sample(
        self,
        t_s: float,
        state: PowertrainState,
        distance: float,
        in_pit: bool,
        speed_kph: float | None = None,
        charging: bool = False,
    ) -> Telemetry:
        return Telemetry(
            t_s=round(t_s, 3),
            lap=int(np.searchsorted(self._crossings_s, t_s, side="right")) - 1,
            soe_pct=round(min(100 * state.energy / self._race.car.battery.capacity, 100), 2),
            battery_c=round(state.battery_c, 2),
            motor_c=round(state.motor_c, 2),
            in_pit=in_pit,
            charging=charging,
            speed_kph=None if speed_kph is None else round(speed_kph, 1),
            lap_distance_m=round(distance, 1),
        )


class _HeatBalance:
    """One part's temperature at each lap's start, affine in w. Its limit is rows·w ≤ bounds."""

    def __init__(
        self, part: Thermal, start_c: float, times_s: Array, laps: list[ThermalResponse]
    ) -> None:
        elapsed, count = cumulative(times_s), len(laps)
        since = np.maximum(elapsed[:, None] - elapsed[None, 1:], 0)
        decay = np.tril(np.exp(-since / part.time_constant), -1)
        forced = np.array([lap.forced[:, -1] for lap in laps])
        self._forced = (decay[:, :, None] * forced).reshape(count + 1, -1)
        self._free_c = physics.temperature_after(part, start_c, elapsed)
        self.rows = self._forced[:-1] - block_diag(*(lap.max_start_k for lap in laps))
        self.bounds = part.coolant_c - self._free_c[:-1]

    def evaluate(self, mixes: Array) -> Array:
        return self._free_c + self._forced @ mixes


def _pace_s(lap: _TimedLap, segment: Segment) -> float:
    fastest_s = float(segment.time.min())
    if lap.pace_s < (1 - _PACE_TOLERANCE) * fastest_s:
        raise InfeasibleError(
            f"lap {lap.number} took {clock(lap.pace_s, 1)}, and its best is {clock(fastest_s, 1)}"
        )
    return max(lap.pace_s, fastest_s)


def _sample_times(start_s: float, end_s: float) -> list[float]:
    count = math.ceil((end_s - start_s) / SAMPLE_S)
    return np.linspace(start_s, end_s, max(count, 1), endpoint=False).tolist()
