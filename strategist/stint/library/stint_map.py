"""The stint-time map: the time of a regular stint for each length and charge time."""

from dataclasses import dataclass

from strategist.model.units import Array
from strategist.stint.library.lap_library import LapLibrary


@dataclass(frozen=True, eq=False)
class StintMap:
    """Row j is a stint of j + 1 laps. A stint that cannot be driven takes infinitely long."""

    library: LapLibrary
    charge_s: Array
    """(charges,) time on the charger in the stop after the stint."""
    time_s: Array
    """(lengths, charges) driving time."""
    final_s: Array
    """(lengths,) driving time from full to the floor, ending in the box."""
