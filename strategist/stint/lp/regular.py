"""The paper's regular stint: its boundary conditions, its library solution, and their map."""

import math

import numpy as np

from strategist.model.charging import ChargeCurve
from strategist.model.physics import temperature_after
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.stint.library.lap_library import LapLibrary
from strategist.stint.library.stint_map import StintMap
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.solver import LpSolution, StintSolver
from strategist.stint.ocp.problem import Boundary

_CHARGE_TIMES = 12
# The map's longest stint, as a multiple of the laps that a full pack lasts at a regular pace.
_MAX_LENGTH_RATIO = 1.75


def regular_boundary(
    race: Race, laps: int, charge_s: float | None, top: float | None = None
) -> Boundary:
    """A stint that can be repeated with `charge_s` on the charger, from the energy `top` (full).

    It starts with the battery at its charging limit and the motor cooled from its limit for as
    long as that stop lasts, and ends full and cool enough for the charge to reach `top` again.
    With no `charge_s` it is the final stint: after a charge from the floor, down to the floor.
    """
    car, battery = race.car, race.car.battery
    curve = ChargeCurve(car, race.charger.limit_kw)
    top = battery.capacity if top is None else top
    if charge_s is None:
        stop_s = float(curve.time(battery.floor, top, battery.coolant_c))
        arrival, arrival_c = battery.floor, battery.limit_c
    else:
        stop_s = charge_s
        arrival, arrival_c = _arrival(race, curve, top, charge_s)
    motor_c = float(temperature_after(car.motor, car.motor.limit_c, stop_s))
    return Boundary(laps, top, motor_c, car.charge_limit_c, arrival, arrival_c)


def library_stint(lap_model: LapModel, boundary: Boundary) -> LpSolution:
    """Solves the optimal control problem's `boundary` conditions with the linear program."""
    course = Course(0.0, boundary.laps * lap_model.length, from_box=boundary.start_speed is None)
    start = PowertrainState(boundary.start_energy, boundary.start_motor_c, boundary.start_battery_c)
    arrival = np.array([[boundary.end_energy], [boundary.end_battery_c]])
    free_stop = PitStops(*arrival, *np.zeros((6, 1)))
    return StintSolver(lap_model).fastest(course, start, free_stop, min_iterations=2)


def build_map(race: Race, library: LapLibrary) -> StintMap:
    """Each charge time refills the window of stored energy in which it stores the most."""
    lap_model, battery = LapModel(race.car, library), race.car.battery
    curve = ChargeCurve(race.car, race.charger.limit_kw)
    longest_s = float(curve.time(battery.floor, battery.capacity, battery.coolant_c))
    charge_s = np.linspace(0, longest_s, _CHARGE_TIMES + 1)[1:]
    tops = [best_top(race, curve, seconds) for seconds in charge_s]
    usable, per_lap = battery.capacity - battery.floor, lap_model.flying.energy[lap_model.typical]
    lengths = range(1, math.ceil(_MAX_LENGTH_RATIO * usable / per_lap) + 1)

    def seconds(laps: int, charge: float | None, top: float | None) -> float:
        boundary = regular_boundary(race, laps, charge, top)
        if boundary.start_energy - boundary.end_energy < (laps - 1) * lap_model.flying.energy.min():
            return math.inf
        solution = library_stint(lap_model, boundary)
        return solution.simulated.time if solution.within_limits else math.inf

    time_s = [[seconds(j, *stop) for stop in zip(charge_s, tops, strict=True)] for j in lengths]
    final_s = [seconds(j, None, None) for j in lengths]
    # A stint that needs less than the whole charge may leave the rest of the stop idle.
    return StintMap(library, charge_s, np.minimum.accumulate(time_s, axis=1), np.array(final_s))


def best_top(race: Race, curve: ChargeCurve, charge_s: float) -> float:
    """The top of the window of stored energy in which `charge_s` stores the most."""
    battery = race.car.battery
    tops = np.linspace(battery.capacity, battery.floor, 53)
    stored = [top - max(battery.floor, curve.arrival_for(top, charge_s)) for top in tops]
    return float(tops[np.argmax(np.round(np.array(stored) / battery.capacity, 4))])


def _arrival(race: Race, curve: ChargeCurve, top: float, charge_s: float) -> tuple[float, float]:
    """The least energy, and the hottest battery with it, from which `charge_s` reaches `top`."""
    battery = race.car.battery
    temperatures = np.linspace(battery.coolant_c + 2, battery.limit_c, 200)
    energies = np.linspace(top, battery.floor, 2000)
    arrival = np.interp(charge_s, curve.time(energies, top, temperatures[0]), energies)
    in_time = curve.time(arrival, top, temperatures) <= charge_s + 0.01
    return float(arrival), float(temperatures[max(in_time.sum() - 1, 0)])
