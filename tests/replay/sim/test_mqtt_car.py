import math

from replay.sim.mqtt_car import MqttCar, demo_race
from strategist.files.race_file import with_overrides
from telemetry.messages.codec import parse_telemetry
from telemetry.messages.inbound import FlagControl, PenaltyControl
from telemetry.mqtt.embedded_broker import embedded_broker
from telemetry.mqtt.link import Link
from tests.replay.scripted import Script, lap_near
from tests.support.brokers import until


async def test_the_car_obeys_what_the_screen_sends_and_a_repeat_only_once(race, library):
    simulated = demo_race(with_overrides(race, ["race.duration=200s"]), math.inf)
    script, plans = Script(library, lap_near(library, 104)), []
    penalty = PenaltyControl(seconds=30, id="a")
    from_the_screen = [penalty, penalty, b"{", FlagControl(flag="code60", id="b")]

    async with embedded_broker() as endpoint, Link(endpoint, ["telemetry"]) as link:

        async def settled(received):
            (delivery,) = await link.receive()
            delivery.acknowledge()
            if received == 10:
                for message in from_the_screen:
                    await link.publish("control", message)
                await until(lambda: car.message_count == 10 + len(from_the_screen))
            return script.advise(parse_telemetry(delivery.payload))

        await link.ready()
        car = MqttCar(simulated, settled, plans.append)
        await car.race(endpoint, math.inf)

    assert {sample.speed_kph for sample in script.samples if sample.t_s > 70} == {60}
    assert simulated.result().finish_s == simulated.now.t_s + 30
