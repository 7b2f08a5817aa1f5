"""Drives a published stint lap by lap, to see whether its time can be had on its energy and heat.

A plan does not say how each lap is driven. So a linear program proposes a mix of library laps for
each run of laps, and the simulated car's physics then drives them. Only that drive is judged.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from replay.sim.car import MotorDemand, drive
from strategist.model import physics
from strategist.model.state import PowertrainState

TIME_TOLERANCE, SOE_TOLERANCE, TOLERANCE_K = 0.001, 0.001, 0.3
"""Shares of the stint's time and of the pack's capacity, and kelvin."""
_RUNS, _ROUNDS = 8, 4


@dataclass(frozen=True)
class StintClaim:
    """Places are in laps from the box. `crossing` is a place and the seconds to reach it in."""

    start: PowertrainState
    places: tuple[float, float]
    from_box: bool
    to_box: bool
    seconds: float
    end_energy: float
    end_battery_c: float
    crossing: tuple[float, float] | None = None


class _Run:
    """Equal laps, or a part of one. Arrays have a row for each library lap."""

    def __init__(self, race, library, claim, low, high):
        lap, self.count, self.high = math.floor(low), math.ceil(high - low - 1e-9), high
        first, last = low == claim.places[0], high == claim.places[1]
        kind = (first and claim.from_box) + 2 * (last and claim.to_box)
        nodes = library.distance / library.distance[-1]
        share = np.diff(np.clip(nodes, low - lap, high - lap)) / np.diff(nodes)
        used = np.flatnonzero(share > 0)
        self.time, self.terminal, self.motor_heat, self.battery_heat = (
            (rows[kind] * share)[:, used]
            for rows in (
                library.time,
                library.terminal_energy,
                library.motor_heat,
                library.battery_heat,
            )
        )
        ends = library.speed[kind][:, [used[0], used[-1] + 1]]
        self.kinetic_in, self.kinetic_out = race.car.mass_kg / 2 * ends.T**2

    def demand(self, mix):
        time = mix @ self.time
        return MotorDemand(time, time, mix @ self.motor_heat / time, mix @ self.terminal / time)


class StintDrive:
    def __init__(self, race, library, claim: StintClaim):
        self.race, self.library, self.claim = race, library, claim
        (low, high), battery = claim.places, race.car.battery
        inner = math.floor(low) + 1, math.ceil(high - 1e-9) - 1
        # Runs are short at both ends of the stint, where the best pace changes fastest.
        spread = (1 - np.cos(np.linspace(0, np.pi, _RUNS + 1))) / 2
        cuts = {*inner, *np.round(inner[0] + spread * (inner[1] - inner[0])).tolist()}
        if claim.crossing:
            place = claim.crossing[0]
            cuts |= {math.floor(place), place, math.ceil(place)}
        cuts = [low, *sorted(cut for cut in cuts if low + 1e-9 < cut < high - 1e-9), high]
        self.runs = [_Run(race, library, claim, a, b) for a, b in pairwise(cuts)]
        self.floor = battery.floor + race.reserve.soe_pct / 100 * battery.capacity
        self.motor_limit_c = max(race.car.motor.limit_c - race.reserve.motor_k, claim.start.motor_c)
        self.battery_limit_c = max(battery.limit_c - race.reserve.battery_k, claim.start.battery_c)
        self.slack_s = TIME_TOLERANCE * claim.seconds + 0.02
        self.slack_j = SOE_TOLERANCE * battery.capacity

    def best(self) -> tuple[list[str], PowertrainState]:
        """What the best drive found misses, and the state in which it ends."""
        claim, (low, high) = self.claim, self.claim.places
        start = np.array([claim.start.energy, claim.start.motor_c, claim.start.battery_c])
        end = np.array([claim.end_energy, claim.start.motor_c, claim.end_battery_c])
        shares = [(run.high - run.count / 2 - low) / (high - low) for run in self.runs]
        middles = [start + max(share, 0) * (end - start) for share in shares]
        lap_s = [claim.seconds / (high - low)] * len(self.runs)
        tried = []
        for round_ in range(_ROUNDS):
            mixes = self._propose(middles, lap_s, round_ > 0)
            misses, state, middles = self._drive(mixes)
            lap_s = [mix @ run.time.sum(axis=1) for mix, run in zip(mixes, self.runs, strict=True)]
            tried.append((max(misses.values()), round_, misses, state))
            if tried[-1][0] <= 1 and round_:
                break
        *_, misses, state = tried[-1] if tried[-1][0] <= 1 else min(tried)
        return [f"{what} by {by:.1f} tolerances" for what, by in misses.items() if by > 1], state

    def _drive(self, mixes):
        """Each miss in tolerances, the last state, and the mean state in each run."""
        claim, state, t_s, middles = self.claim, self.claim.start, 0.0, []
        kinetic, laps, crossed_s = mixes[0] @ self.runs[0].kinetic_in, [], 0.0
        for run, mix in zip(self.runs, mixes, strict=True):
            demand = run.demand(mix)
            for _ in range(run.count):
                energy = state.energy + kinetic - mix @ run.kinetic_in
                state = PowertrainState(energy, state.motor_c, state.battery_c)
                laps.append(lap := drive(self.race.car, demand, t_s, state))
                state = PowertrainState(lap.energy[-1], lap.motor_c[-1], lap.battery_c[-1])
                t_s, kinetic = lap.time[-1], mix @ run.kinetic_out
            driven = laps[-run.count :]
            starts = [(x.energy.mean(), x.motor_c[0], x.battery_c[0]) for x in driven]
            middles.append(np.mean(starts, axis=0))
            if claim.crossing and run.high <= claim.crossing[0] + 1e-9:
                crossed_s = t_s - claim.crossing[1]
        motor_c, battery_c = (
            max(getattr(x, n).max() for x in laps) for n in ("motor_c", "battery_c")
        )
        misses = {
            "is too quick": (t_s - claim.seconds) / self.slack_s,
            "starts the last lap too late": crossed_s / self.slack_s,
            "needs more energy": (claim.end_energy - state.energy) / self.slack_j,
            "goes under the floor": (self.floor - min(x.energy.min() for x in laps)) / self.slack_j,
            "overheats the motor": (motor_c - self.motor_limit_c) / TOLERANCE_K,
            "overheats the battery": (battery_c - self.battery_limit_c) / TOLERANCE_K,
            "ends with a hotter battery": (state.battery_c - claim.end_battery_c) / TOLERANCE_K,
        }
        return misses, state, middles

    def _propose(self, middles, lap_s, known_times):
        """The mixes with the least worst miss and then the coolest motor, linearised at `middles`.

        A quantity is a vector: its factor on each weight of each run, and then a constant.
        """
        claim, car, runs = self.claim, self.race.car, self.runs
        laps = len(self.library.prices)
        one = np.eye(1, laps * len(runs) + 1, laps * len(runs))[0]

        def on(index, values):
            vector = np.zeros_like(one)
            vector[index * laps : (index + 1) * laps] = values
            return vector

        rows, time, energy = [], 0 * one, claim.start.energy * one
        rise = [
            (claim.start.motor_c - car.motor.coolant_c) * one,
            (claim.start.battery_c - car.battery.coolant_c) * one,
        ]
        for k, (run, middle) in enumerate(zip(runs, middles, strict=True)):
            short_circuit = physics.short_circuit_power(car.battery, middle[0], middle[2])
            power = run.terminal / run.time
            internal = physics.internal_power(car.battery, power, short_circuit) * run.time
            used, clock = internal.cumsum(axis=1), run.time.cumsum(axis=1)
            net = used[:, -1] + run.kinetic_in - run.kinetic_out
            time, energy = time + on(k, run.count * clock[:, -1]), energy - on(k, run.count * net)
            energy = energy + (k == 0) * on(0, run.kinetic_in)
            stored = energy - on(k, run.kinetic_out)
            lowest = stored - on(k, used.max(axis=1) - used[:, -1])
            rows.append((self.floor * one - lowest) / self.slack_j)
            if claim.crossing and abs(run.high - claim.crossing[0]) < 1e-9:
                rows.append((time - claim.crossing[1] * one) / self.slack_s)
            seconds = lap_s[k] if known_times else min(lap_s[k], clock[:, -1].max())
            for j, (part, heat, limit_c) in enumerate(
                (
                    (car.motor, run.motor_heat, self.motor_limit_c),
                    (car.battery, internal - run.terminal, self.battery_limit_c),
                )
            ):
                decay = np.exp(-clock / part.time_constant)
                midway = np.exp(-(clock - run.time / 2) / part.time_constant)
                forced = (heat / midway).cumsum(axis=1) * decay / part.heat_capacity
                usual, about = (
                    math.exp(-seconds / part.time_constant),
                    middle[1 + j] - part.coolant_c,
                )
                gain = on(k, forced[:, -1] + (decay[:, -1] - usual) * about)
                room = limit_c - part.coolant_c
                hottest_start = on(k, np.minimum(((room - forced) / decay).min(axis=1), room))
                fade = usual ** (run.count - 1)
                last_start = fade * rise[j] + gain * (1 - fade) / (1 - usual)
                rows += [(start - hottest_start) / TOLERANCE_K for start in (rise[j], last_start)]
                rise[j] = usual * last_start + gain
        rows.append((time - claim.seconds * one) / self.slack_s)
        rows.append((claim.end_energy * one - stored) / self.slack_j)
        rows.append((rise[1] + (car.battery.coolant_c - claim.end_battery_c) * one) / TOLERANCE_K)
        rows = np.array(rows)
        # The last variable, in the constant's place, is the worst miss.
        solved = linprog(
            np.append(1e-3 * rise[0][:-1], 1),
            np.column_stack([rows[:, :-1], -np.ones(len(rows))]),
            -rows[:, -1],
            [on(k, 1) for k in range(len(runs))],
            np.ones(len(runs)),
            options={"presolve": False},
        )
        return solved.x[:-1].reshape(len(runs), laps)
