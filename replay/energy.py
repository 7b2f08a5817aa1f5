"""The state of energy of a recording that has the battery's power, and no SoE to be trusted."""

from itertools import accumulate

import numpy as np

from strategist.model import physics
from strategist.model.race import Race
from strategist.model.units import Array, clock
from telemetry.messages.mapper import HOLD_S

ABSURD_KW = 10_000
"""No car draws this much; loggers write such numbers where they have no reading."""


def soe_from_power(
    race: Race, notes: list[str], time_s: Array, power_kw: Array, first_pct: float | None = None
) -> Array:
    """Counts down from `first_pct` or `start.soe_pct` by the power and the battery's own loss.

    The loss is taken at half charge and the coolant's temperature. Adds to `notes`.
    """
    battery, start_pct = race.car.battery, min(first_pct or race.start.soe_pct, 100)
    notes.append(
        f"SoE is integrated from the battery's power, from "
        f"{'' if first_pct else 'start.soe_pct = '}{start_pct:g} % of {battery.capacity_kwh:g} kWh"
    )
    known = np.flatnonzero(abs(power_kw) < ABSURD_KW)
    # A message that comes late adds nothing.
    known = known[time_s[known] >= np.maximum.accumulate(time_s[known])]
    if len(known) < 2:
        return np.full(len(time_s), start_pct)
    short_circuit = physics.short_circuit_power(battery, battery.capacity / 2, battery.coolant_c)
    drain = np.asarray(physics.internal_power(battery, 1e3 * power_kw[known], short_circuit))
    steps_s = np.diff(time_s[known])
    if (gaps := np.flatnonzero(steps_s > HOLD_S)).size:
        notes.append(
            f"the power is not known for {clock(steps_s[gaps].sum())}, first at "
            f"{clock(time_s[known[gaps[0]]])}, so SoE misses what was used or charged then"
        )
    used_pct = 50 * (drain[1:] + drain[:-1]) * steps_s * (steps_s <= HOLD_S) / battery.capacity
    # A full pack takes no more, which also ends the integral's drift.
    soe_pct = accumulate(used_pct.tolist(), lambda pct, x: min(pct - x, 100), initial=start_pct)
    return np.interp(time_s, time_s[known], list(soe_pct)).clip(0)
