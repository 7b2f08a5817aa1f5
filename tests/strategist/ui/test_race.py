"""A whole race through Mosquitto and the real daemon, with the engineer's part played on keys."""

import pytest

from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.cli.broker_source import BrokerSource
from strategist.files.race_file import with_overrides
from strategist.model.units import clock
from strategist.service.daemon import serving
from telemetry.messages.codec import parse_control
from telemetry.mqtt.link import Link
from tests.strategist.ui.viewer import LARGE, SMALL, viewing
from tests.support.brokers import Mosquitto


class Car:
    """The simulated car, in step with the daemon. It obeys the controls that the screen sends."""

    def __init__(self, race, link, daemon):
        self.simulated = SimulatedRace(race, sensors=Sensors(period_s=10))
        self._messages = iter(self.simulated)
        self._link, self._daemon = link, daemon
        self._count, self._plan = 0, None

    async def drive_until(self, condition):
        for message in self._messages:
            await self._link.send("telemetry", message)
            await self._follow()
            if condition(self._daemon.advisor.state()):
                return
        pytest.fail("the race ended first")

    async def hear_control(self):
        (delivery,) = await self._link.receive()
        delivery.acknowledge()
        control = parse_control(delivery.payload)
        self.simulated.obey(control)
        await self._follow()
        return control

    async def _follow(self):
        self._count += 1
        plan = await self._daemon.settled(self._count)
        if plan is not self._plan:
            self._plan = plan
            self.simulated.follow(plan)


@pytest.mark.parametrize(
    "size", [LARGE, pytest.param(SMALL, marks=pytest.mark.validate)], ids=["120x40", "80x24"]
)
async def test_green_a_caution_a_stop_a_stale_feed_and_the_finish(race, library, tmp_path, size):
    race = with_overrides(race, ["race.duration=1h"])
    with Mosquitto(tmp_path) as broker:
        endpoint, journal = broker.endpoint(), tmp_path / "journal.jsonl"
        async with (
            serving(race, library, endpoint, journal, solver="dp", deadline_s=None) as daemon,
            Link(endpoint, subscribe=["control"]) as link,
        ):
            car = Car(race, link, daemon)
            await car.drive_until(lambda state: state.lap == 5)
            async with viewing(BrokerSource(endpoint), size) as viewer:
                await green_running(viewer, daemon.advisor)
                await a_caution(viewer, car, daemon.advisor)
                await a_stop_with_a_stale_feed(viewer, car, daemon.advisor)
                await the_finish(viewer, car)
            assert daemon.link.connected
            assert daemon.status(0).refused == 0


async def green_running(viewer, advisor):
    plan = advisor.plan
    charge = f"charge {clock(plan.stints[0].charge_s)} to {plan.stints[0].soe_leave_pct:.0f} %"
    phrases = ["GREEN", "daemon online", "Lap 5", f"[{plan.pit_lap}]", "Then box", charge]
    await viewer.sees(*phrases, call=f"BOX IN {plan.pit_lap - 5}")
    await viewer.enter("w", "box now")
    await viewer.sees(f"As it is  lap {plan.pit_lap}", "What if   lap 6")
    await viewer.press("escape")
    assert (advisor.plan, advisor.state().pit_call) == (plan, None)


async def a_caution(viewer, car, advisor):
    await viewer.enter("f", "sc 8min")
    await viewer.sees("Applied: safety car for 8 min")
    assert (await car.hear_control()).id
    await viewer.sees("~8:00", call="BOX THIS LAP")
    assert advisor.state().flag == "sc"


async def a_stop_with_a_stale_feed(viewer, car, advisor):
    await car.drive_until(lambda state: state.countdown and state.countdown.power_kw)
    leave = f"leave at {advisor.state().countdown.soe_leave_pct:.0f} %"
    await viewer.sees(leave, "kW")
    await viewer.sees("STALE FEED", "no telemetry for", leave)
    await car.drive_until(lambda state: state.countdown and state.countdown.release)
    await viewer.sees(call="RELEASE")
    await car.drive_until(lambda state: state.place == "track" and "STALE" not in viewer.text)


async def the_finish(viewer, car):
    for key, text in [("f", "green"), ("t", "10"), ("e", "in 5min")]:
        await viewer.enter(key, text)
        await car.hear_control()
    await viewer.sees("PENALTY 10 s", call="TO THE FLAG")
    await car.drive_until(lambda state: state.finished)
    laps = car.simulated.result().laps
    await viewer.sees("FINISHED", "with 1 stop", call=f"{laps} LAPS", without=["STALE"])
