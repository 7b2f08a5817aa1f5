"""Wire messages for one made-up race, at the moments that the screen must get right."""

import asyncio
from itertools import cycle

from telemetry.messages.plan import (
    CurrentStop,
    Estimates,
    Lap,
    LapTarget,
    LiftPoint,
    Margin,
    Option,
    Plan,
    QueueAdvice,
    Stint,
)
from telemetry.messages.standings import CarRow, Projection, Rejoin, Standings
from telemetry.messages.status import (
    CallRow,
    Contingency,
    Countdown,
    DriverRow,
    History,
    LapRow,
    QueueState,
    Reading,
    State,
    Status,
    StopRow,
    TimingStatus,
)

LAP_S = 100.0
STOP_S = 300.0
STINT = 10


def time_at(lap):
    """When the car ends `lap`, with a stop after every tenth."""
    return lap * LAP_S + max(0, lap - 1) // STINT * STOP_S


def values_at(lap):
    driven = (lap - 1) % STINT + 1
    return {
        "soe_pct": 96 - 8.4 * driven,
        "battery_c": 58 - 0.6 * driven,
        "motor_c": 158 - 60 * 0.6**driven,
    }


def state(lap=42, **changes):
    values = values_at(lap)
    fields = {
        "race_name": "6 h of Zandvoort",
        "car_name": "Electric LMP3",
        "car_number": "1",
        "t_s": time_at(lap) + 20,
        "end_s": 21_600,
        "lap": lap,
        "stops_made": lap // STINT,
        "soe_pct": Reading(value=values["soe_pct"], limit=8.8),
        "battery_c": Reading(value=values["battery_c"], limit=60),
        "motor_c": Reading(value=values["motor_c"], limit=160),
        "if_safety_car": Contingency(
            laps_completed=lap,
            pit_lap=lap + 1,
            stop_in_caution=True,
            charge_s=95,
            soe_leave_pct=98,
            total_laps=166,
        ),
    }
    return State(**fields | changes)


def plan(lap=42, pit_lap=50, total_laps=168, **changes):
    ends = [*range(pit_lap, total_laps, STINT), total_laps] if pit_lap else [total_laps]
    stints = [
        Stint(
            laps=end - start,
            first_lap=start + 1,
            start_s=time_at(start + 1) - LAP_S,
            drive_s=(end - start) * LAP_S,
            soe_start_pct=96,
            soe_end_pct=12,
            battery_end_c=52,
            motor_peak_c=158,
            charge_s=0 if end == total_laps else STOP_S,
            stop_s=0 if end == total_laps else STOP_S,
            soe_leave_pct=None if end == total_laps else 96,
        )
        for start, end in zip([lap, *ends], ends, strict=False)
    ]
    choices = range(lap + 1, pit_lap + 4) if pit_lap else []
    fields = {
        "t_s": time_at(lap),
        "laps_completed": lap,
        "status": "optimal",
        "solver": "dp",
        "solve_ms": 20,
        "total_laps": total_laps,
        "finish_s": time_at(total_laps),
        "distance_laps": total_laps - 0.4,
        "stops": len(stints) - 1,
        "pit_lap": pit_lap,
        "soe_floor_pct": 9.8,
        "stints": stints,
        "lap_target": LapTarget(
            lap=lap + 1,
            time_s=101.2,
            energy_kwh=4.62,
            lift_points=[LiftPoint(distance_m=250, speed_kph=240, corner="Tarzan")],
        ),
        "options": [Option(pit_lap=n, loss_s=0.4 * (n - pit_lap) ** 2) for n in choices],
        "window": (pit_lap - 1, pit_lap + 1) if pit_lap else None,
        "margin": Margin(spare_s=61, one_more_s=39, one_more_per_lap_s=0.31),
        "forecast": [
            Lap(lap=n, end_s=time_at(n), **values_at(n)) for n in range(lap + 1, lap + 30)
        ],
        "estimates": Estimates(energy={"factor": 1.03}),
    }
    return Plan(**fields | changes)


def history(lap=42):
    stops = range(STINT, lap, STINT)
    return History(
        laps=[
            LapRow(
                lap=n,
                end_s=time_at(n),
                time_s=101.9,
                energy_kwh=4.7,
                flag="sc" if 14 <= n <= 18 else "green",
                target_time_s=101.2,
                target_energy_kwh=4.62,
                **values_at(n),
            )
            for n in range(1, lap + 1)
        ],
        stops=[
            StopRow(
                lap=n,
                start_s=time_at(n),
                end_s=time_at(n) + STOP_S,
                charge_s=STOP_S,
                soe_in_pct=12,
                soe_out_pct=96,
            )
            for n in stops
        ],
        calls=[
            CallRow(t_s=time_at(n) + 400, lap=n + 1, pit_lap=n + STINT, reason="Energy use is up")
            for n in stops
        ],
    )


def with_drivers(names=("Ada", "Ben", "Adam Li"), **changes):
    """The green scene, 42 min 10 s into the first name's stint. The names drive in turn."""
    turns = zip(plan().stints, cycle(names), strict=False)
    stints = [stint.model_copy(update={"driver": name}) for stint, name in turns]
    fields = {
        "stint_s": 2530,
        "driver": names[0],
        "driver_left_s": 1070,
        "next_driver": names[1],
        "drivers": [DriverRow(name=name, total_s=1500 * i) for i, name in enumerate(names, 1)],
    }
    return [ONLINE, state(**fields | changes), plan(stints=stints), history()]


ONLINE = Status(state="online", feed_age_s=0.1)
STALE = Status(state="online", feed_age_s=12, stale=True)


def green():
    return [ONLINE, state(), plan(), history()]


def caution():
    under_caution = state(46, flag="sc", flag_until_s=time_at(46) + 620)
    return [ONLINE, under_caution, plan(46, pit_lap=47), history(46)]


def stop(left_s=130.0):
    countdown = Countdown(soe_leave_pct=96, left_s=left_s, release=not left_s, power_kw=402)
    standing = CurrentStop(soe_leave_pct=96, charge_s=left_s, release_s=time_at(50) + STOP_S)
    in_the_box = state(50, place="box", countdown=countdown)
    return [ONLINE, in_the_box, plan(50, pit_lap=60, current_stop=standing), history(50)]


def queue(source="reported", gap_s=42, catch_up_kph=None, **changes):
    """On track behind a safety car, which next passes the pits in 80 s."""
    now_s = state().t_s
    known = QueueState(gap_s=gap_s, source=source, passes_s=now_s + 80)
    advice = QueueAdvice(gap_s=60, gap_assumed=source == "assumed", catch_up_kph=catch_up_kph)
    behind = state(flag="sc", flag_until_s=now_s + 600, queue=known, **changes)
    return [ONLINE, behind, plan(pit_lap=43, queue=advice), history()]


def queue_stop(source="reported", left_s=30.0, within_s=41.0, miss_cost_laps=0.8):
    countdown = Countdown(
        soe_leave_pct=96,
        left_s=left_s,
        release=not left_s,
        power_kw=402,
        leave_by_s=None if within_s is None else state().t_s + within_s,
        miss_cost_laps=miss_cost_laps,
    )
    return queue(source, place="box", countdown=countdown)


def finish():
    result = plan(168, pit_lap=None, finished=True, stints=[], lap_target=None, forecast=[])
    return [ONLINE, state(168, flag="finish", finished=True), result, history(168)]


def timed(**changes):
    """The status of a daemon that follows live timing."""
    timing = TimingStatus(**{"source": "rmonitor://timing:50000", "age_s": 1.2} | changes)
    return ONLINE.model_copy(update={"timing": timing})


def standings(size=45, our_position=26, classes=("LMP2", "LMP3", "GT"), every_car=(), **changes):
    """Classes of equal size, one behind the other, with 14.5 s from each car to the next."""
    cars, class_size = [], size // len(classes)
    for ahead in range(size):
        group, class_ahead = divmod(ahead, class_size)
        down, place = int(14.5 * ahead // LAP_S), class_ahead + 1
        fields = {
            "number": "1" if ahead + 1 == our_position else str(ahead + 101),
            "name": f"Team {ahead + 1}",
            "class_name": classes[group],
            "position": ahead + 1,
            "class_position": place,
            "laps": 45 - down,
            "gap_s": 14.5 * ahead,
            "laps_down": down,
            "class_gap_s": 14.5 * class_ahead,
            "class_laps_down": int(14.5 * class_ahead // LAP_S),
            "pace_s": 96 + 0.2 * ahead,
            "last_lap_s": 96.7 + 0.2 * ahead,
            "stops": 4,
            "stint_laps": ahead % 9,
            "projected": Projection(
                laps=171.2 - down,
                laps_range=(169 - down, 172 - down),
                class_position=place,
                class_position_range=(max(1, place - 2), place + 1),
            ),
        }
        cars.append(CarRow(**fields | dict(every_car)))
    rejoin = Rejoin(
        loss_s=325, class_position=14, behind="129", behind_s=12.3, ahead_of="130", ahead_of_s=4
    )
    fields = {"t_s": state().t_s, "cars": cars, "our_position": our_position, "rejoin": rejoin}
    return Standings(**fields | changes)


class Script:
    """A source in the same process. It keeps what it is sent."""

    def __init__(self, *updates):
        self.sent = []
        self._queue = asyncio.Queue()
        self.play(*updates)

    def play(self, *updates):
        for update in updates:
            self._queue.put_nowait(update)

    async def updates(self):
        while True:
            update = await self._queue.get()
            if isinstance(update, Exception):
                raise update
            yield update

    async def send(self, message):
        self.sent.append(message)
