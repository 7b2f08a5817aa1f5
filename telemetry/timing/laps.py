"""One car's laps, as the timing line recorded them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from telemetry.messages.inbound import Flag
from telemetry.tables.table import Array


@dataclass(frozen=True, eq=False)
class CarLaps:
    """The arrays have an entry for each lap that the file lists."""

    lap_numbers: NDArray[np.int64]
    crossings_s: Array
    lap_times_s: Array
    pit_laps: tuple[int, ...]
    """The laps that ended in the pit lane: stops, drive-throughs and stoppages alike."""
    pit_times_s: Array
    """Time in the pit lane, or 0. It is normally listed on the lap after the in-lap."""
    flags: tuple[Flag, ...]
    """The flag at each crossing."""

    @cached_property
    def racing_lap_s(self) -> float:
        """The lower quartile, which cautions and stops hardly move."""
        return float(np.quantile(self.lap_times_s, 0.25))

    @cached_property
    def flying(self) -> NDArray[np.bool_]:
        """Which laps are neither in-laps nor out-laps."""
        out_laps = np.isin(self.lap_numbers - 1, self.pit_laps) | (self.pit_times_s > 0)
        return ~(np.isin(self.lap_numbers, self.pit_laps) | out_laps)

    def flying_laps_s(self, start_s: float, end_s: float) -> Array:
        """The times of the flying laps that lie wholly in a period."""
        # The times are published to a millisecond.
        begun = self.crossings_s - self.lap_times_s > start_s - 1e-3
        return self.lap_times_s[self.flying & begun & (self.crossings_s < end_s)]
