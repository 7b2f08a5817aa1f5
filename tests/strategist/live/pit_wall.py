"""An advisor whose plans a test dictates, and a scripted car that it follows."""

from strategist.files.race_file import with_overrides
from strategist.live.advisor import LiveAdvisor
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.plan import CurrentStop, Stint
from tests.strategist.live.scripted_car import AT_THE_LINE, ScriptedCar, plan_with

DRIVERS = 'drivers.names=["Ada", "Ben", "Cleo"]'
FEEDS = {"all fields": (2.0, True), "five fields": (2.0, False), "once a lap": (AT_THE_LINE, False)}


class DictatedPlanner:
    """`stops` maps a pit lap to the stop's time, the SoE to leave at, its charge and its driver."""

    def __init__(self, library):
        self.stops, self.not_before_s, self._blank = {}, None, plan_with(library)
        self.finish_s = 21_600

    def plan(self, inputs, solver, deadline_s):
        car, blank = inputs.car, dict.fromkeys(Stint.model_fields, 0)
        stints, current, driver = [], None, None
        if car.place == "box":
            stop_s, leave_pct, charge_s, driver = self.stops.get(
                car.laps_completed, (0, 100, 0, None)
            )
            current = CurrentStop(
                soe_leave_pct=leave_pct,
                charge_s=charge_s,
                release_s=car.t_s - car.stood_s + stop_s,
                not_before_s=self.not_before_s,
            )
        laps = sorted(lap for lap in self.stops if lap > car.laps_completed)
        for stop_s, leave_pct, charge_s, onward in [*map(self.stops.get, laps), (0, None, 0, None)]:
            stop = {"stop_s": stop_s, "soe_leave_pct": leave_pct, "charge_s": charge_s}
            stints.append(Stint(**blank | stop | {"driver": driver}))
            driver = onward
        update = {"t_s": car.t_s, "laps_completed": car.laps_completed, "finish_s": self.finish_s}
        update |= {"pit_lap": laps[0] if laps else None, "stints": stints, "current_stop": current}
        return self._blank.model_copy(update=update)


class PitWall:
    """The car starts from the grid. `alarms` has every code that was ever raised."""

    def __init__(self, race, library, feed, *overrides, **start):
        self.race, self.library = with_overrides(race, overrides), library
        self.planner, self.alarms, self.sent = DictatedPlanner(library), set(), []
        self.advisor = self.new_advisor()
        start = {"t_s": 0.0, "laps": 0, "soe_pct": 95.0} | start
        self.car = ScriptedCar(self.race, library, *FEEDS[feed], **start)

    def new_advisor(self):
        advisor = LiveAdvisor(self.race, self.library, "dp")
        advisor.planner = self.planner
        return advisor

    def call(self, lap, stop_s, leave_pct=50.0, charge_s=0.0, driver=None):
        self.planner.stops[lap] = stop_s, leave_pct, charge_s, driver

    def drive_in(self):
        """An in-lap, which ends short of the line if the box does."""
        self.car.drive(kind=LapKind.IN, to=0.99 if self.race.pit.box_m < 0 else 1.0)
        return self.car

    def drive_out(self):
        """An out-lap, and a little of the next so that a dense feed has shown the line."""
        if self.race.pit.box_m < 0:
            self.car.cruise(self.library.distance[-1] - self.car.metres, 60, in_pit=True)
        self.car.drive(kind=LapKind.OUT)
        return self.car.drive(to=0.05) if self.car.period else self.car

    def states(self, change=lambda messages: messages):
        """Hands over what the car has sent since the last time; gives the state after each."""
        messages, self.car.messages, states = change(self.car.messages), [], []
        for message in messages:
            self.advisor.advise(message)
            states.append(self.advisor.state())
            self.alarms |= {alarm.code for alarm in states[-1].alarms}
        self.sent += messages
        return states

    def state(self, *controls):
        self.car.messages += controls
        self.states()
        return self.advisor.state()

    @property
    def inputs(self):
        self.states()
        return self.advisor.request().inputs
