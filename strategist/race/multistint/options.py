"""What each pit lap loses, and the margins to the deadline, read from the relaxations."""

import math
from collections.abc import Sequence

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.costs.interpolation import interpolate_lengths
from strategist.race.multistint.search import Relaxation
from strategist.race.pit_policy import PitLapLoss

# The first stint is pushed to its shortest and longest by this price, in seconds for each lap.
# Breaking a rule or a limit costs more, so a lap that needs to is not an option.
_PUSH_S = 500.0
# Lengths are solved at these shares of the way from the best to each end, and interpolated.
_SAMPLES = np.array([0.0, 0.15, 0.5, 1.0])


def pit_lap_losses(
    context: PlanningContext, relaxations: Sequence[Relaxation], laps: float
) -> dict[int, tuple[PitLapLoss, Relaxation]]:
    """By first stop: the loss over `laps` laps, and the relaxation that loses least."""
    found: dict[int, tuple[float, float, Relaxation]] = {}
    for relaxation in relaxations:
        for first_stop, (finish_s, late_s) in _by_first_stop(relaxation, laps).items():
            if first_stop not in found or (round(late_s, 1), finish_s) < found[first_stop][:2]:
                found[first_stop] = round(late_s, 1), finish_s, relaxation
    least_late_s, best_s = min((value[:2] for value in found.values()), default=(0, 0))
    lap_s = context.tables.average_lap_cost_s
    priced = {}
    for first_stop, (late_s, finish_s, relaxation) in sorted(found.items()):
        missed_s = late_s - least_late_s
        loss = PitLapLoss(max(finish_s - best_s, missed_s), math.ceil(missed_s / lap_s))
        priced[first_stop] = loss, relaxation
    return priced


def earliest_crossing(relaxations: Sequence[Relaxation], laps: int) -> float:
    """How soon `laps` can make the crossing that must precede the deadline; infinite if never."""
    found = [math.inf]
    for relaxation in relaxations:
        program = relaxation.program
        # Being late is made free, and the crossing counts in place of the finish.
        cost = program.crossing - program.finish_s - program.late_cost - program.step
        soonest = relaxation.within({program.laps: (laps, laps)}, cost).optimum
        if program.violation(soonest) < relaxation.program.violation(relaxation.optimum) + _PUSH_S:
            found.append(soonest[program.crossing])
    return min(found)


def _by_first_stop(relaxation: Relaxation, laps: float) -> dict[int, tuple[float, float]]:
    """The finish, and how late the last crossing is."""
    program, first = relaxation.program, relaxation.program.stints[0]
    fixed, undamped = {program.laps: (laps, laps)}, program.step * -1.0
    allowed = program.violation(relaxation.optimum) + _PUSH_S
    relaxation = relaxation.within(fixed, undamped)
    if program.violation(optimum := relaxation.optimum) > allowed:
        return {}
    if not relaxation.stops:
        return {0: (optimum[program.finish_s], optimum[program.late_s])}
    # Missing the deadline is a loss like any other, so it must not bar a lap.
    pushed = [
        relaxation.within(fixed, first.laps * price - program.late_cost)
        for price in (_PUSH_S, -_PUSH_S)
    ]
    low, high = (each.optimum[first.laps] for each in pushed)
    low, high = math.ceil(low - 1e-6), math.floor(high + 1e-6)
    if high < low:
        return {}
    best = relaxation.optimum[first.laps]
    known = np.rint(np.clip([best + _SAMPLES * (end - best) for end in (low, high)], low, high))
    known, rows, trial = np.unique(known), [], relaxation
    for length in known.tolist():
        trial = trial.within({**fixed, **first.fixed_at(length)}, undamped)
        rows.append([trial.optimum[program.finish_s], trial.optimum[program.late_s]])
    every = interpolate_lengths(known, np.array(rows)).tolist()
    return {int(known[0]) + i: (finish_s, late_s) for i, (finish_s, late_s) in enumerate(every)}
