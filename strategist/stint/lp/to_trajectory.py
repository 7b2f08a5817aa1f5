"""The linear program's stint as a trajectory on the grid, in the form of an `ocp` solution."""

import numpy as np

from strategist.model.errors import InfeasibleError
from strategist.model.race import Race
from strategist.model.units import KWH
from strategist.stint.library.lap_library import LapLibrary
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.regular import library_stint
from strategist.stint.lp.simulate import SimulatedStint
from strategist.stint.ocp.grid import make_grid
from strategist.stint.ocp.problem import Boundary, OcpSolution
from strategist.stint.ocp.trajectory import Trajectory

# Laps of different prices meet at slightly different speeds; the trace closes that step over this
# share of a lap.
_BLEND = 0.07


def solve_stint(race: Race, library: LapLibrary, boundary: Boundary) -> SimulatedStint:
    """The fastest mix of library laps, under the car's hard limits."""
    solution = library_stint(LapModel(race.car, library), boundary)
    if not solution.within_limits:
        cause = (
            f"needs {solution.energy_shortfall / KWH:.3g} kWh more than it may use"
            if solution.energy_shortfall >= 1
            else f"runs {solution.excess_k:.3g} K too hot"
        )
        raise InfeasibleError(
            f"a {boundary.laps}-lap stint {cause}, even on the library's slowest laps; "
            "try fewer laps, another charge time, or --solver conic"
        )
    return solution.simulated


def trace(race: Race, boundary: Boundary, simulated: SimulatedStint) -> OcpSolution:
    """Mixes kinetic energies and motor work, in which the car's motion is linear."""
    library, car = simulated.lap_model.library, race.car
    from_box, efficiency = boundary.start_speed is None, car.motor.final_drive_efficiency
    grid = make_grid(race, boundary.laps, from_box=from_box, nodes=library.distance)
    squared = np.array([lap.mix @ library.speed[lap.segment.kind] ** 2 for lap in simulated.steps])
    work = np.array([lap.mix @ library.motor_work[lap.segment.kind] for lap in simulated.steps])

    taper = np.interp(library.distance / library.distance[-1], [0, _BLEND], [1, 0])
    blend = np.outer(np.append(0, squared[:-1, -1] - squared[1:, 0]), taper)
    squared = np.maximum(squared + blend, car.min_speed_mps**2)
    wheel_work = np.minimum(work * efficiency, work / efficiency) + car.mass_kg / 2 * np.diff(blend)
    speed = np.sqrt(np.append(squared[:, :-1], squared[-1, -1]))
    trajectory = Trajectory.from_speed(car, grid, speed, wheel_work.ravel() / grid.step)
    return OcpSolution(boundary, trajectory, np.ones_like(grid.step), simulated.time)
