"""An independent check of a plan: its published fields against the physics and the rules.

It uses neither the planner's code nor `RuleState`'s methods. Rules are held to their stated values,
and the car to its reserves.
"""

import math
from collections.abc import Iterator

from strategist.model.charging import ChargeCurve
from strategist.model.physics import temperature_after
from strategist.model.state import PowertrainState
from strategist.model.units import KWH
from tests.replay.scoring.stint_drive import TOLERANCE_K, StintClaim, StintDrive

# The rounding of published times, and of a published SoE.
_S, _PCT = 0.03, 0.002
# A charge may be this share quicker than the true curve gives, for the temperature that it assumes.
_CHARGE_TOLERANCE = 0.003
# A car that waits for the flag is planned to cross the line this long after it.
_HOLD_BACK_S = 3.0


def breaches(drawn, plan) -> list[str]:
    """Everything that is wrong with a plan made on the grid or at the line, under green."""
    if not plan.stints:
        return ["there are no stints"]
    checks = _sheet, _finish, _stop_rules, _driver_rules, _physics
    return [text for check in checks for text in check(drawn, plan)]


def behind(drawn, plan, best) -> float:
    """The share of the rest of the race by which the plan trails hindsight's `best`.

    On the same laps it is the later finish. Otherwise, and in a race for distance, it is the
    distance short when time expires, so a lap that is missed by a second costs about that second.
    """
    car, event = drawn.inputs.car, drawn.race.event
    if event.finish == "distance" or plan.total_laps != best.laps:
        short = (best.distance_laps - plan.distance_laps) / (
            best.distance_laps - car.laps_completed
        )
        return short if plan.total_laps <= best.laps else min(short, 0.0)
    earliest_s = event.duration + _HOLD_BACK_S if event.finish != "laps" else 0.0
    best_s = max(best.finish_s, earliest_s)
    return (max(plan.finish_s, earliest_s) - best_s) / (best_s - car.t_s)


def _ends(stint):
    return stint.start_s + stint.drive_s


def _sheet(drawn, plan) -> Iterator[str]:
    """The stints follow on from the car and from each other, and the forecast agrees with them."""
    car, forecast = drawn.inputs.car, {lap.lap: lap for lap in plan.forecast}
    t_s, lap, soe_pct = car.t_s, car.laps_completed + 1, car.soe_pct
    for n, stint in enumerate(plan.stints, 1):
        if abs(stint.start_s - t_s) > _S or stint.first_lap != lap or stint.laps < 1:
            yield f"stint {n} does not start when and where the car is"
        if soe_pct is None or abs(stint.soe_start_pct - soe_pct) > _PCT:
            yield f"stint {n} starts at {stint.soe_start_pct} %, not {soe_pct} %"
        t_s, lap, soe_pct = _ends(stint) + stint.stop_s, lap + stint.laps, stint.soe_leave_pct
        end = forecast.get(lap - 1) if n < len(plan.stints) else None
        if end and max(abs(end.end_s - _ends(stint)), abs(end.soe_pct - stint.soe_end_pct)) > 0.1:
            yield f"the forecast and stint {n} end differently"
    if plan.stops != len(plan.stints) - 1:
        yield "stops and stints disagree"
    if drawn.race.event.finish != "distance" and plan.total_laps != lap - 1:
        yield "total_laps and stints disagree"
    motor, battery, reserve = drawn.race.car.motor, drawn.race.car.battery, drawn.race.reserve
    hottest_c = max(
        [lap.motor_c for lap in plan.forecast] + [stint.motor_peak_c for stint in plan.stints]
    )
    if hottest_c > max(motor.limit_c - reserve.motor_k, car.motor_c) + TOLERANCE_K:
        yield f"the motor is planned to reach {hottest_c} °C"
    hottest_c = max(
        [lap.battery_c for lap in plan.forecast] + [stint.battery_end_c for stint in plan.stints]
    )
    if hottest_c > max(battery.limit_c - reserve.battery_k, car.battery_c) + TOLERANCE_K:
        yield f"the battery is planned to reach {hottest_c} °C"


def _finish(drawn, plan) -> Iterator[str]:
    event, last = drawn.race.event, plan.stints[-1]
    if event.finish == "laps" and plan.total_laps != event.laps:
        yield f"it drives {plan.total_laps} of {event.laps} laps"
    if event.finish != "distance" and abs(plan.finish_s - _ends(last)) > _S:
        yield "finish_s and the last stint disagree"
    if event.finish != "laps" and plan.finish_s < event.duration - _S:
        yield "it finishes before time expires"
    if event.finish in ("time", "distance") and last.start_s > event.duration + _S:
        yield "its last stop ends after time expires"


def _stop_rules(drawn, plan) -> Iterator[str]:
    race, known = drawn.race, drawn.inputs.car.known_or_assumed(drawn.race)
    rules, stops, counted = race.rules, plan.stints[:-1], known.counted_stops
    for n, stint in enumerate(stops, 1):
        lap = stint.first_lap + stint.laps - 1
        arrival = (rules.window_laps, lap), (rules.window_time, _ends(stint))
        arrival += ((rules.window_soe_pct, stint.soe_end_pct),)
        counted += all(not window or window[0] <= at <= window[1] for window, at in arrival)
        busy_s = drawn.inputs.conditions.charger_free_s - _ends(stint) if stint.charge_s else 0
        work_s = max(rules.handling, busy_s) + stint.charge_s + (race.swap.time or 0)
        if stint.stop_s < max(work_s, rules.min_stop) - _S:
            yield f"stop {n} stands {stint.stop_s} s of {max(work_s, rules.min_stop):.2f} s"
        gained_pct = 0 if race.swap.time else stint.soe_leave_pct - stint.soe_end_pct
        kwh = gained_pct / 100 * race.car.battery.capacity / KWH
        if abs(stint.charge_kwh - kwh) > 0.01 or (race.swap.time and stint.charge_s):
            yield f"stop {n} stores {kwh:.3f} kWh, not {stint.charge_kwh} kWh"
        if rules.max_charge_kwh is not None and kwh > rules.max_charge_kwh + 0.002:
            yield f"max_charge_kwh: stop {n} stores {kwh:.3f} kWh"
    if counted < rules.min_stops:
        yield f"min_stops: {counted} stops count"
    if rules.max_stops is not None and known.stops + len(stops) > rules.max_stops:
        yield f"max_stops: it makes {known.stops + len(stops)}"
    charge_s = sum(stint.charge_s for stint in stops)
    if rules.max_charge_total is not None and charge_s > max(
        rules.max_charge_total - known.charge_s, 0
    ):
        yield f"max_charge_total: it charges for {known.charge_s + charge_s:.1f} s"


def _driver_rules(drawn, plan) -> Iterator[str]:
    race, known = drawn.race, drawn.inputs.car.known_or_assumed(drawn.race)
    drivers, names = race.drivers, race.drivers.names or (None,)
    totals = dict(zip(names, known.totals_s, strict=True))
    got_out = dict(zip(names, known.got_out_s, strict=True))
    driver, turn_from_s, before = names[known.driver], known.got_in_s, None
    for n, stint in enumerate(plan.stints, 1):
        if stint.driver not in names or (not before and stint.driver != driver):
            yield f"stint {n} is driven by {stint.driver}"
            return
        if before and stint.driver != driver:
            got_out[driver], driver, turn_from_s = _ends(before), stint.driver, stint.start_s
            if before.stop_s < drivers.change - _S:
                yield f"change: stop {n - 1} stands {before.stop_s} s"
            out_s = got_out[driver]
            if out_s is not None and stint.start_s - out_s < drivers.min_rest - _S:
                yield f"min_rest: {driver} rests {stint.start_s - out_s:.1f} s before stint {n}"
        elif before and 0 < drivers.min_rest <= before.stop_s + _S:
            turn_from_s = stint.start_s
        end_s = _ends(stint)
        if race.event.finish == "distance" and stint is plan.stints[-1]:
            end_s = race.event.duration
        stint_s = end_s - (stint.start_s if before else known.left_s)
        totals[driver], before = totals[driver] + stint_s, stint
        if stint_s > (race.rules.max_stint or math.inf):
            yield f"max_stint: stint {n} lasts {stint_s:.1f} s"
        if end_s - turn_from_s > (drivers.max_at_a_time or math.inf):
            yield f"max_at_a_time: {driver} is in for {end_s - turn_from_s:.1f} s by stint {n}"
    for name, total_s in totals.items():
        if total_s < drivers.min_total:
            yield f"min_total: {name} drives {total_s:.1f} s"
        if total_s > (drivers.max_total or math.inf):
            yield f"max_total: {name} drives {total_s:.1f} s"


def _physics(drawn, plan) -> Iterator[str]:
    """Drives each stint, and carries the temperatures through each charge or swap."""
    race, car, event = drawn.race, drawn.inputs.car, drawn.race.event
    battery, joules = race.car.battery, race.car.battery.capacity / 100
    line = -race.pit.box_m / race.track.length
    decisive = plan.total_laps - {"time": 1, "time+1": 2}.get(event.finish, math.inf) + line
    spares = [(p.energy, p.battery_c, p.since_s) for p in car.known_or_assumed(race).spares]
    motor_c, battery_c = car.motor_c, car.battery_c
    for n, stint in enumerate(plan.stints, 1):
        from_box, to_box = n > 1 or car.place == "out_lap", n < len(plan.stints)
        low = stint.first_lap - 1 + (0 if from_box else line)
        high = stint.first_lap - 1 + stint.laps + (0 if to_box else line)
        seconds, end_pct, end_c = stint.drive_s, stint.soe_end_pct, stint.battery_end_c
        if event.finish == "distance" and not to_box:
            high, seconds = plan.distance_laps + line, event.duration - stint.start_s
            end_pct, end_c = 0.0, battery.limit_c
        crossing = (decisive, event.duration - stint.start_s) if low < decisive <= high else None
        start = PowertrainState(stint.soe_start_pct * joules, motor_c, battery_c)
        claim = StintClaim(
            start, (low, high), from_box, to_box, seconds, end_pct * joules, end_c, crossing
        )
        if high > low + 1e-6:
            misses, end = StintDrive(race, drawn.library, claim).best()
            yield from (f"stint {n} {miss}" for miss in misses)
        if not to_box:
            return
        motor_c = float(temperature_after(race.car.motor, end.motor_c, stint.stop_s))
        battery_c, lack = _swap(race, stint, spares) if race.swap.time else _charge(drawn, stint)
        if lack:
            yield f"stop {n} {lack}"


def _charge(drawn, stint):
    """The battery's temperature on leaving, and what is wrong with the charge."""
    race, battery = drawn.race, drawn.race.car.battery
    low, high = (pct / 100 * battery.capacity for pct in (stint.soe_end_pct, stint.soe_leave_pct))
    if high <= low + _PCT / 100 * battery.capacity:
        return float(temperature_after(battery, stint.battery_end_c, stint.stop_s)), None
    wait_s = max(race.rules.handling, drawn.inputs.conditions.charger_free_s - _ends(stint))
    plugged_c = temperature_after(battery, stint.battery_end_c, wait_s)
    curve = ChargeCurve(race.car, race.charger.limit_kw)
    needed_s = float(curve.time(low, high - _PCT / 100 * battery.capacity, plugged_c))
    # A charge that is slowed to keep the battery's reserve ends there, and takes longer.
    full_c, kept_c = (
        curve.temperature(low, high, plugged_c),
        battery.limit_c - race.reserve.battery_k,
    )
    done_c, took_s = (kept_c, stint.charge_s) if full_c > kept_c else (full_c, needed_s)
    leave_c = float(temperature_after(battery, done_c, max(stint.stop_s - wait_s - took_s, 0)))
    short = stint.charge_s < needed_s * (1 - _CHARGE_TOLERANCE) - _S or stint.soe_leave_pct > 100
    return leave_c, short and f"charges for {stint.charge_s} s of {needed_s:.2f} s"


def _swap(race, stint, spares):
    """The same for a swap, which takes the first of `spares` and adds the pack that comes out."""
    battery, left_s = race.car.battery, _ends(stint) + stint.stop_s
    if race.swap.packs is None:
        start_c = race.start.battery_c
        energy, pack_c = battery.capacity, battery.coolant_c + 10 if start_c is None else start_c
    else:
        energy, pack_c, since_s = spares.pop(0)
        spares.append((stint.soe_end_pct / 100 * battery.capacity, stint.battery_end_c, left_s))
        idle_s = 0 if since_s is None else max(left_s - race.swap.time - since_s, 0)
        kw = race.charger.limit_kw if race.swap.charge_kw is None else race.swap.charge_kw
        if kw and idle_s:
            curve = ChargeCurve(race.car, kw)
            charged = curve.energy_after(energy, pack_c, idle_s * (1 + _CHARGE_TOLERANCE))
            taken = min(charged, stint.soe_leave_pct / 100 * battery.capacity)
            idle_s = max(idle_s - float(curve.time(energy, taken, pack_c)), 0)
            energy, pack_c = charged, curve.temperature(energy, taken, pack_c)
        pack_c = float(temperature_after(battery, pack_c, idle_s))
    held_pct = 100 * energy / battery.capacity
    short = stint.soe_leave_pct > held_pct + 10 * _PCT
    return (
        pack_c,
        short and f"takes {stint.soe_leave_pct} % from a pack that holds {held_pct:.2f} %",
    )
