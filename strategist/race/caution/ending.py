"""When the caution will end, as a survival function: the chance S(t) that it is still out at t."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from strategist.model.caution_length import length_outlasted
from strategist.model.physics import Quantity
from strategist.model.units import Array
from strategist.race.context import PlanningContext

# The distribution is cut where this share of cautions is left, since its tail is long and thin.
_TAIL = 0.06
_SURVIVAL = np.append(np.linspace(1, _TAIL, 48), 0.0)
# The race ends under the caution, for all that a plan need care, if it does with this chance.
_LIKELY = 0.8


@dataclass(frozen=True, eq=False)
class Ending:
    times: Array
    """At which S has fallen to each of `_SURVIVAL`."""
    is_known: bool

    @classmethod
    def of(cls, context: PlanningContext, flag_s: float) -> Self:
        """The chequered flag, at `flag_s`, ends a caution too.

        One that bars charging or the pit lane leaves nothing to decide, and ends as expected.
        """
        conditions, end_s = context.conditions, context.caution_end
        caution = context.tables.race.flags.caution(conditions.flag)
        assert caution is not None
        times = np.full(len(_SURVIVAL), end_s)
        if (
            (usual_s := conditions.usual_length_s)
            and caution.charging
            and context.pit_opens < end_s
        ):
            age_s, shares = (
                context.now.t_s - conditions.flag_since_s,
                _SURVIVAL.clip(_TAIL).tolist(),
            )
            lengths = [length_outlasted(s, age_s, usual_s, caution.length_spread) for s in shares]
            times = context.now.t_s + np.array(lengths) - max(age_s, 0.0)
        times = np.minimum(times, flag_s)
        is_known = bool(np.ptp(times[_SURVIVAL <= _LIKELY]) == 0)
        return cls(np.maximum(times, context.now.t_s) + 1e-4 * np.arange(len(times)), is_known)

    @property
    def latest_s(self) -> float:
        return float(self.times[-1])

    def survival(self, t_s: Quantity) -> Array:
        return np.asarray(np.interp(t_s, self.times, _SURVIVAL))

    def along(self, t_s: Array, ended: Array) -> tuple[Array, Array]:
        """For each later point of a path: the expected reward before it, and the chance of it.

        Along the last axis, `ended` is the reward if the caution ends at that point. Both results
        are conditional on its being out at the first.
        """
        left = self.survival(t_s)
        before, after, first = left[..., :-1], left[..., 1:], left[..., :1]
        # An end between two points is put at its median, and valued by linear interpolation.
        end_s = np.interp(-(before + after) / 2, -_SURVIVAL, self.times)
        share = np.clip((end_s - t_s[..., :-1]) / np.maximum(np.diff(t_s), 1e-9), 0, 1)
        reward = np.cumsum((before - after) * (ended[..., :-1] + share * np.diff(ended)), axis=-1)
        scale = 1 / np.maximum(first, 1e-12)
        return np.where(first > 0, reward * scale, ended[..., :1]), after * scale
