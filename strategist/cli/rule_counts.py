"""The options of `pitwall plan` that say what the rules have counted so far."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from strategist.cli import options
from strategist.model.errors import InputError

if TYPE_CHECKING:
    from strategist.model.race import Race
    from strategist.model.rule_state import RuleState
    from strategist.race.inputs import CarState

# Times that are read off a clock to the second may add up to this much too many.
_ROUNDING_S = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("from mid-race, for the rules")
    count = options.within(0, 1000, int)
    group.add_argument("--stops-made", type=count, metavar="N", help="stops so far (default: 0)")
    text = "how many of them were inside the windows (default: all)"
    group.add_argument("--stops-counted", type=count, metavar="N", help=text)
    group.add_argument("--driver", metavar="NAME", help="who is driving (default: the first)")
    for flag, text in (
        ("--stint-time", "time since the car left the box (default: 0)"),
        ("--charge-used", "time on the charger so far (default: 0)"),
        ("--driver-time", "how long this driver's turn has lasted (default: the stint time)"),
    ):
        group.add_argument(flag, type=options.duration, metavar="TIME", help=text)
    for flag, text in (
        ("--driver-total", "a driver's driving up to now; repeatable (default: equal shares)"),
        ("--driver-rest", "time since a driver got out; repeatable (default: rested)"),
    ):
        group.add_argument(
            flag, type=_named_time, action="append", default=[], metavar="NAME=TIME", help=text
        )


def rule_state(args: argparse.Namespace, race: "Race", car: "CarState") -> "RuleState":
    """The assumed counts, with those that were given in their place."""
    state = car.known_or_assumed(race)
    counted = state.counted_stops if args.stops_counted is None else args.stops_counted
    if counted > state.stops:
        raise InputError(f"--stops-counted {counted} is over --stops-made {state.stops}")
    driver = 0 if args.driver is None else _index(race, "--driver", args.driver)
    totals, rests = (
        {_index(race, flag, name): seconds for name, seconds in pairs}
        for flag, pairs in (
            ("--driver-total", args.driver_total),
            ("--driver-rest", args.driver_rest),
        )
    )
    if driver in rests:
        name = race.drivers.names[driver]
        raise InputError(f"--driver-rest names {name}, who is driving; say who is with --driver")
    turn_s = car.stint_s if args.driver_time is None else args.driver_time
    if turn_s < car.stint_s:
        raise InputError("--driver-time is under --stint-time, but drivers change only in the box")
    if driver in totals:
        totals[driver] -= car.stint_s
        if totals[driver] < 0:
            raise InputError("--driver-total of the driver is under --stint-time; add this stint")
    for what, seconds in (
        ("--charge-used", args.charge_used or 0),
        ("--driver-time", args.driver_time or 0),
        ("--driver-rest", max(rests.values(), default=0)),
        ("--driver-total, in all,", sum(totals.values()) + car.stint_s * bool(totals)),
    ):
        if seconds > car.t_s + _ROUNDING_S:
            raise InputError(f"{what} is longer than the race so far, which --time gives")

    drivers = range(len(state.totals_s))
    share_s = max(state.left_s - sum(totals.values()), 0) / max(len(drivers) - len(totals), 1)
    return replace(
        state,
        counted_stops=counted,
        charge_s=args.charge_used or 0.0,
        driver=driver,
        got_in_s=car.t_s - turn_s,
        totals_s=tuple(totals.get(i, share_s) for i in drivers),
        got_out_s=tuple(car.t_s - rests[i] if i in rests else None for i in drivers),
    )


def assumptions(args: argparse.Namespace, race: "Race", car: "CarState") -> Iterator[str]:
    """A note for each count that a rule needs and no option gave."""
    from strategist.ui.formatting import span

    rules, drivers, count = race.rules, race.drivers, len(race.drivers.names)
    for needed, given, assumed in (
        (
            rules.min_stops or rules.max_stops is not None,
            args.stops_made is not None,
            "no stop has been made; give --stops-made",
        ),
        (
            rules.min_stops and any(rules.windows) and car.stops_made,
            args.stops_counted is not None,
            "every stop so far was inside the windows; give --stops-counted",
        ),
        (
            rules.max_stint,
            args.stint_time is not None,
            "the stint has just begun; give --stint-time",
        ),
        (
            rules.max_charge_total and not race.swap.time,
            args.charge_used is not None,
            "no charging time has been used; give --charge-used",
        ),
        (count > 1, args.driver, "the first of drivers.names is driving; give --driver"),
        (
            drivers.max_at_a_time,
            args.driver_time is not None,
            f"the driver got in {span(car.stint_s)} ago; give --driver-time",
        ),
        (
            count,
            len(args.driver_total) >= count,
            "drivers with no --driver-total have shared the rest of the time so far equally",
        ),
        (
            drivers.min_rest,
            len(args.driver_rest) >= count - 1,
            "drivers with no --driver-rest are rested",
        ),
        (race.swap.packs, False, "the spare packs are full"),
    ):
        if car.t_s and needed and not given:
            yield f"It is assumed that {assumed}."


def _named_time(text: str) -> tuple[str, float]:
    name, _, time = text.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r}: write NAME=TIME, such as Ann=1:20:00")
    return name, options.duration(time)


def _index(race: "Race", flag: str, name: str) -> int:
    names = race.drivers.names
    for index, known in enumerate(names):
        if known.casefold() == name.strip().casefold():
            return index
    raise InputError(f"{flag}: {name!r} is not in drivers.names ({', '.join(names) or 'empty'})")
