"""The rules that a race broke, lap by lap: `RuleState` folded over its stops."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from strategist.model.race import Race
from strategist.model.rule_state import Breach, RuleState, Stop

# What a breach of each rule is called in results.
_WHAT = {
    "rules.min_stop": "stop too short",
    "rules.min_stops": "too few stops",
    "rules.max_stops": "too many stops",
    "rules.max_stint": "stint too long",
    "rules.max_charge_kwh": "too much energy in a stop",
    "rules.max_charge_total": "too long on the charger",
    "swap.time": "swap too short",
    "drivers.change": "driver change too short",
    "drivers.max_at_a_time": "driver's turn too long",
    "drivers.min_rest": "driver's rest too short",
    "drivers.min_total": "driver's total too short",
    "drivers.max_total": "driver's total too long",
}
_SUMS = {"rules.max_charge_total", "drivers.min_total", "drivers.max_total"}


@dataclass(frozen=True)
class Resolution:
    """How well one duration, and one change of SoE, are known. A smaller excess is no breach."""

    time_s: float
    soe_pct: float

    def widened(self, race: Race) -> Race:
        """The race with its windows wider by as much."""
        windows = {
            key: (window[0] - error, window[1] + error)
            for key, error in (("window_time", self.time_s), ("window_soe_pct", self.soe_pct))
            if (window := getattr(race.rules, key))
        }
        return replace(race, rules=race.rules.model_copy(update=windows))

    def tolerance(self, race: Race, key: str, stops: int) -> float:
        if key in ("rules.min_stops", "rules.max_stops"):
            return 0.0
        if key == "rules.max_charge_kwh":
            return self.soe_pct / 100 * race.car.battery.capacity_kwh
        # Independent errors add in quadrature.
        return self.time_s * (stops + 1) ** 0.5 if key in _SUMS else self.time_s


def rule_breaches(
    race: Race,
    state: RuleState,
    stops: Sequence[Stop],
    lap_ends_s: Mapping[int, float],
    finished: bool,
    resolution: Resolution,
) -> Iterator[tuple[int, str]]:
    """Each lap in which a rule was broken, and which. `state` holds before the first of them.

    An in-lap ends in the box. If the race has `finished`, the last lap took the flag.
    """
    race, stop_after = resolution.widened(race), {stop.lap: stop for stop in stops}

    def named(lap: int, breaches: Iterable[Breach]) -> Iterator[tuple[int, str]]:
        for key, excess, _ in breaches:
            if excess > resolution.tolerance(race, key, state.stops):
                yield lap, _WHAT[key]

    laps = sorted({*lap_ends_s, *stop_after})
    for lap in laps:
        stop = stop_after.get(lap)
        end_s = stop.arrived_s if stop else lap_ends_s[lap]
        yield from named(lap, state.stint_breaches(race, end_s))
        if stop:
            yield from named(lap, state.stop_breaches(race, stop))
            state = state.after(race, stop)
        if finished and lap == laps[-1]:
            yield from named(lap, state.flag_breaches(race, max(end_s, state.left_s)))
